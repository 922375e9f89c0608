"""Results and records as CSV or netCDF."""

import contextlib
import math
import uuid
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, TextIO

import numpy as np
import pandas as pd
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.netcdf import write_netcdf

_ROWS_AT_ONCE = 2**19
_FORMULA_STARTS = ("=", "+", "-", "@", "\t", "\r")


@contextlib.contextmanager
def replacing_file(path: Path) -> Iterator[Path]:
    """Where to write a file, so that it appears whole or not at all."""
    partial = path.parent / f".{uuid.uuid4().hex}.partial"
    try:
        if path.is_dir():
            raise StorageError(f"{path}: this is a folder; give a file's name")
        try:
            partial.touch()
        except OSError as error:
            raise StorageError(
                f"{path}: {error.strerror}; choose a folder you can write in"
            ) from None
        yield partial
        partial.replace(path)
    finally:
        with contextlib.suppress(OSError):
            partial.unlink()


@contextlib.contextmanager
def replacing(path: Path) -> Iterator[TextIO]:
    """The same for text."""
    with replacing_file(path) as partial, partial.open("w", encoding="utf-8", newline="") as file:
        yield file


def write_table(table: xr.Dataset, path: Path) -> int:
    """In the format that the name ends with. Returns the rows, or the values of a variable."""
    if path.suffix.lower() != ".nc":
        return write_csv(table, path)
    with replacing_file(path) as partial:
        write_netcdf(table, partial)
    return max(variable.size for variable in table.data_vars.values())


def choose_columns(study: xr.Dataset, variables: Sequence[str]) -> list[str]:
    """The variables of one table: those asked for, or all that are shaped like the main one."""
    for name in variables:
        if name not in study.data_vars:
            known = ", ".join(sorted(map(str, study.data_vars)))
            raise StorageError(f"--variable: the study has no '{name}'; use one of: {known}")
    if variables:
        widest = max((study[name].dims for name in variables), key=len)
        if odd := [name for name in variables if not set(study[name].dims) <= set(widest)]:
            raise StorageError(f"--variable: '{odd[0]}' does not fit one table; export it alone")
        return list(dict.fromkeys(variables))
    main = study.attrs["main_variable"]
    dims = set(study[main].dims)
    alike = [
        name
        for name in map(str, study.data_vars)
        if set(study[name].dims) == dims or (name == "status" and set(study[name].dims) <= dims)
    ]
    return alike if main == "status" else list(dict.fromkeys([main, *alike]))


def write_csv(table: xr.Dataset, path: Path) -> int:
    """Write a row for each combination of the dimensions, in bounded memory. Returns the rows."""
    if path.suffix.lower() != ".csv":
        raise StorageError(f"{path}: end the name with .csv, or with .nc for netCDF")
    dims = list(max((variable.dims for variable in table.data_vars.values()), key=lambda d: len(d)))
    labels = [name for name in table.coords if name not in dims]
    columns = [*dims, *labels, *table.data_vars]
    units = {name: _time_unit(table[name].values) for name in dims if table[name].dtype.kind == "M"}
    with replacing(path) as file:
        file.write(",".join(map(str, columns)) + "\n")
        for part in _parts(table, dims):
            sizes = {dim: part.sizes[dim] for dim in dims}
            cells = {name: _cells(part[name].variable, units.get(name)) for name in columns}
            frame = pd.DataFrame(
                {name: v.set_dims(sizes).values.ravel() for name, v in cells.items()}
            )
            frame.to_csv(file, header=False, index=False, lineterminator="\n")
    return math.prod(table.sizes[dim] for dim in dims)


def _parts(table: xr.Dataset, dims: Sequence[Any]) -> Iterator[xr.Dataset]:
    inner = math.prod(table.sizes[dim] for dim in dims[1:])
    length = max(_ROWS_AT_ONCE // inner, 1)
    for first in range(0, table.sizes[dims[0]], length):
        part = table.isel({dims[0]: slice(first, first + length)})
        yield from _parts(part, dims[1:]) if inner > _ROWS_AT_ONCE else [part]


def _time_unit(times: Any) -> str:
    seconds = times.astype("datetime64[s]").astype(np.int64)
    return "s" if (seconds % 60).any() else "m" if (seconds % 86400).any() else "D"


def _cells(variable: xr.Variable, time_unit: Any) -> xr.Variable:
    values = variable.values
    if variable.attrs.get("role") == "parameter" and "flag_meanings" in variable.attrs:
        names = np.array([*variable.attrs["flag_meanings"].split(), ""], dtype=object)
        values = np.asarray(names[np.nan_to_num(values, nan=-1).astype(int)], dtype=object)
    elif time_unit:
        values = np.datetime_as_string(values, unit=time_unit)
    elif values.dtype.kind in "OUT":  # a spreadsheet must not take a name for a formula
        texts = ["'" * text.lstrip(" ").startswith(_FORMULA_STARTS) + text for text in values.flat]
        values = np.array(texts, dtype=object).reshape(values.shape)
    return xr.Variable(variable.dims, values)
