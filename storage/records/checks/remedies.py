"""Say what would mend a fault. A unit is offered only if the series would be sane in it."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.checks.series import Fault, Series
from gilgai.storage.records.core.table import Floats, Notes
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import job_line, quoted
from gilgai.storage.records.parsing.units import convert

# The units that are mistaken for each other, the likeliest first.
_UNITS = {
    "depth": ["mm", "mm/day", "0.1mm", "in", "m", "mm/s", "mm/h"],
    "flow": ["mm", "mm/day", "ML/d", "m3/s", "ft3/s", "L/s", "m3/d"],
    "temperature": ["degC", "K", "degF", "0.1degC"],
    "humidity": ["%", "1"],
    "pressure": ["kPa", "hPa", "Pa"],
    "speed": ["m/s", "km/h", "km/day"],
    "radiation": ["W/m2", "MJ/m2/day", "MJ/m2", "J/cm2", "kJ/m2", "J/m2", "kWh/m2"],
}
# The mean of most places: in mm a year, or in the variable's own unit.
_USUAL = {
    "rain": (100, 4000),
    "pet": (400, 2600),
    "lake_evaporation": (400, 2600),
    "pan": (500, 4000),
    "flow": (1, 4000),
    "wind": (0.5, 8),
    "solar_radiation": (70, 330),
    "net_radiation": (20, 220),
    "vapour_pressure": (0.2, 3.5),
    "temperature": (-20, 35),
    "tmin": (-25, 30),
    "tmax": (-15, 42),
    "dew_point": (-25, 28),
}
_KNOWN_FAULTS = dict.fromkeys(
    ["potential_evaporation_sum", "potential_evaporation_sum_era5_land"],
    "Caravan's evaporation from ERA5-Land is known to be far too high.",
)
_UNIT_NAMES = {"1": '"1" (a fraction)', "0.1mm": '"0.1mm" (tenths of a mm)'}


def remedy_for(
    fault: Fault,
    series: Series,
    attrs: Mapping[str, Any],
    area_km2: float | None,
    check: Callable[[Series], Fault | None],
) -> str:
    """`attrs` are the variable's, with its `origin`."""
    if fault.remedy:
        return fault.remedy
    name, origin, unit = series.name, attrs["origin"], attrs["source_units"]
    zero, one = _converted(np.array([0.0, 1.0]), series, unit, area_km2)
    as_written = (series.values - zero) / (one - zero)
    if fault.stray is not None:
        code = (fault.stray - zero) / (one - zero)
        return f"Correct it or, if it marks a gap, add missing = [{code:.8g}]."
    if origin.resets and _mean(series) > _USUAL[name][1]:
        return running_total_remedy(name, origin.resets)
    if attrs["column"].lower() in _KNOWN_FAULTS:
        return _KNOWN_FAULTS[attrs["column"].lower()]
    units = _sane_units(series, as_written, area_km2, check)
    if name == "flow" and not (units and area_km2):
        return "Check its unit and area_km2: a volume, such as m3/s or ML/d, needs both."
    if not units:
        return f"Check that the column is {VARIABLES[name].long_name}, and its unit."
    choice = " or ".join(_UNIT_NAMES.get(unit, quoted(unit)) for unit in units[:3])
    cause = f"The values would suit the unit {choice}"
    if name == "flow":
        cause = f"Check area_km2, which is {area_km2:g}. With that, they would suit {choice}"
    if origin.is_unit_in_file:
        return f"{cause}, though the file says {quoted(unit)}; if so, correct the unit in the file."
    return f"{cause}; if so, give {job_line('units', **{name: units[0]})}."


def running_total_remedy(name: str, resets: str) -> str:
    return (
        f"It looks like a running total that {resets}; if so, add "
        f"running_totals = [{quoted(name)}]."
    )


def _converted(values: Floats, series: Series, unit: str, area_km2: float | None) -> Floats:
    converted = convert(
        values,
        series.name,
        label=series.name,
        stated=[],
        given=unit,
        step=series.step,
        area_km2=area_km2,
        notes=Notes(),
    )
    if converted.units == "ML":
        raise StorageError("a volume needs an area")
    return converted.values


def _mean(series: Series) -> float:
    return series.annual if VARIABLES[series.name].adds_up else float(series.known.mean())


def _sane_units(
    series: Series,
    as_written: Floats,
    area_km2: float | None,
    check: Callable[[Series], Fault | None],
) -> list[str]:
    least, most = _USUAL.get(series.name, (-np.inf, np.inf))
    as_read, units = _mean(series), dict[str, float]()
    for unit in _UNITS[VARIABLES[series.name].measure]:
        try:
            values = _converted(as_written, series, unit, area_km2)
        except StorageError:
            continue
        if unit.startswith("0.1") and (np.abs(as_written - as_written.round()) > 1e-6).any():
            continue  # tenths are whole numbers
        other = replace(series, values=values, is_unit_stated=True)
        mean = _mean(other)
        is_new = not np.isclose(mean, [as_read, *units.values()]).any()
        if is_new and least <= mean <= most and check(other) is None:
            units[unit] = mean
    return [*units]
