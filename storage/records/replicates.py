"""Reading replicates of daily weather that were made elsewhere, from CSV or netCDF."""

import hashlib
import math
import re
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import TextSize, check_padding
from gilgai.storage.records.formats.netcdf import LABEL, check_written, is_netcdf, open_netcdf
from gilgai.storage.text import decode

MOST_VALUES = 100_000_000  # of one variable
MOST_CSV_BYTES, MOST_COLUMNS, _LONGEST_LABEL = 4_000_000_000, 30_000, 200
SERIES = {"rain": "mm", "pet": "mm", "pan": "mm", "lake_evaporation": "mm", "temperature": "degC"}
_AXES = {
    "catchment": ("catchment", "site", "station", "reservoir"),
    "replicate": ("replicate", "member", "realization", "realisation", "ensemble"),
    "time": ("time", "date"),
}
_SAME_UNITS = {"mm": ("mm", "mm/day", "mm/d", "mm d-1", "mm day-1"), "degC": ("degC", "celsius")}


def read_replicates(path: Path) -> xr.Dataset:
    """Series by (catchment, replicate, time). `catchments` names any that the file does."""
    try:
        data = _from_netcdf(path) if is_netcdf(path) else _from_csv(path)
        _check(data)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise StorageError(f"{path}: {error.strerror or error}. Give a readable file.") from None
    except StorageError as error:
        raise StorageError(f"{path}: {error}") from None
    names = [str(name) for name in data["catchment"].values] if "catchment" in data.coords else []
    series = {
        n: (tuple(_AXES), v.values.astype(float), {"units": SERIES[str(n)]})
        for n, v in data.items()
    }
    about = {"source": path.name, "sha256": digest, "catchments": names}
    return xr.Dataset(series, {"time": data["time"].values.astype("datetime64[s]")}, about)


def _roles(names: Any) -> dict[str, str]:
    """The axis that each of some names stands for, the first for each."""
    lowered = {str(name).strip().lower(): name for name in names}
    found = {axis: [lowered[n] for n in words if n in lowered] for axis, words in _AXES.items()}
    return {matches[0]: axis for axis, matches in found.items() if matches}


def _from_netcdf(path: Path) -> xr.Dataset:
    with open_netcdf(path, MOST_VALUES) as data:
        if f"catchment{LABEL}" in data.coords:  # as exported
            data = data.assign_coords(catchment=data[f"catchment{LABEL}"].variable)
        if "rain" not in data:
            raise StorageError(f"it has no variable named rain, only {', '.join(map(str, data))}.")
        roles, kept = _roles(data["rain"].dims), [name for name in SERIES if name in data]
        spare = [dim for dim in data["rain"].dims if dim not in roles]
        if "time" not in roles.values() or any(data.sizes[dim] > 1 for dim in spare):
            raise StorageError(
                f"rain lies along {', '.join(map(str, data['rain'].dims))}. Give it time, "
                "replicate and perhaps catchment."
            )
        _check_size(data["rain"].size)
        for name in kept:
            if odd := [dim for dim in data[name].dims if dim not in data["rain"].dims]:
                raise StorageError(f"{name} lies along {odd[0]}, and rain does not. Remove that.")
            if (units := data[name].attrs.get("units", SERIES[name])) not in _SAME_UNITS[
                SERIES[name]
            ]:
                raise StorageError(f"{name} is in {units}. Convert it to {SERIES[name]}.")
        chosen = data[kept].drop_vars(set(data.coords) - set(roles), errors="ignore")
        chosen = chosen.squeeze(spare, drop=True).rename(roles)
        if chosen["time"].dtype.kind != "M":
            raise StorageError("its times are not dates of the Gregorian calendar. Convert them.")
        check_written(chosen["time"].variable)
        # A gap in the last replicate shows a file that was never finished, at little cost.
        last = chosen.isel({dim: slice(-1, None) for dim in chosen.dims if dim != "time"})
        _check(_as_cubes(last), chosen.sizes.get("replicate", 1))
        return _as_cubes(chosen)


def _as_cubes(data: xr.Dataset) -> xr.Dataset:
    (data,) = xr.broadcast(data.expand_dims([axis for axis in _AXES if axis not in data.dims]))
    return data.transpose(*_AXES).sortby("time").load()


def _check_csv(path: Path) -> None:
    """Measure it without holding it."""
    if path.stat().st_size > MOST_CSV_BYTES:
        raise StorageError(f"it passes the limit of {MOST_CSV_BYTES / 1e9:g} GB. Give netCDF.")
    size, columns, rain_columns = TextSize(), 0, 1
    with path.open("rb") as file:
        for part in size.parts(file):
            if not columns:
                header = re.split(b"[\r\n]", part, maxsplit=1)[0].lower()
                columns = max(map(header.count, b",;\t")) + 1
                if b"rain" not in re.findall(rb"\w+", header):
                    rain_columns = max(columns - len(_AXES), 1)
            if columns > MOST_COLUMNS:
                problem = f"it passes the limit of {MOST_COLUMNS:,} columns"
                raise StorageError(f"{problem}. Give fewer replicates, or netCDF.")
            if (size.lines - 1) * rain_columns > MOST_VALUES:
                raise StorageError(
                    f"it passes the limit of {MOST_VALUES:,} days of rain. Give fewer."
                )
    check_padding(size.lines, columns, size.bytes)


