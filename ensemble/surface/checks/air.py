"""Whether a record's pressure, wind and range of temperature suit its place and the methods."""

from collections.abc import Collection, Iterator, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.surface.checks.doubts import Days, Doubt
from gilgai.ensemble.surface.coefficients import standard_pressure
from gilgai.ensemble.surface.columns import HUMIDITY
from gilgai.ensemble.surface.numbers import NUMBERS
from gilgai.ensemble.surface.weather_steps import WeatherSteps, lines_for
from gilgai.ensemble.timeseries.record import Record
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.loop import NEED_WHOLE_AIR

# Shares by which a mean pressure may differ from the standard atmosphere's. 1% is about 85 m.
_UNUSUAL_PRESSURE, _IMPOSSIBLE_AT_SEA_LEVEL, _IMPOSSIBLE_PRESSURE = 0.035, 0.07, 0.12
_SEA_LEVEL = (99.5, 103.5)  # kPa
_MOST_FLAT_DAYS, _FEWEST_FLAT_DAYS = 0.05, 5  # a share, and a count


def pressure_doubts(record: Record, used: Collection[str]) -> Iterator[Doubt]:
    elevation = record.location.elevation
    if elevation is None or "pressure" not in used:
        return
    if not (days := Days.of(record, "pressure")).count:
        return
    mean, usual = days.values.mean(), standard_pressure(elevation)
    excess = mean / usual - 1
    if abs(excess) <= _UNUSUAL_PRESSURE:
        return
    is_reduced = excess > 0 and _SEA_LEVEL[0] < mean < _SEA_LEVEL[1]
    remedy = "check its unit, and that elevation is in m"
    if is_reduced:
        remedy = (
            'if it is reduced to sea level, leave it out with columns = { pressure = "" }, and it '
            "is estimated from the elevation"
        )
    yield Doubt(
        "pressure",
        f"pressure averages {mean:.1f} kPa, but at elevation = {elevation:g} it is about "
        f"{usual:.1f} kPa",
        remedy,
        abs(excess) > (_IMPOSSIBLE_AT_SEA_LEVEL if is_reduced else _IMPOSSIBLE_PRESSURE),
    )


def range_doubts(steps: WeatherSteps, used: Collection[str], ranges: Floats) -> Iterator[Doubt]:
    """`ranges` are each day's highest temperature less its lowest, by member."""
    flat = int((ranges <= 0).any(axis=1).sum())
    if flat < len(ranges) and flat < max(_MOST_FLAT_DAYS * len(ranges), _FEWEST_FLAT_DAYS):
        return
    lacking = [] if "solar_radiation" in used else ["sunlight"]
    lacking += [] if set(HUMIDITY).intersection(used) else ["humidity"]
    if steps.uses("hargreaves"):
        need, instead = f"{lines_for(['hargreaves'])} needs", ["oudin"]
    elif lacking and (users := steps.uses(*NEED_WHOLE_AIR)):
        need = f"{lines_for(users[:1])} estimates {' and '.join(lacking)} from"
        instead = ["oudin" if name == "penman_monteith" else "degree_day" for name in users]
    else:
        return
    name, problem = "temperature", "temperature does not vary"
    if "tmax" in used:
        name, problem = "tmax", f"tmax {'is not above' if (ranges < 0).any() else 'equals'} tmin"
    methods = " and ".join(lines_for([method]) for method in instead)
    yield Doubt(
        name,
        f"{problem} on {flat:,} of {len(ranges):,} days, and {need} the daily range",
        f"use {methods}, for which a mean temperature is enough, or give the true tmin and tmax",
    )


def check_wind_height(record: Record, stated: Mapping[str, Any]) -> None:
    """The record's own height is the one that is used, so a model may only repeat it."""
    if (height := record.location.wind_height) is None:
        return
    where = f"the wind of catchment '{record.name}' was measured at {height:g} m"
    if not (limits := NUMBERS["wind_height"].limits).hold(height):
        raise SettingsError(f"{where}; give the catchment a wind_height of {limits} m")
    for path, value in stated.items():
        if path.endswith(".wind_height") and (
            isinstance(value, Distribution) or not np.allclose(value, height, rtol=1e-3)
        ):
            remedy = "remove this. If that height is wrong, give the catchment its own wind_height"
            raise SettingsError(f"{where}; {remedy}", f"model.{path}")
