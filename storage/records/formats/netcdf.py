"""Opening netCDF files, within limits on what they or zarr stores declare.

Parts that were never written take no room, so a tiny file may declare an array of any size.
"""

import contextlib
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError

LABEL = "_label"  # ends the name of a variable that names the places along a dimension
_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", b"\x89HDF")
MOST_CHUNK_BYTES = 250_000_000  # a chunk is unpacked whole, however little of it is read
MOST_TEXTS = 2_000_000  # in a variable; xarray reads these as it opens the file
_CHUNKS_AT_ONCE = 4096
_REMEDY = "Save only the place, period and variables that are needed."


def is_netcdf(path: Path) -> bool:
    with path.open("rb") as file:
        return file.read(4) in _SIGNATURES


@contextlib.contextmanager
def open_netcdf(path: Path, longest: int) -> Iterator[xr.Dataset]:
    """Lazily, axes included. `longest` is the limit on a dimension."""
    seconds = xr.coders.CFDatetimeCoder(time_unit="s")  # reaches beyond the year 2262
    try:
        check_netcdf(path, longest)
        with xr.open_dataset(
            path,
            engine="netcdf4",
            decode_times=seconds,
            decode_timedelta=False,
            create_default_indexes=False,
        ) as data:
            yield data
    except StorageError:
        raise
    except (OSError, ValueError, RuntimeError, OverflowError) as error:
        raise StorageError(f"this netCDF file cannot be read ({error}). Fetch it again.") from None


def check_netcdf(path: Path, longest: int) -> None:
    import netCDF4

    with netCDF4.Dataset(path) as file:
        for name, variable in file.variables.items():
            chunk = variable.chunking()
            value_bytes = None if variable.dtype is str else variable.dtype.itemsize
            chunk = chunk if isinstance(chunk, list) else []
            check_declared(name, variable.shape, chunk, value_bytes, longest)


def check_declared(
    name: str, shape: Sequence[int], chunk: Sequence[int], value_bytes: int | None, longest: int
) -> None:
    """`value_bytes` is None for text, and `longest` is the limit on a dimension."""
    if max(shape, default=0) > longest:
        problem = f"{name} has a dimension of {max(shape):,}, past the limit of {longest:,}"
        raise StorageError(f"{problem}. {_REMEDY}")
    if value_bytes is None and math.prod(shape) > MOST_TEXTS:
        problem = f"{name} holds {math.prod(shape):,} texts, past the limit of {MOST_TEXTS:,}"
        raise StorageError(f"{problem}. {_REMEDY}")
    if (size := math.prod(chunk) * (value_bytes or 16)) > MOST_CHUNK_BYTES:
        raise StorageError(
            f"{name} is stored in chunks of {size / 1e6:,.0f} MB, past the limit of "
            f"{MOST_CHUNK_BYTES / 1e6:,.0f} MB. Save it with smaller chunks."
        )


def check_written(times: xr.Variable) -> None:
    """See that a long time axis has its ends, before memory is spent on what lies along it."""
    if times.size > 100_000:
        for pair in (times[:2].values, times[-2:].values):
            if pair[0] == pair[1] or (pair != pair).any():
                raise StorageError(
                    f"it declares {times.size:,} times, but the first or last are blank or "
                    "repeated. Save it again, with one time for each step."
                )


def read_along(variable: xr.Variable, dim: object) -> NDArray[np.generic]:
    """All its values. HDF5 takes kilobytes for each chunk in one read, and one may hold a step."""
    chunk = variable.encoding.get("preferred_chunks", {}).get(dim)
    if not chunk or not variable.size:
        return variable.values
    axis, length = variable.dims.index(dim), chunk * _CHUNKS_AT_ONCE
    firsts = range(0, variable.shape[axis], length)
    parts = [variable.isel({dim: slice(first, first + length)}).values for first in firsts]
    return parts[0] if len(parts) == 1 else np.concatenate(parts, axis)
