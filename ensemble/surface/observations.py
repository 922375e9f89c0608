"""A record's air and radiation, and the sun's place, as the weather kernel takes them."""

import dataclasses
import functools
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY, EvaporationCycle, regrid
from gilgai.ensemble.timeseries.years import month_of, monthly_means
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.arrays import SUN

_SOLAR_CONSTANT = 0.0820e6 / 60  # W/m2


def _day_of_year(seconds: Any) -> Any:
    """From 1."""
    days = (seconds // DAY).astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(int) + 1


def _sun_table(latitude: float, day: Any, start: Any, step: int) -> Floats:
    """The kernel's `SUN` columns (FAO-56, equations 21 to 28). `start` is from a midnight, in s."""
    season, north = 2 * np.pi * day / 365, np.radians(latitude)
    declination = 0.409 * np.sin(season - 1.39)
    mean, swing = np.sin(north) * np.sin(declination), np.cos(north) * np.cos(declination)
    sunset = np.arccos(np.clip(-mean / swing, -1, 1))
    midnights, end = np.divmod(start + step, DAY)
    first, last = (np.clip(np.pi * (2 * t / DAY - 1), -sunset, sunset) for t in (start, end))
    columns = {
        "per_radian": _SOLAR_CONSTANT * (1 + 0.033 * np.cos(season)) * DAY / (2 * np.pi * step),
        "sin_declination": np.sin(declination),
        "cos_declination": np.cos(declination),
        "midnights": midnights,
    }
    for name, angle in {"start": first, "end": last, "rise": -sunset, "set": sunset}.items():
        columns |= {name: angle, f"sin_{name}": np.sin(angle), f"cos_{name}": np.cos(angle)}
    since_noon = {
        n: mean * columns[n] + swing * columns[f"sin_{n}"] for n in ("start", "end", "set")
    }
    arc = since_noon["end"] - since_noon["start"] + 2 * midnights * since_noon["set"]
    columns["on_flat"] = columns["per_radian"] * np.maximum(arc, 0)
    return np.stack([columns[name] for name in SUN._fields], axis=1)


@functools.lru_cache(maxsize=16)
def _sun_year(latitude: float) -> Floats:
    return _sun_table(latitude, np.arange(1, 367), np.zeros(366), DAY)


def sun_by_day(latitude: float, starts: Any) -> Floats:
    """Over the whole of the date on which each time falls. Times are seconds from 1970."""
    return _sun_year(latitude)[_day_of_year(starts) - 1]


def sun_by_step(latitude: float, starts: Any, step: int) -> Floats:
    """Over steps shorter than a day, whose starts are in solar time."""
    return _sun_table(latitude, _day_of_year(starts), starts % DAY, step)


@dataclass(frozen=True)
class Means:
    """Means over regular steps, as (steps, 1) or (steps, members)."""

    values: Floats
    start: int  # seconds from 1970
    step: int

    def over(self, start: int, step: int, count: int) -> Floats:
        means = regrid(self.values, self.step, start - self.start, step, count)
        return means if step == self.step else means * (self.step / step)


@dataclass(frozen=True)
class Observations:
    """Series by their names in the kernel's `Inputs`."""

    series: Mapping[str, Means]
    latitude: float | None  # None if no step needs the sun
    clock_lead: int  # seconds ahead of the sun
    day_start: int
    resolves_day: bool  # or else each step has its day's means
    cycle: bool  # whether a day's evaporation is to follow the sun
    daily_formula: bool  # whether evaporation is found by the day, even if the day is resolved
    warming: Floats | None = None  # by lane

    def of(self, members: Any) -> Self:
        series = {
            name: dataclasses.replace(means, values=means.values[:, members])
            for name, means in self.series.items()
            if means.values.shape[1] > 1
        }
        warming = None if self.warming is None else self.warming[..., members]
        return dataclasses.replace(self, series={**self.series, **series}, warming=warming)

    def tile(self, start: int, step: int, count: int) -> dict[str, Floats]:
        tile = {name: series.over(start, step, count) for name, series in self.series.items()}
        if "clearness" in tile and "solar_radiation" not in tile:
            above = self.sun(start, step, count)["sun"][:, SUN.on_flat, None]
            tile["solar_radiation"] = tile["clearness"] * above
        return tile if self.warming is None else warmed(tile, self.warming)

    def sun(self, start: int, step: int, count: int) -> dict[str, Floats]:
        """The inputs that follow from the clock and the latitude alone."""
        if self.latitude is None:
            return {}
        starts, share = start + step * np.arange(count), np.full((count, 1), step / DAY)
        sun = day_sun = sun_by_day(self.latitude, starts - self.day_start)
        if self.resolves_day and "clearness" in self.series:
            sun = sun_by_step(self.latitude, starts - self.clock_lead, step)
        if self.cycle and step < DAY and (self.daily_formula or not self.resolves_day):
            share *= EvaporationCycle(self.clock_lead).factors(start, step, count)[:, None]
        return {"sun": sun, "day_sun": day_sun, "daily_share": share}

    def by_month(self, days: Timeline) -> dict[str, Floats]:
        """The mean of each series in each calendar month."""
        grid = days.seconds, DAY, days.count
        months = month_of(days.times)
        return {name: monthly_means(months, s.over(*grid)[:, 0]) for name, s in self.series.items()}

    def with_days(self, start: int, series: Mapping[str, Floats]) -> Self:
        """The same place, under other daily weather from a midnight."""
        means = {name: Means(values, start, DAY) for name, values in series.items()}
        return dataclasses.replace(self, series=means, day_start=0, resolves_day=False)


def saturation(temperature: Floats) -> Floats:
    """The vapour pressure of saturated air, kPa."""
    return 0.6108 * np.exp(17.27 * temperature / (temperature + 237.3))


def warmed(
    air: Mapping[str, Floats], warming: Floats, day_range: Floats | None = None
) -> dict[str, Floats]:
    """The same air, warmer and as humid, and with another range of temperature if one is given."""
    names = air.keys() & {"temperature", "day_temperature", "tmin", "tmax"}
    found = {**air, **{name: air[name] + warming for name in names}}
    if "vapour_pressure" in air:
        rise = saturation(found["temperature"]) / saturation(air["temperature"])
        found["vapour_pressure"] = air["vapour_pressure"] * rise
    if day_range is not None and "day_range" in air:
        found["day_range"] = day_range
    if day_range is not None and "tmin" in air:
        middle = (found["tmin"] + found["tmax"]) / 2
        found |= {"tmin": middle - day_range / 2, "tmax": middle + day_range / 2}
    return found
