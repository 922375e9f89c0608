"""A climate model's series at one place, on any calendar, in mm/day and °C."""

import itertools
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate.words import role_of
from gilgai.storage.records.core.table import Floats, Integers, Notes
from gilgai.storage.records.core.wording import job_line, listed, quoted

MOST_DAYS = 400_000
_NAMES = {
    "rain": "pr prAdjust prcp precip precipitation rain rainfall precipitation_flux",
    "evaporation": "evspsblpot pet potential_evaporation potential_evapotranspiration evaporation "
    "water_potential_evaporation_flux",
    "temperature": "tas tasAdjust tmean tavg temp temperature",
    "tmin": "tasmin tasminAdjust tmin",
    "tmax": "tasmax tasmaxAdjust tmax",
}
VARIABLES = {name.casefold(): meaning for meaning, text in _NAMES.items() for name in text.split()}
_DAYS_IN_MONTH = 365.25 / 12


def _each(text: str, value: Any) -> dict[str, Any]:
    return dict.fromkeys(text.split(), value)


# Units, as `_plain` writes them. Each has the factor and then the offset to mm/day or °C.
_OF_DEPTH = _each("mm kgm-2", (1, 0)) | _each("m", (1000, 0)) | _each("in inches", (25.4, 0))
_OF_WATER = {
    **_each("kgm-2s-1 kg/m2/s kg/m2s kgs-1m-2 mm/s mms-1", (86400, 0)),
    **_each("mm/d mmd-1 kgm-2d-1 kg/m2/d", (1, 0)),
    **_each("m/s ms-1", (86_400_000, 0)),
    **_each("m/d md-1", (1000, 0)),
    **_each("in/d inches/d", (25.4, 0)),
    **_each("mm/month mmmonth-1", (1 / _DAYS_IN_MONTH, 0)),
    **_OF_DEPTH,
}
_OF_TEMPERATURE = {
    **_each("k kelvin", (1, -273.15)),
    **_each("c celsius", (1, 0)),
    **_each("f fahrenheit", (1 / 1.8, -32 / 1.8)),
}
# The attributes of CMIP6, CMIP5 and CORDEX. A regional model's name follows its driver's.
_MODEL_ATTRIBUTES = ("driving_source_id", "driving_model_id", "source_id", "model_id")
_PATHWAY_ATTRIBUTES = ("driving_experiment_id", "experiment_id", "scenario")


@dataclass(frozen=True)
class Series:
    dates: Integers  # as YYYYMMDD, in order; a gap has none. February may have 30 days.
    values: Floats

    @property
    def months(self) -> Integers:
        """From January of the year 0."""
        return self.dates // 10_000 * 12 + self.dates // 100 % 100 - 1

    @property
    def is_monthly(self) -> bool:
        return len(np.unique(self.months)) == len(self.dates) > 1


@dataclass(frozen=True)
class ModelRun:
    """What a file holds of one run. Its model or pathway is empty if the file does not say."""

    model: str
    pathway: str
    series: dict[str, Series]  # by the keys of `_NAMES`
    names: Sequence[str] = ()  # of those variables in the file
    place: dict[str, float] = field(default_factory=dict)  # its latitude and longitude, if known


def runs_in(data: xr.Dataset, units: Mapping[str, str], notes: Notes) -> list[ModelRun]:
    """From a dataset of one place, which may have dimensions of models and pathways.

    Its times are NumPy's or cftime's. `units` replace those of the variables that they name.
    """
    names = used_variables([str(name) for name in data.data_vars if data[name].ndim], notes)
    time = _time_of(data[list(names)])
    dates = _dates(data[time])
    across = {dim: role_of(str(dim)) for name in names for dim in data[name].dims if dim != time}
    across = {dim: role for dim, role in across.items() if data.sizes[dim] > 1}
    for dim, role in across.items():
        if role not in ("model", "run", "pathway") or dim not in data.coords:
            raise StorageError(
                f"it has {data.sizes[dim]:,} places along {quoted(dim)}. Save the series of one "
                'place or, for a grid, give the catchment\'s polygon as boundary = "FILE".'
            )
    runs = []
    for places in itertools.product(*(range(data.sizes[dim]) for dim in across)):
        run = data.isel(dict(zip(across, places, strict=True)))
        values = {name: run[name].values.ravel().astype(float) for name in names}
        if across and all(np.isnan(each).all() for each in values.values()):
            continue  # not every model ran every pathway
        series = {
            meaning: as_series(
                name, dates, values[name], units.get(name, str(run[name].attrs.get("units", "")))
            )
            for name, meaning in names.items()
        }
        runs.append(ModelRun(*_labels(run), series, list(names), _place(run)))
    return runs


