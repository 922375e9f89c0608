"""What the attributes of a netCDF variable say of it, by the CF conventions."""

import re
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gilgai.storage.errors import model_calendar
from gilgai.storage.records.parsing.heights import height_in

# The standard names of each variable, and of the parts that some can be made from.
_STANDARD_NAMES = {
    "rain": "precipitation_amount precipitation_flux lwe_thickness_of_precipitation_amount "
    "lwe_precipitation_rate",
    "liquid_rain": "rainfall_amount rainfall_flux rainfall_rate thickness_of_rainfall_amount",
    "snowfall": "snowfall_amount snowfall_flux lwe_snowfall_rate lwe_thickness_of_snowfall_amount",
    "pet": "water_potential_evaporation_amount water_potential_evaporation_flux",
    "flow": "water_volume_transport_in_river_channel",
    "temperature": "air_temperature",
    "dew_point": "dew_point_temperature",
    "relative_humidity": "relative_humidity",
    "vapour_pressure": "water_vapor_partial_pressure_in_air water_vapor_pressure",
    "pressure": "surface_air_pressure air_pressure",
    "wind": "wind_speed",
    "eastward_wind": "eastward_wind x_wind",
    "northward_wind": "northward_wind y_wind",
    "solar_radiation": "surface_downwelling_shortwave_flux_in_air "
    "surface_downwelling_shortwave_flux "
    "integral_wrt_time_of_surface_downwelling_shortwave_flux_in_air",
    "net_radiation": "surface_net_downward_radiative_flux",
    "soil_water": "mass_content_of_water_in_soil lwe_thickness_of_soil_moisture_content",
    "water_table_depth": "water_table_depth",
    "water_content": "volume_fraction_of_condensed_water_in_soil",
}
_MEANINGS = {name: role for role, names in _STANDARD_NAMES.items() for name in names.split()}
_CALENDARS = {"360_day": "360-day", "all_leap": "366-day"}  # of days that never were
_CMIP_WINDS, _CMIP_WIND_HEIGHT = {"sfcwind", "uas", "vas"}, 10.0  # m
_SCREEN_HEIGHT = 2.0  # m; that of thermometers
_HEIGHTS = ("height", "heightAboveGround")


def meaning_of(name: str, attrs: Mapping[Any, Any]) -> str | None:
    """What a standard name means: None if it is unknown, and "" for an extreme that is not read."""
    meaning = _MEANINGS.get(str(attrs.get("standard_name", "")).strip())
    if meaning in (None, "rain", "liquid_rain", "snowfall", "pet", "flow"):
        return meaning
    label = re.sub(r"\d[ _-]?min", "", f"{name} {attrs.get('long_name', '')}".lower())
    extremes = re.findall(r"time: *(max|min)imum", str(attrs.get("cell_methods", "")))
    extremes = extremes or re.findall(r"(max|min)(?:imum|t|temp)?(?![a-z])", label)
    if len({*extremes}) != 1:  # a mean may be "of max and min"
        return meaning
    return f"t{extremes[0]}" if meaning == "temperature" else ""


def real_dates(times: NDArray[Any]) -> NDArray[Any]:
    """Dates of a model's calendar as real ones. A year of 365 days then lacks 29 February."""
    calendar = getattr(times[0], "calendar", None) if len(times) else None
    if calendar is None:
        return times
    if calendar in _CALENDARS:
        raise model_calendar(_CALENDARS[calendar])
    return np.array([time.isoformat() for time in times], "datetime64[s]")


def heights_of(data: xr.Dataset, names: Iterable[str]) -> dict[str, float | None]:
    """In metres. A variable's own attributes and name outrank a coordinate that all may share."""
    shared = {
        str(name): _metres(variable.values, variable.attrs.get("units", "m"))
        for name, variable in data.variables.items()
        if variable.size == 1
        and (name in _HEIGHTS or variable.attrs.get("standard_name") == "height")
    }
    has_thermometer = any(str(name).startswith("tas") for name in data.data_vars)

    def height_of(name: str) -> float | None:
        variable = data.variables[name]
        if "height" in variable.attrs:
            return _metres(variable.attrs["height"], "m")
        if named := height_in(name) or height_in(str(variable.attrs.get("long_name", ""))):
            return named
        own = str(variable.encoding.get("coordinates", variable.attrs.get("coordinates"))).split()
        height = next((shared[key] for key in [*own, *shared] if key in shared), None)
        # Where CMIP's files are merged, the one height that survives may be the thermometer's.
        is_doubtful = height is None or (has_thermometer and height <= _SCREEN_HEIGHT)
        return _CMIP_WIND_HEIGHT if name.lower() in _CMIP_WINDS and is_doubtful else height

    return {name: height_of(name) for name in names}


def _metres(value: object, units: object) -> float | None:
    """From a number with its units, or from text such as "10 m"."""
    values = np.ravel(np.asarray(value))
    if values.size != 1:
        return None
    text = f"{values[0]:g}" if values.dtype.kind in "fiu" else str(values[0])
    return height_in(text) or height_in(f"{text} {units}")
