"""Opening netCDF files, and writing tables of results as CF netCDF."""

import contextlib
import importlib.metadata
import math
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gilgai.storage.arrays import as_numbers
from gilgai.storage.errors import StorageError

_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
_VALUES_AT_ONCE = 2**23
_UDUNITS = {"ML": "1000 m3", "ML/year": "1000 m3/year"}


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


@contextlib.contextmanager
def open_netcdf(path: Path) -> Iterator[xr.Dataset]:
    seconds = xr.coders.CFDatetimeCoder(time_unit="s")  # reaches beyond the year 2262
    try:
        with xr.open_dataset(
            path, engine="netcdf4", decode_times=seconds, decode_timedelta=False
        ) as data:
            yield data
    except StorageError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        raise StorageError(f"this netCDF file cannot be read ({error}). Fetch it again.") from None


def write_netcdf(table: xr.Dataset, path: Path) -> None:
    """In bounded memory."""
    import netCDF4

    with netCDF4.Dataset(path, "w") as file:
        about = {
            k: v
            for k, v in table.attrs.items()
            if k in ("kind", "recipe", "fingerprint", "warnings")
        }
        source = f"gilgai {importlib.metadata.version('gilgai')}"
        file.setncatts(
            {"Conventions": "CF-1.11", "source": source, **{k: str(v) for k, v in about.items()}}
        )
        for dim, size in table.sizes.items():
            file.createDimension(str(dim), size)
        for name, variable in table.variables.items():
            labels = [str(c) for c in table[name].coords if c not in table.dims]
            beside = {"coordinates": " ".join(labels)} if labels and name in table.data_vars else {}
            _write_variable(file, str(name), variable, beside)


def _write_variable(file: Any, name: str, variable: xr.Variable, beside: dict[str, str]) -> None:
    kind, attrs = variable.dtype.kind, {**variable.attrs, **beside}
    if kind == "M":
        values, times = as_numbers(variable.values, attrs)
        variable, attrs = xr.Variable(variable.dims, values), {**times, "standard_name": "time"}
    if "units" in attrs:
        attrs["units"] = _UDUNITS.get(attrs["units"], attrs["units"])
    if "flag_values" in attrs:
        attrs["flag_values"] = np.array(attrs["flag_values"], variable.dtype)
    is_text, may_lack = kind in "OUT", kind == "f" and variable.dims != (name,)
    stored = file.createVariable(
        name,
        str if is_text else variable.dtype.name,
        variable.dims,
        compression=None if is_text else "zlib",
        complevel=1,
        fill_value=np.nan if may_lack else None,
    )
    stored.setncatts({k: v for k, v in attrs.items() if not (is_text and k == "units")})
    for index in _blocks(variable.shape):
        values = variable[index].values
        stored[index or ...] = values.astype(object) if is_text else values


def _blocks(shape: tuple[int, ...]) -> Iterator[tuple[slice, ...]]:
    if math.prod(shape) <= _VALUES_AT_ONCE:
        yield tuple(slice(None) for _ in shape)
        return
    length = max(_VALUES_AT_ONCE // math.prod(shape[1:]), 1)
    for first in range(0, shape[0], length):
        own = slice(first, min(first + length, shape[0]))
        yield from ((own, *rest) for rest in _blocks(shape[1:]))
