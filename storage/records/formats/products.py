"""What the attributes of gridded products leave unsaid: ERA5, Daymet, AGCD and SILO."""

import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gilgai.storage.records.core.conventions import Conventions
from gilgai.storage.records.core.table import Flags, Floats
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.formats.agencies.finding import NINE_AM
from gilgai.storage.records.formats.cf import meaning_of
from gilgai.storage.records.parsing.stamps import DAY

_HOUR, _NOON = 3600, DAY // 2
# Each name's meaning, and the unit without which it may be something else.
_ECMWF_TOTALS = {"tp": ("rain", "m"), "pev": ("pet", "m"), "ssrd": ("solar_radiation", "Jm-2")}
_ECMWF_STATES = {
    "t2m": ("temperature", "K"),
    "d2m": ("dew_point", "K"),
    "sp": ("pressure", "Pa"),
    "u10": ("eastward_wind", "ms-1"),
    "v10": ("northward_wind", "ms-1"),
    "si10": ("wind", "ms-1"),
}
_ECMWF_WIND_HEIGHT = 10.0  # m
_ERA5_LAND_CELL = "0.1"  # degrees
# The best first.
_SILO = {
    "rain": ["daily_rain"],
    "pet": ["et_morton_wet", "et_short_crop", "et_morton_potential"],
    "pan": ["evap_pan", "evap_comb", "evap_syn"],
    "lake_evaporation": ["evap_morton_lake"],
    "tmax": ["max_temp"],
    "tmin": ["min_temp"],
    "vapour_pressure": ["vp"],
    "solar_radiation": ["radiation"],
}
_ONLY_SILO = {*_SILO["rain"], *_SILO["pet"], *_SILO["pan"], *_SILO["lake_evaporation"]}


@dataclass
class Arrays:
    """The series of a dataset, by their own names, on their way to being a table."""

    times: NDArray[Any]
    has_bounds: bool  # then the times are the starts of the steps
    values: dict[str, NDArray[Any]]
    attrs: dict[str, dict[Any, Any]]
    about: Mapping[Any, Any]
    facts: Conventions
    meanings: dict[str, str | None] = field(default_factory=dict)
    heights: dict[str, float | None] = field(default_factory=dict)
    differenced: list[str] = field(default_factory=list)

    @property
    def seconds(self) -> NDArray[np.int64]:
        return self.times.astype("datetime64[s]").astype(np.int64)

    @property
    def daily_stamp(self) -> int | None:
        """The time of day that all the stamps show, if there is one."""
        clocks = self.seconds % DAY
        return int(clocks[0]) if np.ptp(clocks) == 0 else None

    def meaning(self, meaning: str) -> list[str]:
        return [name for name in self.values if self.meanings.get(name) == meaning]

    def mentions(self, pattern: str) -> bool:
        texts = (text for text in self.about.values() if isinstance(text, str))
        return any(re.search(pattern, text) for text in texts)

    def combine(self, meaning: str, label: str, values: Floats, parts: list[str]) -> None:
        """Put a series that is made from others in their place."""
        self.values[label], self.attrs[label] = values, self.attrs[parts[0]]
        self.meanings[label], self.heights[label] = meaning, self.heights.get(parts[0])
        for part in parts:
            del self.values[part]


def describe(arrays: Arrays, heights: dict[str, float | None]) -> None:
    """Bring the series to gilgai's conventions, and state what each is in their facts."""
    arrays.meanings = {name: meaning_of(name, attrs) for name, attrs in arrays.attrs.items()}
    arrays.heights = heights
    if arrays.times.dtype.kind == "M" and arrays.times.size and not np.isnat(arrays.times).any():
        _days(arrays)
        _ecmwf(arrays)
        _silo(arrays)
        _daylight_mean(arrays)
        _wind_from_components(arrays)
    _rain_with_snow(arrays)
    facts = arrays.facts
    for column, name in enumerate(arrays.values, start=1):
        if (meaning := arrays.meanings.get(name)) is not None:
            facts.names[column] = meaning if meaning in VARIABLES else ""
        if height := arrays.heights.get(name):
            facts.heights[column] = height
        if name in arrays.differenced:
            facts.differenced.add(column)


