"""Reading replicates of daily weather that were made elsewhere, from CSV, Excel or netCDF."""

import hashlib
from pathlib import Path

import numpy as np
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.formats.netcdf import LABEL, check_written, is_netcdf, open_netcdf
from gilgai.storage.records.replicates.cubes import (
    AXES,
    MOST_VALUES,
    SERIES,
    axis_roles,
    check_size,
)
from gilgai.storage.records.replicates.tables import from_table

_SAME_UNITS = {"mm": ("mm", "mm/day", "mm/d", "mm d-1", "mm day-1"), "degC": ("degC", "celsius")}


def read_replicates(path: Path) -> xr.Dataset:
    """Series by (catchment, replicate, time). `catchments` names any that the file does."""
    try:
        data = _from_netcdf(path) if is_netcdf(path) else from_table(path)
        _check(data)
        with path.open("rb") as file:
            digest = hashlib.file_digest(file, "sha256").hexdigest()
    except OSError as error:
        raise StorageError(f"{path}: {error.strerror or error}. Give a readable file.") from None
    except StorageError as error:
        raise StorageError(f"{path}: {error}") from None
    names = [str(name) for name in data["catchment"].values] if "catchment" in data.coords else []
    series = {
        n: (tuple(AXES), v.values.astype(float), {"units": SERIES[str(n)]}) for n, v in data.items()
    }
    about = {"source": path.name, "sha256": digest, "catchments": names}
    return xr.Dataset(series, {"time": data["time"].values.astype("datetime64[s]")}, about)


def _from_netcdf(path: Path) -> xr.Dataset:
    with open_netcdf(path, MOST_VALUES) as data:
        if f"catchment{LABEL}" in data.coords:  # as exported
            data = data.assign_coords(catchment=data[f"catchment{LABEL}"].variable)
        if "rain" not in data:
            raise StorageError(f"it has no variable named rain, only {', '.join(map(str, data))}.")
        roles, kept = axis_roles(data["rain"].dims), [name for name in SERIES if name in data]
        spare = [dim for dim in data["rain"].dims if dim not in roles]
        if "time" not in roles.values() or any(data.sizes[dim] > 1 for dim in spare):
            raise StorageError(
                f"rain lies along {', '.join(map(str, data['rain'].dims))}. Give it time, "
                "replicate and perhaps catchment."
            )
        check_size(data["rain"].size)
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
    (data,) = xr.broadcast(data.expand_dims([axis for axis in AXES if axis not in data.dims]))
    return data.transpose(*AXES).sortby("time").load()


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
