"""The variables that a `floods` study stores."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from gilgai.ensemble.core.layout import Layout, Variable, coordinate
from gilgai.ensemble.studies.floods.at_site import DISTRIBUTIONS
from gilgai.ensemble.studies.floods.frequency import BAND
from gilgai.ensemble.studies.floods.keys import FloodKeys
from gilgai.ensemble.studies.floods.maxima import RARITIES, STORM_TYPES, STORM_VARIABLES, WETNESS


class FrequencyCurve(NamedTuple):
    maxima: str  # the variable that it is drawn from
    axis: tuple[str, ...]
    units: str
    long_name: str


_INFLOW = {
    "flood": FrequencyCurve(
        "annual_maximum", ("duration",), "m3/s", "mean inflow over the duration"
    )
}
_ROUTED = {
    "outflow": FrequencyCurve(
        "annual_maximum_outflow", (), "m3/s", "peak outflow over the spillway"
    ),
    "level": FrequencyCurve("annual_maximum_level", (), "m", "highest level"),
}


def frequency_curves(keys: FloodKeys) -> dict[str, FrequencyCurve]:
    return _INFLOW | _ROUTED if keys.is_routed else _INFLOW


def gauge_layout(keys: FloodKeys, periods: Sequence[float], ranks: int) -> Layout:
    site, chances = (keys.site_dim, "duration"), 1 / np.array(periods)
    fit = (*site, "distribution")
    return {
        "duration": coordinate("duration", keys.durations, "duration", "day"),
        "return_period": coordinate("return_period", periods, "return period", "year"),
        "annual_exceedance_probability": coordinate(
            "return_period", chances, "chance of being exceeded in a year"
        ),
        "band": coordinate("band", BAND, "quantile"),
        "rank": coordinate("rank", np.arange(1, max(ranks, 1) + 1), "rank, from the greatest"),
        "distribution": coordinate("distribution", list(DISTRIBUTIONS), "fitted distribution"),
        "gauged_maximum": Variable((*site, "rank"), "m3/s", "gauged annual maxima, ranked"),
        "gauged_frequency": Variable(
            (*fit, "return_period"), "m3/s", "flood of a distribution fitted to the gauged maxima"
        ),
        "gauged_frequency_band": Variable(
            (*fit, "band", "return_period"), "m3/s", "its range, for so short a record"
        ),
        "gauged_flood_years": Variable(
            site, "1", "gauged years whose maximum is great enough to be fitted", "int64"
        ),
        "filled_peak_years": Variable(
            site[:1], "1", "gauged maxima that fell in a gap, and are the model's", "int64"
        ),
    }


def member_layout(keys: FloodKeys) -> Layout:
    each, layout = keys.by_member, {}
    if keys.is_routed:
        text = "gains less losses, releases and the gain in storage"
        layout["reservoir_balance_error"] = Variable(each, "ML", text)
    for maxima, axis, units, text in frequency_curves(keys).values():
        layout[maxima] = Variable((*each, *axis, "year"), units, f"annual maximum of {text}")
    if keys.is_modelled:
        for name, text in STORM_VARIABLES.items():
            layout[name] = Variable((*each, "year"), "mm", text)
    return layout


def summary_layout(keys: FloodKeys) -> Layout:
    site, layout = keys.by_member[:2], {}
    for name, (_, axis, units, text) in frequency_curves(keys).items():
        dims = (*site, *axis, "return_period")
        layout[f"{name}_frequency"] = Variable(dims, units, f"{text}, by return period")
        layout[f"{name}_frequency_error"] = Variable(dims, units, "its Monte Carlo standard error")
        dims, text = (*dims[:-1], "band", dims[-1]), "its range over generator and parameter sets"
        layout[f"{name}_frequency_band"] = Variable(dims, units, text)
    text = "the baseline's range for a record as long"
    layout["gauged_maximum_band"] = Variable((site[0], "duration", "band", "rank"), "m3/s", text)
    layout["distinct_years"] = Variable(site[:1], "1", "years of different weather", "int64")
    if keys.is_modelled:
        layout["rarity"] = coordinate("rarity", RARITIES, "floods rarer than this", "year")
        layout["storm_type"] = coordinate("storm_type", STORM_TYPES, "type of storm")
        layout["wetness"] = coordinate("wetness", WETNESS, "wetness before the storm")
        classes = (*site, "rarity", "storm_type", "wetness")
        layout["storm_share"] = Variable(classes, "1", "share of the floods that it caused")
    return layout
