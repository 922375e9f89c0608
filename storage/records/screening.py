"""What looks wrong in a record that could be read. None of it changes a value."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gilgai.storage.records.checks.series import YEAR, Series
from gilgai.storage.records.core.table import Flags, Integers
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import counted
from gilgai.storage.records.parsing.stamps import DAY

if TYPE_CHECKING:
    import xarray as xr

# One value for longer than this is suspect. Evaporation is often a monthly mean.
_FLAT_DAYS = {"rain": 4, "flow": 10, "pet": 62, "pan": 62, "temperature": 5, "tmin": 7, "tmax": 7}
_FLAT_DAYS |= dict.fromkeys(["vapour_pressure", "solar_radiation", "wind"], 62)
_FLAT_RAIN_HOURS, _FLAT_LOW_FLOW_DAYS = 20, 60
_LEAST_RUNOFF, _WET_MM = 0.01, 900  # drier places may yield less
_USUAL_RAIN_MM, _USUAL_WIND = (60, 5000), 8  # in a year; m/s
# The least and most in a year, and the most in a day, in mm.
_EVAPORATION = {"pet": (150, 3000, 20), "lake_evaporation": (150, 3000, 20), "pan": (200, 4800, 35)}


@dataclass(frozen=True)
class Oddity:
    text: str
    is_serious: bool = False  # enough to be a warning on every run


def find_oddities(record: xr.Dataset) -> list[Oddity]:
    series = {name: Series.of(record, name) for name in VARIABLES if name in record}
    found: list[Oddity] = []
    for variable in series.values():
        found += [*_gaps(variable), *_flat_lines(variable), *_evaporation(variable)]
        found += _unusual_mean(variable)
    return [*found, *_totals(record, series.get("rain")), *_flow_against_rain(record)]


def runs(flags: Flags) -> tuple[Integers, Integers]:
    """Where each run of true values starts, and its length."""
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False))
    return edges[::2], edges[1::2] - edges[::2]


def _gaps(series: Series) -> Iterator[Oddity]:
    firsts, lengths = runs(np.isnan(series.values))
    if len(firsts):
        yield Oddity(
            f"{series.name} has {counted(len(firsts), 'gap')}, {lengths.sum():,} of "
            f"{len(series.values):,} steps in all; the longest is "
            f"{series.longest(firsts, lengths)}."
        )


def _flat_lines(series: Series) -> Iterator[Oddity]:
    if series.name not in _FLAT_DAYS or np.isnan(series.values).all():
        return
    firsts, repeats = runs((np.diff(series.values) == 0) & (series.values[1:] != 0))
    least, levels = np.full(len(firsts), _FLAT_DAYS[series.name] * DAY), series.values[firsts]
    if series.name == "rain":  # drizzle repeats the least that a gauge can read
        least[...] = _FLAT_RAIN_HOURS * 3600 if series.step < DAY else least
        least[levels * DAY / series.step < 1] *= 3
    if series.name == "flow":  # as does a low flow
        least[levels < np.nanmedian(series.values)] = _FLAT_LOW_FLOW_DAYS * DAY
    if (is_flat := ((repeats + 1) * series.step > least) & (repeats > 2)).any():
        yield Oddity(
            f"{series.name} is flat-lined in {counted(int(is_flat.sum()), 'spell')}, the longest "
            f"{series.longest(firsts[is_flat], repeats[is_flat] + 1)}. That may be infill, "
            "or a fault."
        )


def _evaporation(series: Series) -> Iterator[Oddity]:
    if series.name not in _EVAPORATION or np.isnan(series.values).all():
        return
    (least, most, daily), known = _EVAPORATION[series.name], series.values[~np.isnan(series.values)]
    annual, is_whole = known.mean() * YEAR / series.step, len(known) * series.step > 0.95 * YEAR
    if annual > most * (1 if is_whole else 1.7) or (annual < least and is_whole):
        yield Oddity(
            f"{series.name} averages {annual:,.0f} mm a year, which is implausible: {least} to "
            f"{most:,} is usual. Check its unit, or take it from elsewhere.",
            True,
        )
    elif (high := series.values > daily * max(series.step / DAY, 0.2)).any():
        yield Oddity(
            f"{series.name} is implausibly high in {counted(int(high.sum()), 'step')}, with "
            f"{known.max():.3g} mm on {series.when(np.nanargmax(series.values))}."
        )


def _unusual_mean(series: Series) -> Iterator[Oddity]:
    if series.name not in ("rain", "wind") or not series.is_whole_year:
        return
    if series.name == "rain" and not _USUAL_RAIN_MM[0] < series.annual < _USUAL_RAIN_MM[1]:
        problem = f"rain averages {series.annual:,.0f} mm a year, which few places have"
        yield Oddity(f"{problem}. Check its unit.", series.annual > 0)
    if series.name == "wind" and (mean := series.known.mean()) > _USUAL_WIND:
        problem = f"wind averages {mean:.3g} m/s, which few places have"
        yield Oddity(f"{problem}. Check that it is not in km/h or knots.", True)


def _totals(record: xr.Dataset, rain: Series | None) -> Iterator[Oddity]:
    if rain is None or rain.step != DAY:
        return
    if "rain_share" in record:
        days = np.isfinite(record.variables["rain_share"].values).sum()
        days = int(days * record.attrs["step_seconds"] // DAY)
        yield Oddity(f"rain has multi-day totals, which cover {counted(days, 'day')}.")
        return
    wet, ends_gap = rain.values >= 0.1, np.r_[False, np.isnan(rain.values[:-1])]
    if (suspect := ends_gap & wet).any():
        yield Oddity(
            f"rain ends a gap on {counted(int(suspect.sum()), 'day')} (first "
            f"{rain.when(np.argmax(suspect))}). If those are multi-day totals, add "
            'fill = { rain = "spread" }.'
        )
    weekdays = (rain.times.astype("M8[D]").astype(int) + 3) % 7
    counts = np.bincount(weekdays, wet, 7)
    usual = counts[1:5].mean()
    if counts[6] < min(usual - 4 * np.sqrt(usual), 0.85 * usual):
        yield Oddity(
            f"rain falls on {1 - counts[6] / usual:.0%} fewer Sundays than weekdays, so Mondays "
            "probably hold unmarked multi-day totals. Daily maxima are then too high.",
            True,
        )


def _flow_against_rain(record: xr.Dataset) -> Iterator[Oddity]:
    if "rain" not in record or "flow" not in record or record["flow"].attrs["units"] != "mm":
        return
    both = np.array([record.variables[name].values for name in ("rain", "flow")])
    known = ~np.isnan(both).any(axis=0)
    rain, flow = both.sum(axis=1, where=known)
    if flow > rain > 0:
        yield Oddity(
            f"Flow is {flow / rain:.3g} times the rain. Check its unit, and area_km2.", True
        )
        return
    annual_rain = rain * YEAR / max(known.sum() * record.attrs["step_seconds"], YEAR)
    if flow < _LEAST_RUNOFF * rain and annual_rain > _WET_MM:
        problem = f"Flow is only {flow / rain:.2%} of {annual_rain:,.0f} mm of rain a year"
        yield Oddity(f"{problem}. Check its unit, area_km2, and that both are of one place.", True)
    years = record.variables["time"].values[known].astype("M8[Y]").astype(int)
    if len(years):
        steps, rains, flows = (
            np.bincount(years - years[0], weights) for weights in (None, *both[:, known])
        )
        is_above = (flows > rains) & (steps * record.attrs["step_seconds"] > 0.95 * YEAR)
        if is_above.any():
            yield Oddity(
                f"flow is above rain in {counted(int(is_above.sum()), 'year')} (first "
                f"{1970 + years[0] + np.argmax(is_above)}). The rain may be too low, or snow."
            )
