"""Find the gridded variables of a netCDF file or a zarr store, without reading their values."""

import contextlib
import threading
from collections.abc import Collection, Hashable, Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import MOST_STEPS
from gilgai.storage.records.core.wording import listed
from gilgai.storage.records.formats.frames import MOST_GRID_CHUNKS, check_zarr
from gilgai.storage.records.formats.netcdf import check_netcdf, check_written, is_netcdf
from gilgai.storage.records.formats.opening import is_zarr, is_zarr_folder
from gilgai.storage.records.grids.mesh import Mesh, mesh_of, space_axes

_HDF5_LOCK = threading.Lock()  # that library serves one thread at a time
_PLACES = {"lat", "latitude", "lon", "longitude", "area_km2"}  # the boundary states these
# gridMET gives several quantities one name, and tells them apart by a code in their attributes.
_CODED = {
    "air_temperature": {"tmmx": "tmax", "tmmn": "tmin"},
    "relative_humidity": {"rmax": "rmax", "rmin": "rmin"},
    "potential_evapotranspiration": {"etr": "etr"},  # of alfalfa, where `pet` is of grass
}
# Older downloads of ERA5 have the final values and the latest months' side by side, in that order.
RELEASES = "expver"


@dataclass(frozen=True)
class Field:
    """One variable of one file."""

    label: str  # the file's name in the job
    path: Path
    name: str
    mesh: Mesh
    dims: tuple[Hashable, Hashable, Hashable]  # of time, rows and columns
    chunk: tuple[int, int, int]  # as it is stored, in that order
    times: xr.Dataset  # `time` and any `time_bounds`, with the file's attributes and heights
    attrs: dict[Any, Any]

    @property
    def quantity(self) -> str:
        """The name of its means."""
        codes = _CODED.get(self.name, {})
        stated = (str(self.attrs.get(key)) for key in ("standard_name", "long_name"))
        return next((codes[code] for code in stated if code in codes), self.name)


@contextlib.contextmanager
def open_grid(path: Path, is_checked: bool = True) -> Iterator[xr.Dataset]:
    """Lazily, with times as they are stored. Unless it `is_checked`, it is first measured."""
    from zarr.storage import ZipStore

    plain: dict[str, Any] = {"decode_times": False, "create_default_indexes": False, "cache": False}
    try:
        if not is_zarr_folder(path) and is_netcdf(path):
            with _HDF5_LOCK:
                if not is_checked:
                    check_netcdf(path, MOST_STEPS)
                with xr.open_dataset(path, engine="netcdf4", **plain) as data:
                    yield data
        elif is_zarr(path):
            store: Any = path if path.is_dir() else ZipStore(path, mode="r")
            if not is_checked:
                check_zarr(store, MOST_GRID_CHUNKS)
            with xr.open_dataset(store, engine="zarr", consolidated=False, **plain) as data:
                yield data
        else:
            raise StorageError("it is neither netCDF nor zarr. Unpack or convert it.")
    except StorageError:
        raise
    except FileNotFoundError:
        raise StorageError("there is no such file. Check its name and folder.") from None
    except IsADirectoryError:
        raise StorageError('it is a folder. Name its files, as in "rain/*.nc".') from None
    except (OSError, ValueError, KeyError, RuntimeError, TypeError, OverflowError) as error:
        raise StorageError(f"it cannot be read ({error}). Fetch it again.") from None


def fields_of(label: str, path: Path, crs: str | None, wanted: Collection[str]) -> list[Field]:
    """Each variable that has a time and two axes in space, or those of them that are `wanted`."""
    with open_grid(path, is_checked=False) as data:
        timed = {
            str(name): time
            for name, array in data.data_vars.items()
            if array.ndim > 2 and array.dtype.kind in "fiu" and (time := _time_of(data, array))
        }
        if not timed:
            raise StorageError(
                f"none of {listed([*map(str, data.data_vars)])} has an axis of dates and two in "
                "space. Give a grid or, if it is of one place, give it as `file`."
            )
        chosen = [name for name in timed if not wanted or name in wanted]
        return [_field(label, path, data, name, timed[name], crs) for name in chosen]


def _time_of(data: xr.Dataset, array: xr.DataArray) -> Hashable | None:
    dated = [
        name
        for name, axis in data.variables.items()
        if axis.ndim == 1 and axis.dims[0] in array.dims
        if " since " in str(axis.attrs.get("units"))
    ]
    # Beside `valid_time`, `time` is when a forecast began.
    return min(dated, key=lambda name: (name != "valid_time", name not in data.dims), default=None)


def _field(
    label: str, path: Path, data: xr.Dataset, name: str, time: Hashable, crs: str | None
) -> Field:
    variable = data.variables[name]
    if (axes := space_axes(data, variable)) is None:
        raise StorageError(
            f"{name} has no coordinate along each of its rows and columns, so its cells cannot be "
            "placed. Put it on a grid of latitude and longitude, or of x and y with a grid_mapping."
        )
    along_time, along_y, along_x = (data.variables[axis].dims[0] for axis in (time, *axes))
    dims = along_time, along_y, along_x
    for dim, size in variable.sizes.items():
        if dim not in (*dims, RELEASES) and size != 1:
            raise StorageError(
                f"{name} has {size} of {dim}. Save one of them or, if {name} is not needed, list "
                'the others, as in grid = { file = "...", variables = ["rain"] }.'
            )
    mesh = mesh_of(data, variable, axes, crs)
    stored = variable.encoding.get("preferred_chunks") or {variable.dims[-1]: variable.shape[-1]}
    chunk = stored.get(along_time, 1), stored.get(along_y, 1), stored.get(along_x, 1)
    attrs = {key: value for key, value in variable.attrs.items() if key != "grid_mapping"}
    return Field(label, path, name, mesh, dims, chunk, _times(data, variable, time), attrs)


def _times(data: xr.Dataset, variable: xr.Variable, time: Hashable) -> xr.Dataset:
    axis = data.variables[time]
    if not axis.size:
        raise StorageError("it has no dates. Fetch it again.")
    check_written(axis)
    about = {key: value for key, value in axis.attrs.items() if key != "bounds"}
    arrays: dict[str, Any] = {}
    if axis.attrs.get("bounds") in data.variables:
        bounds = data.variables[axis.attrs["bounds"]].transpose(*axis.dims, ...)
        arrays["time_bounds"] = (("time", "bound"), bounds.values, bounds.attrs)
        about["bounds"] = "time_bounds"
    single = {  # such as the height of the wind
        name: ((), np.ravel(each.values)[0], each.attrs)
        for name, each in data.variables.items()
        if name in data.coords and each.size == 1 and {*each.dims} <= {*variable.dims}
        if name not in (time, "time", *_PLACES) and "since" not in str(each.attrs.get("units"))
    }
    attrs = {key: value for key, value in data.attrs.items() if key not in _PLACES}
    raw = xr.Dataset(arrays, {"time": ("time", axis.values, about), **single}, attrs)
    seconds = xr.coders.CFDatetimeCoder(time_unit="s")  # reaches beyond the year 2262
    return xr.decode_cf(raw, decode_times=seconds, decode_timedelta=False).load()
