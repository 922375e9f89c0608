"""Where the sun is, by FAO-56's equations 21 to 28."""

import functools
from typing import Any

import numpy as np

from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.arrays import SUN

_SOLAR_CONSTANT = 0.0820e6 / 60  # W/m2


def _day_of_year(seconds: Any) -> Any:
    """From 1."""
    days = (seconds // DAY).astype("datetime64[D]")
    return (days - days.astype("datetime64[Y]")).astype(int) + 1


def _table(latitude: float, day: Any, start: Any, step: int) -> Floats:
    """The kernel's `SUN` columns, for spans that start some seconds after a midnight."""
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
def _year(latitude: float) -> Floats:
    return _table(latitude, np.arange(1, 367), np.zeros(366), DAY)


def sun_by_day(latitude: float, starts: Any) -> Floats:
    """Over the whole of the date on which each time falls. Times are seconds from 1970."""
    return _year(latitude)[_day_of_year(starts) - 1]


def sun_by_step(latitude: float, starts: Any, step: int) -> Floats:
    """Over steps shorter than a day, whose starts are in solar time."""
    return _table(latitude, _day_of_year(starts), starts % DAY, step)
