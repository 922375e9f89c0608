"""What the attributes of a netCDF variable say of it, by the CF conventions."""

import numpy as np
import xarray as xr

from gilgai.storage.records.parsing.heights import height_in

_CMIP_WINDS, _CMIP_WIND_HEIGHT = {"sfcwind", "uas", "vas"}, 10.0  # m
_SCREEN_HEIGHT = 2.0  # m; that of thermometers
_HEIGHTS = ("height", "heightAboveGround")


def height_of(name: str, data: xr.Dataset) -> float | None:
    """A variable's height in metres. Its own attributes and name outrank a shared coordinate."""
    variable = data.variables[name]
    if "height" in variable.attrs:
        return _metres(variable.attrs["height"], "m")
    if named := height_in(name) or height_in(str(variable.attrs.get("long_name", ""))):
        return named
    own = str(variable.encoding.get("coordinates", variable.attrs.get("coordinates", ""))).split()
    heights = [
        _metres(other.values, other.attrs.get("units", "m"))
        for key, other in sorted(data.variables.items(), key=lambda item: item[0] not in own)
        if other.size == 1 and (key in _HEIGHTS or other.attrs.get("standard_name") == "height")
    ]
    height = heights[0] if heights else None
    # Where CMIP's files are merged, the one height that survives may be the thermometer's.
    has_thermometer = any(str(other).startswith("tas") for other in data.data_vars)
    is_doubtful = height is None or (has_thermometer and height <= _SCREEN_HEIGHT)
    if name.lower() in _CMIP_WINDS and is_doubtful:
        return _CMIP_WIND_HEIGHT
    return height


def _metres(value: object, units: object) -> float | None:
    """From a number with its units, or from text such as "10 m"."""
    values = np.ravel(np.asarray(value))
    if values.size != 1:
        return None
    text = f"{values[0]:g}" if values.dtype.kind in "fiu" else str(values[0])
    return height_in(text) or height_in(f"{text} {units}")
