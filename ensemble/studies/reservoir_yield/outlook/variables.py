"""What an outlook stores beyond any other `yield` study, and how its members are summed up."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.spread import quantiles, quietly
from gilgai.ensemble.studies.inflows.members import MemberGrid
from gilgai.ensemble.studies.inflows.present import FADING_FIT, Past, fit_fadings
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.inflows.today import day_of
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys
from gilgai.ensemble.studies.reservoir_yield.outlook import dates
from gilgai.ensemble.studies.reservoir_yield.outlook.operation import draw_rules
from gilgai.ensemble.studies.reservoir_yield.variables import QUANTILES
from gilgai.ensemble.studies.scenarios.changes import change_layout, write_changes
from gilgai.kernels.memory import Floats

MONTHS = "months_ahead"
_TRIAL = ("storage_capacity", "demand")
_FANS = ("outlook_storage", "outlook_inflow")
_DRAWS = {"draw": "with no shortfall", "unrestricted_draw": "with no restriction"}


def start_layout(keys: YieldKeys, sources: Sequence[InflowSource]) -> Layout:
    """What `write_start` stores."""
    site, feeders = (keys.site_dim,), keys.reservoir.inflow_from
    gauges = (*site, "gauge") if len(feeders) > 1 else site
    runs = [source.timeline for source in sources]
    labels = [[days.label(end - 1) for end in dates.reported_days(keys, days)] for days in runs]
    layout = {
        MONTHS: coordinate(MONTHS, dates.months_ahead(keys), "time from the start", "month"),
        "first_day": Variable(site, "1", "the day that is taken as today", "str"),
        "outlook_date": Variable(
            (*site, MONTHS), "1", "last day of that time", "str", np.array(labels)
        ),
        "last_weather_day": Variable(site, "1", "last day of recorded weather that is used", "str"),
        "last_reading_day": Variable(gauges, "1", "day of the gauge's last reading, if any", "str"),
        "last_reading": Variable(gauges, "ML/day", "the gauge's last reading, as flow at the dam"),
    }
    if len(feeders) > 1:
        layout["gauge"] = coordinate("gauge", feeders, "catchment that feeds the reservoir")
    if keys.carries_errors:
        text = "how long each gauge's reading bears on its flow, as JSON"
        layout[FADING_FIT] = Variable(site, "1", text, "str")
    return layout


def write_start(keys: YieldKeys, source: InflowSource, results: Results) -> None:
    assert keys.outlook
    today, past = day_of(source.timeline, 0), Past(source, keys.outlook)
    results.write("first_day", str(today))
    results.write("last_weather_day", str(min(past.weather_end, today) - 1))
    labels, flows = [], []
    for index, catchment in enumerate(past.catchments):
        observed = past.readings_before(index, today)
        known = np.flatnonzero(~np.isnan(observed))
        labels.append(catchment.days.label(known[-1]) if len(known) else "")
        flows.append(observed[known[-1]] if len(known) else np.nan)
    results.write("last_reading_day", labels)
    results.write("last_reading", flows)
    if keys.carries_errors:
        fit_fadings(source, results)


def member_layout(keys: YieldKeys) -> Layout:
    each = keys.by_member
    layout = {
        "outlook_storage": Variable((*each, *_TRIAL, MONTHS), "ML", "storage on the date"),
        "outlook_inflow": Variable((*each, MONTHS), "ML", "inflow from the start to the date"),
    }
    if keys.reservoir.restrictions:
        text = "first of the months ahead with this restriction or a harsher one; infinite if none"
        layout["first_restricted_month"] = Variable((*each, *_TRIAL, "restriction"), "month", text)
    for name in draw_rules(keys.reservoir):
        text = f"greatest demand that is met to the end {_DRAWS[name]}"
        layout[f"greatest_{name}"] = Variable((*each, "storage_capacity"), "ML/year", text)
    return layout


def summary_layout(keys: YieldKeys) -> Layout:
    """With a `horizon` that takes the place of a long run's."""
    site, of_members = keys.by_member[:2], member_layout(keys)
    layout = {"horizon": coordinate("horizon", dates.horizons(keys), "time from the start", "year")}
    for name in _FANS:
        about = of_members[name]
        dims, text = (*site, "quantile", *about.dims[3:]), f"quantiles of {about.long_name}"
        layout[f"{name}_quantiles"] = Variable(dims, about.units, text)
        if keys.has_scenarios:
            layout |= change_layout(name, (*site, *about.dims[3:]), about.units, about.long_name)
    text = "chance of a failure by the date"
    figures = {"shortfall_chance_by_month": Variable((*site, *_TRIAL, MONTHS), "1", text)}
    if keys.reservoir.restrictions:
        text = "chance of this restriction or a harsher one by the date"
        figures["restriction_chance"] = Variable((*site, *_TRIAL, "restriction", MONTHS), "1", text)
    for name in draw_rules(keys.reservoir):
        text = f"greatest demand that is met {_DRAWS[name]}, but for the accepted risk"
        figures[f"safe_{name}"] = Variable((*site, "storage_capacity"), "ML/year", text)
    for name, figure in figures.items():
        text = f"Monte Carlo standard error of {name}"
        layout |= {name: figure, f"{name}_error": replace(figure, long_name=text)}
    return layout


def outcomes(keys: YieldKeys, source: InflowSource, results: Results) -> dict[str, Floats]:
    """By the name of each chance, whether it has come about in each member, which come first."""

    def has_come(name: str, limits: np.ndarray) -> Floats:
        first = results.read(name).swapaxes(0, 1)[..., None]
        return np.where(np.isnan(first), np.nan, first <= limits)

    by_month = has_come("first_failure_time", dates.reported_days(keys, source.timeline))
    at_horizons = np.round(12 * dates.horizons(keys)).astype(int) - 1
    found = {"shortfall_chance_by_month": by_month, "shortfall_chance": by_month[..., at_horizons]}
    if keys.reservoir.restrictions:
        found["restriction_chance"] = has_come("first_restricted_month", dates.months_ahead(keys))
    return found


def write_fans_and_draws(keys: YieldKeys, grid: MemberGrid, results: Results) -> None:
    for name in _FANS:
        fan = quantiles(results.read(name).swapaxes(0, 1), QUANTILES)
        results.write(f"{name}_quantiles", fan.swapaxes(0, 1))
        if keys.has_scenarios:
            write_changes(results, name, results.read(name))
    for name in draw_rules(keys.reservoir):
        draws = results.read(f"greatest_{name}").swapaxes(0, 1)
        with quietly():  # a member's own, so that no more than the accepted share fall short
            safe = np.nanquantile(draws, keys.accepted_risk, axis=0, method="lower")
        results.write(f"safe_{name}", safe)
        results.write(f"safe_{name}_error", grid.error_of_quantiles(draws, [keys.accepted_risk])[0])
