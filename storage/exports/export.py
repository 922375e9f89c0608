"""Results and records as files, in the format that a name ends with."""

from collections.abc import Sequence
from pathlib import Path

import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.exports.csv_table import write_csv
from gilgai.storage.exports.excel import SheetTooSmallError, write_excel
from gilgai.storage.exports.netcdf import write_netcdf
from gilgai.storage.exports.output import NO_SOURCES, replacing_file
from gilgai.storage.exports.parquet import write_parquet
from gilgai.storage.exports.rows import Rows
from gilgai.storage.store.sources import Sources

_WRITERS = {"csv": write_csv, "xlsx": write_excel, "parquet": write_parquet, "nc": write_netcdf}


def format_of(path: Path) -> str:
    if (ending := path.suffix.lower()[1:]) not in _WRITERS:
        raise StorageError(f"{path}: end the name with .csv, .xlsx, .parquet, or .nc for netCDF")
    return ending


def write_table(table: xr.Dataset, path: Path, sources: Sources = NO_SOURCES) -> int:
    """In bounded memory. Returns the rows, which for netCDF are the values of a variable."""
    write = _WRITERS[format_of(path)]
    with replacing_file(path, sources) as partial:
        try:
            write(table, partial)
        except SheetTooSmallError as error:
            raise StorageError(f"{path}: {error}") from None
    return Rows(table).count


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