def _days(arrays: Arrays) -> None:
    stamp, facts = arrays.daily_stamp, arrays.facts
    if "day_starts_at" in arrays.about or "day_start_hour" in arrays.values:
        return  # a record of gilgai's own
    if arrays.has_bounds:
        facts.day_start = stamp
    elif stamp == _NOON:
        arrays.times = arrays.times - np.timedelta64(_NOON, "s")
        facts.day_start = 0
        facts.notes.add("The stamps at noon were taken as the middles of days from midnight.")
    elif stamp == NINE_AM and ("precip" in arrays.values or arrays.mentions("AGCD|AWAP")):
        facts.stamps_end_days = True


def _silo(arrays: Arrays) -> None:
    is_silo = _ONLY_SILO & arrays.values.keys() or arrays.mentions(r"\bSILO\b|longpaddock")
    if not is_silo or arrays.daily_stamp != 0:
        return
    for meaning, names in _SILO.items():
        if present := [name for name in names if name in arrays.values]:
            arrays.meanings |= dict.fromkeys(present, "") | {present[0]: meaning}
    facts = arrays.facts
    facts.is_daily, facts.day_start, facts.is_dated_by_end = True, NINE_AM, True
    facts.notes.add("These are SILO's days, which end at 09:00 and keep that reading's date.")


def _ecmwf(arrays: Arrays) -> None:
    totals = []
    for name, (meaning, unit) in (_ECMWF_TOTALS | _ECMWF_STATES).items():
        attrs = arrays.attrs.get(name, {})
        if "GRIB_shortName" in attrs or re.sub(r"[\s*^]", "", str(attrs.get("units"))) == unit:
            arrays.meanings[name] = meaning
            if name in _ECMWF_TOTALS:
                totals.append(name)
            elif "wind" in meaning:
                arrays.heights[name] = _ECMWF_WIND_HEIGHT
    if arrays.daily_stamp is None and any(map(arrays.meanings.get, _ECMWF_TOTALS | _ECMWF_STATES)):
        arrays.facts.is_in_utc = True
        arrays.facts.notes.add("These are ECMWF's variables, whose times are in UTC.")
    intervals = np.diff(arrays.seconds)
    if not totals or not len(intervals) or intervals.min() <= 0:
        return
    step, notes = int(intervals.min()), arrays.facts.notes
    for name in totals:
        arrays.values[name] = arrays.values[name].astype(float)
    if "pev" in totals and np.nansum(arrays.values["pev"]) < 0:
        arrays.values["pev"] = -arrays.values["pev"]
        notes.add("pev counts evaporation as negative, so its sign was reversed.")
    if step < DAY:
        _ecmwf_hours(arrays, totals, step)
    elif not arrays.has_bounds and arrays.daily_stamp == 0:
        _ecmwf_days(arrays, arrays.attrs[totals[0]])
    if "pev" in totals and (dew := arrays.values["pev"] < 0).any():
        arrays.values["pev"][dew] = 0
        notes.add(f"pev shows dew in {dew.sum():,} steps, which were given no evaporation.")


def _ecmwf_days(arrays: Arrays, attrs: Mapping[Any, Any]) -> None:
    """ERA5-Land's total at midnight is the day before's. ERA5's daily sums have their own date."""
    if _is_era5_land(attrs):
        arrays.facts.stamps_end_days, arrays.facts.day_start = True, 0
        arrays.facts.notes.warn(
            "ERA5-Land's total at 00:00 was taken as that of the day before. If you made these "
            "daily totals yourself, add shift_days = 1."
        )
    else:
        arrays.facts.notes.add(
            "ECMWF's daily totals were taken to have their own day's date. If they are "
            "ERA5-Land's values at 00:00, add shift_days = -1."
        )


def _ecmwf_hours(arrays: Arrays, totals: list[str], step: int) -> None:
    """ERA5 gives each hour's amount, and ERA5-Land the amount since midnight, UTC."""
    notes = arrays.facts.notes
    arrays.facts.stamps_end_steps = not arrays.has_bounds
    starts = arrays.seconds - (0 if arrays.has_bounds else step)
    is_first = starts % DAY == 0
    follows = np.append(False, np.diff(starts) == step)
    for name in reversed(totals):  # sunlight shows it best, and a brief shower least
        values = arrays.values[name]
        rises = np.where(follows, np.diff(values, prepend=np.nan), np.nan)
        is_expected = bool(arrays.differenced) or _is_era5_land(arrays.attrs[name])
        if not (is_expected or (rises[~is_first] > 0).any()):
            continue  # steady amounts, unless every day's fell in its first hour
        if _steps_held_up(values, rises, is_first) >= (1 if is_expected else 3):
            arrays.values[name] = np.where(is_first, values, rises)
            arrays.differenced.append(name)
            notes.add(f"{name} is a running total for each day, so its increases were taken.")
            if name != "pev":  # packing makes a level total waver
                arrays.values[name] = np.maximum(arrays.values[name], 0)
    if arrays.differenced and not is_first[0]:
        arrays.times = arrays.times[1:]
        arrays.values = {name: values[1:] for name, values in arrays.values.items()}
        notes.add("The first row only gives the running total at the start of the record.")
    if step > _HOUR and not arrays.differenced:
        notes.warn(
            "ERA5's totals are for one hour each, and were taken here as those of whole steps. "
            "Unless you added the hours up, download every hour."
        )