def _from_csv(path: Path) -> xr.Dataset:
    """With a row for each replicate and day, or else a column of rain for each replicate."""
    _check_csv(path)
    encoding = decode(path.read_bytes()).encoding  # which takes less memory than the table will
    try:
        with path.open(encoding=encoding) as file:
            form = {"sep": max(",;\t", key=file.readline().count), "encoding": encoding}
        roles = _roles(pd.read_csv(path, nrows=0, **form).columns)
        table = pd.read_csv(path, dtype=dict.fromkeys(roles, "category"), **form)
    except ValueError as error:
        raise StorageError(f"cannot be read ({str(error).strip()}). Give CSV, or netCDF.") from None
    is_blank = table.isna()  # a spreadsheet leaves empty columns and last rows
    unnamed = table.columns.str.startswith("Unnamed: ") & is_blank.all()
    last = len(np.trim_zeros(~is_blank.all(axis=1).to_numpy(), "b"))
    table = table.iloc[:last, ~unnamed.to_numpy()] if last < len(table) or unnamed.any() else table
    if "time" not in roles.values() or table.empty:
        raise StorageError(
            "it has no rows under a column named time or date. Put its header on the first line."
        )
    axes = {axis: _axis(table[name], axis) for name, axis in roles.items()}
    columns = {str(name).strip().lower(): name for name in table if name not in roles}
    if "rain" in columns:
        series = {name: _numbers(table, [columns[name]]) for name in SERIES if name in columns}
    elif "replicate" in axes or not columns:
        raise StorageError("it has no column named rain. Add one, in mm.")
    else:
        series = {"rain": _numbers(table, [name for name in table if name not in roles])}
    shape = [len(axes[axis][0]) if axis in axes else 1 for axis in _AXES]
    places = [axes[axis][1] if axis in axes else np.zeros(len(table), int) for axis in _AXES]
    _check_size(int(np.prod(shape, dtype=float)) * series["rain"].shape[1])
    order = np.ravel_multi_index(places, shape)
    if (twice := pd.Index(order).duplicated()).any():
        raise StorageError(
            f"line {twice.argmax() + 2} repeats an earlier day. Give a replicate column."
        )
    if len(order) < math.prod(shape):
        absent = np.argmax(np.append(np.sort(order), -1) != np.arange(len(order) + 1))
        _, replicate, day = np.unravel_index(absent, shape)
        raise StorageError(
            f"replicate number {replicate + 1} has no row for {str(axes['time'][0][day])[:-9]}. "
            "Give a true value for every day."
        )
    data = {}
    for name, values in series.items():
        cube = np.full([*shape, values.shape[1]], np.nan)
        cube[tuple(places)] = values
        data[name] = tuple(_AXES), cube.swapaxes(2, 3).reshape(shape[0], -1, shape[2])
    coords = {axis: labels for axis, (labels, _) in axes.items() if axis != "replicate"}
    return xr.Dataset(data, coords)


def _axis(column: pd.Series, axis: str) -> tuple[np.ndarray, np.ndarray]:
    """Its labels, and each row's place among them. Times are sorted; the rest keep their order."""
    if (blank := column.isna()).any():
        raise StorageError(f"line {blank.argmax() + 2} has no {axis}. Give one.")
    places, labels = pd.factorize(column)
    if (too_long := labels.astype(str).str.len() > _LONGEST_LABEL).any():
        line = np.argmax(too_long[places]) + 2
        raise StorageError(
            f"line {line} has a {axis} of over {_LONGEST_LABEL} letters. Correct it."
        )
    texts = np.array(labels, dtype=str)
    if axis != "time":
        return texts, places
    is_iso = pd.Series(texts).str.fullmatch(r"\s*\d{4,7}-\d\d-\d\d([T ][\d:]+)?\s*").to_numpy()
    try:
        if not is_iso.all():
            raise ValueError(
                f"line {np.argmax(places == is_iso.argmin()) + 2} has '{texts[is_iso.argmin()]}'"
            )
        times, order = np.unique(np.char.strip(texts).astype("datetime64[s]"), return_inverse=True)
    except ValueError as error:
        raise StorageError(f"{error}. Write dates as 2001-01-31.") from None
    return times, order[places]


def _numbers(table: pd.DataFrame, names: list[Any]) -> np.ndarray:
    values = table[names].apply(pd.to_numeric, errors="coerce").to_numpy(float)
    if np.isnan(values).any():
        row, column = np.unravel_index(np.isnan(values).argmax(), values.shape)
        raise StorageError(
            f"line {row + 2} has no number under '{names[column]}'. Replicates may have no gaps."
        )
    return values


def _check_size(values: int) -> None:
    if values > MOST_VALUES:
        raise StorageError(
            f"{values:,} days of rain pass the limit of {MOST_VALUES:,}. Give fewer."
        )


def _check(data: xr.Dataset, first_replicate: int = 1) -> None:
    times = data["time"].values.astype("datetime64[s]")
    if len(odd := np.flatnonzero(np.diff(times) != np.timedelta64(1, "D"))):
        raise StorageError(
            f"{times[odd[0] + 1]} follows {times[odd[0]]}. Give every day once, leap days too."
        )
    for name, series in data.items():
        least = -100 if name == "temperature" else 0
        if (bad := ~(series.values >= least) | np.isinf(series.values)).any():
            site, replicate, day = np.unravel_index(bad.argmax(), bad.shape)
            raise StorageError(
                f"{name} is {series.values[site, replicate, day]:g} on {str(times[day])[:-9]} in "
                f"replicate number {replicate + first_replicate}. Give a true value for every day."
            )