def used_variables(names: list[str], notes: Notes) -> dict[str, str]:
    """The meaning of each name that has one."""
    used: dict[str, str] = {}
    for name in names:
        if meaning := VARIABLES.get(name.casefold()):
            if others := [other for other in used if used[other] == meaning]:
                both = f"{quoted(others[0])} and {quoted(name)}"
                raise StorageError(f"{both} could each be the {meaning}. Remove one.")
            used[name] = meaning
    if not used:
        raise StorageError(
            f"it has {listed(names, 8) or 'no series'}, and none of pr, tas, tasmin, tasmax and "
            "evspsblpot. Give its variables those names, or leave the file out."
        )
    if unused := [name for name in names if name not in used and not re.search("bo?u?nds", name)]:
        notes.warn(f"these variables are not used: {listed(unused, 12)}.")
    return used


def _time_of(data: xr.Dataset) -> str:
    for dim in data.dims:
        if dim in data.coords and data.sizes[dim]:
            first = data[dim].variable[0].values
            if first.dtype.kind == "M" or hasattr(first.item(), "calendar"):
                return str(dim)
    raise StorageError('it has no dates. Give its time units such as "days since 1850-01-01".')


def _dates(times: xr.DataArray) -> Integers:
    if times.size > MOST_DAYS:
        problem = f"it has {times.size:,} times, past the limit of {MOST_DAYS:,}"
        raise StorageError(f"{problem}. Save daily means of the years that are needed.")
    if times.dtype.kind == "M":
        parts = times.compute().dt
        return np.asarray(10_000 * parts.year + 100 * parts.month + parts.day, np.int64)
    return np.array([10_000 * t.year + 100 * t.month + t.day for t in times.values])


def _text(label: object) -> str:
    return label.decode(errors="replace") if isinstance(label, bytes) else str(label)


def _labels(run: xr.Dataset) -> tuple[str, str]:
    said = {
        role_of(str(name)): _text(label.values.item())
        for name, label in run.coords.items()
        if label.size == 1 and role_of(str(name))
    }
    models = dict.fromkeys(str(run.attrs[key]) for key in _MODEL_ATTRIBUTES if key in run.attrs)
    pathways = (str(run.attrs[key]) for key in _PATHWAY_ATTRIBUTES if key in run.attrs)
    model = " ".join(filter(None, [said.get("model") or " ".join(models), said.get("run")]))
    return model, said.get("pathway") or next(pathways, "")


def _place(run: xr.Dataset) -> dict[str, float]:
    names = {"lat": "latitude", "lon": "longitude"}
    return {
        whole: float(run[name].values.item())
        for short, whole in names.items()
        for name in (short, whole)
        if name in run.coords and run[name].size == 1
    }


def as_series(name: str, dates: Integers, values: Floats, unit: str) -> Series:
    """`name` is the variable's in its file."""
    is_known = (np.abs(values) < 1e15) & ~np.isin(values, [-99, -99.9]) & (values > -999)
    if not is_known.any():
        raise StorageError(f"{name} has no values. Take it from a cell on land.")
    order = np.argsort(dates[is_known], kind="stable")
    series = Series(dates[is_known][order], values[is_known][order])
    if (repeats := np.flatnonzero(np.diff(series.dates) == 0)).size:
        raise StorageError(
            f"{name} has several values on {date_text(series.dates[repeats[0]])}. Give daily "
            "means, of one place and one run."
        )
    return Series(series.dates, _converted(name, series, unit))


def date_text(date: int) -> str:
    return f"{date // 10_000:04}-{date // 100 % 100:02}-{date % 100:02}"


def _plain(unit: str) -> str:
    unit = re.sub(r"days?|(?<=per) d\b", "d", unit.casefold()).replace("per", "/")
    return re.sub(r"deg(rees?)?|[\s._*^°]", "", unit)


def _converted(name: str, series: Series, unit: str) -> Floats:
    """With no unit, it is in CMIP's or in everyday ones, of which only one can give a climate."""
    meaning = VARIABLES[name.casefold()]
    is_water = meaning in ("rain", "evaporation")
    known, usual = (_OF_WATER, "kg m-2 s-1") if is_water else (_OF_TEMPERATURE, "K")
    least, greatest = (0.005, 40) if is_water else (-60, 45)  # as a mean
    remedy = f"Give its unit beside the file's name, as in {job_line('units', **{name: usual})}."
    if unit and _plain(unit) not in known:
        raise StorageError(f"the unit of {name}, {quoted(unit)}, is not known. {remedy}")
    for tried in [_plain(unit)] if unit else [_plain(usual), "mm" if is_water else "c"]:
        factor, offset = known[tried]
        values = series.values * factor + offset
        if tried in _OF_DEPTH and series.is_monthly:
            values /= _DAYS_IN_MONTH
        if meaning == "evaporation" and values.mean() < 0:  # some models count upwards as negative
            values = -values
        if least <= values.mean() <= greatest:
            break
    else:
        mean = f"{series.values.mean():.3g} {unit}".strip()
        raise StorageError(f"{name} has a mean of {mean}, which no climate has. {remedy}")
    if meaning == "rain" and values.min() < -0.1:  # less is a model's rounding
        day = date_text(series.dates[values.argmin()])
        raise StorageError(f"{name} is negative on {day}. Correct it, or leave it blank.")
    return np.maximum(values, 0) if is_water else values