def _is_era5_land(attrs: Mapping[Any, Any]) -> bool:
    return str(attrs.get("GRIB_iDirectionIncrementInDegrees")) == _ERA5_LAND_CELL


def _steps_held_up(values: Floats, rises: Floats, is_first: Flags) -> int:
    """Those in which a total keeps or passes its level. None count if it falls as amounts do."""
    within = np.where(is_first, np.nan, rises)
    risen = np.nansum(np.maximum(within, 0)) + np.nansum(values[is_first])
    fallen = -np.nansum(np.minimum(within, 0))
    stays_up = (within >= 0) & (values - within > 1e-3 * np.nanmax(values, initial=0))
    return int(stays_up.sum()) if fallen < 0.4 * risen else 0


def _daylight_mean(arrays: Arrays) -> None:
    """Daymet's radiation is a mean over the hours of daylight."""
    long_name = str(arrays.attrs.get("srad", {}).get("long_name", "")).lower()
    is_daymet = "daylight" in long_name or "dayl" in arrays.values or arrays.mentions("Daymet")
    if "srad" not in arrays.values or not is_daymet:
        return
    if "dayl" in arrays.values:
        share = arrays.values.pop("dayl") / DAY
    elif "latitude" in arrays.facts.place:
        share = _daylight_share(arrays.times, arrays.facts.place["latitude"])
    else:
        del arrays.values["srad"]
        arrays.facts.notes.warn(
            "srad was left out, as it is a mean over daylight only. Give Daymet's dayl beside it."
        )
        return
    arrays.values["srad"] = arrays.values["srad"] * share
    arrays.meanings["srad"] = "solar_radiation"
    arrays.facts.notes.add("srad is a mean over daylight, and was made one over the whole day.")


def _daylight_share(times: NDArray[Any], latitude: float) -> Floats:
    """By equations 24, 25 and 34 of FAO-56."""
    day = (times.astype("datetime64[D]") - times.astype("datetime64[Y]")).astype(int) + 1
    declination = 0.409 * np.sin(2 * np.pi * day / 365 - 1.39)
    cosine = -np.tan(np.radians(latitude)) * np.tan(declination)
    return np.asarray(np.arccos(np.clip(cosine, -1, 1)) / np.pi)


def _wind_from_components(arrays: Arrays) -> None:
    parts = [*arrays.meaning("eastward_wind")[:1], *arrays.meaning("northward_wind")[:1]]
    if len(parts) < 2 or arrays.meaning("wind"):
        return
    speed = np.hypot(*(arrays.values[part].astype(float) for part in parts))
    arrays.combine("wind", " and ".join(parts), speed, parts)
    if arrays.daily_stamp is not None:
        arrays.facts.notes.warn(
            "wind was found from daily components. If they are means, it is too low on days when "
            "the wind turns; a mean speed is better."
        )


def _rain_with_snow(arrays: Arrays) -> None:
    """A record's rain is all that falls."""
    liquid, snow = arrays.meaning("liquid_rain"), arrays.meaning("snowfall")
    if arrays.meaning("rain") or not liquid:
        arrays.meanings |= dict.fromkeys(snow)  # their names then decide
        return
    parts = [*liquid, *snow]
    if len(liquid) == len(snow) == 1:
        if len({arrays.attrs[part].get("units") for part in parts}) == 1:
            total = arrays.values[liquid[0]].astype(float) + arrays.values[snow[0]]
            arrays.combine("rain", " + ".join(parts), total, parts)
            return
        arrays.facts.notes.warn(
            f"{snow[0]} was not added to {liquid[0]}, as their units differ. Give both in one unit."
        )
    arrays.meanings |= dict.fromkeys(liquid, "rain")
