"""Temperature, humidity, pressure, wind and radiation that cannot be in their unit."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from gilgai.storage.records.checks.series import Fault, Series
from gilgai.storage.records.core.table import Floats
from gilgai.storage.records.core.wording import counted, job_line
from gilgai.storage.records.parsing.stamps import DAY


class Limits(NamedTuple):
    """Just beyond what has been measured anywhere."""

    unit: str
    least: float  # of any one value
    most: float
    most_mean: float  # over a week or more
    most_annual: float


LIMITS = {
    "temperature": Limits("°C", -90, 60, 46, 37),
    "tmin": Limits("°C", -90, 60, 40, 32),
    "tmax": Limits("°C", -90, 60, 54, 44),
    "dew_point": Limits("°C", -100, 40, 33, 28),
    "relative_humidity": Limits("%", 0, 200, 110, 105),  # climate models pass 100 over ice
    "vapour_pressure": Limits("kPa", 0, 8, 5, 3.8),
    "pressure": Limits("kPa", 30, 112, 110, 110),
    "wind": Limits("m/s", 0, 115, 40, 23),
    "solar_radiation": Limits("W/m²", -50, 2000, 500, 340),
    "net_radiation": Limits("W/m²", -400, 1500, 350, 260),
}
_MOST_DAILY_SUNLIGHT = 600  # W/m²; the top of the atmosphere never has 570
_MOST_MEGAJOULES = 50  # in a day, per m²
_LEAST_VALUES = 3
_STRAY_SHARE = 0.02


def air_fault(series: Series, others: Mapping[str, Series]) -> Fault | None:
    if len(series.known) < _LEAST_VALUES:
        return None
    fault = _beyond_limits(series) or _mean_too_high(series)
    if fault is None and series.name in _FURTHER:
        return _FURTHER[series.name](series, others)
    return fault


def _beyond_limits(series: Series) -> Fault | None:
    unit, least, most, *_ = LIMITS[series.name]
    if series.name.endswith("radiation") and series.step >= DAY:
        most = _MOST_DAILY_SUNLIGHT
    if least <= series.known.min() and series.known.max() <= most:
        return None
    odd = (series.values < least) | (series.values > most)
    first, count = int(np.argmax(odd)), int(odd.sum())
    value = float(series.values[first])
    problem = f"{series.name} is {value:,.6g} {unit} at {series.when(first)}, which cannot be"
    if count > 1:
        problem += f" (nor can {counted(count - 1, 'other value')})"
    is_rare = count <= max(1, _STRAY_SHARE * len(series.known))
    is_code = np.ptp(series.values[odd]) == 0 and count < len(series.known)
    return Fault(problem, stray=value if is_rare or is_code else None)


def _mean_too_high(series: Series) -> Fault | None:
    limits, mean = LIMITS[series.name], float(series.known.mean())
    is_patchy = series.step < DAY and len(series.known) < 0.8 * len(series.values)
    if series.days < 7 or (is_patchy and series.name.endswith("radiation")):  # nights may be blank
        return None
    if mean > (limits.most_annual if series.is_whole_year else limits.most_mean):
        return Fault(f"{series.name} averages {mean:,.3g} {limits.unit}, which no climate has")
    return None


def _never_passes(series: Series, reason: str) -> Fault:
    greatest, unit = series.known.max(), LIMITS[series.name].unit
    return Fault(f"{series.name} never passes {greatest:.3g} {unit}, {reason}")


def _humidity(series: Series, others: Mapping[str, Series]) -> Fault | None:
    if 0 < series.known.max() <= 1.5:
        return _never_passes(series, "so it must be a fraction")
    return None


def _wind(series: Series, others: Mapping[str, Series]) -> Fault | None:
    if 0 < series.known.max() < 0.3 and series.days >= 30:
        return _never_passes(series, "and no place is so calm")
    return None


def _radiation(series: Series, others: Mapping[str, Series]) -> Fault | None:
    """Only a polar winter is so dark, and that is neither long nor warm."""
    most = _MOST_MEGAJOULES if series.name == "solar_radiation" else _MOST_MEGAJOULES / 2
    if not 0 < series.known.max() < most:
        return None
    months = series.times[~np.isnan(series.values)].astype("datetime64[M]").astype(int) % 12
    warmth = others.get("tmax") or others.get("temperature")
    is_warm = warmth is not None and warmth.known.mean() > 15 and series.days >= 5
    if len(np.unique(months)) >= 8 or (is_warm and series.name == "solar_radiation"):
        return _never_passes(series, "which is too dark to be true")
    return None


def _beside(series: Series, other: Series) -> Floats:
    """The other's value at each of this series' steps."""
    return other.values[np.searchsorted(other.times, series.times, "right") - 1]


def _saturation(temperature: Floats) -> Floats:
    """In kPa, by equation 11 of FAO-56."""
    return 0.6108 * np.exp(17.27 * temperature / (temperature + 237.3))


def _above_air(series: Series, others: Mapping[str, Series]) -> Fault | None:
    """Air holds no more vapour than saturates it, but the two may be read hours apart."""
    if (air := others.get("tmax") or others.get("temperature")) is None:
        return None
    most = _beside(series, air) + (5 if air.name == "tmax" else 8)
    if series.name == "vapour_pressure":
        most = _saturation(most) + 0.1  # a reading in the cold is mostly rounding
    above = series.values > most
    if above.sum() <= max(2, 0.1 * len(series.known)):
        return None
    return Fault(
        f"{series.name} is far above what the air can hold at its {air.name} in "
        f"{counted(int(above.sum()), 'step')} (first {series.when(np.argmax(above))})"
    )


def _vapour_pressure(series: Series, others: Mapping[str, Series]) -> Fault | None:
    air = others.get("tmin") or others.get("temperature")
    if air is not None and series.days >= 30 and series.known.max() > 0:
        driest = 0.2 if series.is_whole_year else 0.05  # of saturation, on the dampest day
        shares = series.values / _saturation(_beside(series, air))
        if 0 < np.nanmax(shares, initial=0) < driest:
            return _never_passes(series, "and no air is always so dry")
    return _above_air(series, others)


_FURTHER = {
    "relative_humidity": _humidity,
    "wind": _wind,
    "solar_radiation": _radiation,
    "net_radiation": _radiation,
    "dew_point": _above_air,
    "vapour_pressure": _vapour_pressure,
}


def crossed_fault(tmin: Series, tmax: Series, columns: tuple[str, str]) -> Fault | None:
    """A real record has a few such days, since the two are read over different hours."""
    highs = _beside(tmin, tmax)
    crossed, compared = tmin.values > highs, int(np.count_nonzero(~np.isnan(tmin.values + highs)))
    count = int(crossed.sum())
    if not count or (count <= max(2, _STRAY_SHARE * compared) and 2 * count < compared):
        return None
    if count > 0.9 * compared and all(columns):
        line = job_line("columns", tmin=columns[1], tmax=columns[0])
        remedy = f"The columns seem to be swapped; if so, add {line}."
    elif count > 0.9 * compared:
        remedy = "They seem to be swapped; if so, exchange them with `columns`."
    else:
        remedy = "Check that the two have one unit and are of one place, and correct those rows."
    return Fault(
        f"tmin is above tmax in {count:,} of {counted(compared, 'step')} "
        f"(first {tmin.when(np.argmax(crossed))})",
        remedy,
    )
