"""From a zone's numbers to the kernel's rows."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.settings import Location
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.surface.numbers import NUMBERS
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.penman_monteith import GRASS_RESISTANCE

_TYPICAL = {name: about.typical for name, about in NUMBERS.items() if about.typical is not None}
_GRASS: Any = {"canopy_height": _TYPICAL["canopy_height"]}
_KARMAN = 0.41
_SCREEN = 2.0  # m above the ground at which a station measures the air over grass
_BLENDING = 100.0  # m above a canopy at which the wind is taken not to feel what is below
_NARROWEST_BAND = 1e-9  # K


def standard_pressure(elevation: Any) -> Any:
    """kPa (FAO-56, equation 7)."""
    return 101.3 * (1 - 0.0065 * elevation / 293) ** 5.26


def clear_sky(location: Location) -> float:
    """The share of sunlight that a clear sky lets through (FAO-56, equation 37)."""
    return 0.75 + 2e-5 * (location.elevation or 0.0)


def canopy_lengths(zone: Values) -> tuple[Floats, Floats]:
    """The displacement height and the roughness length for momentum, m."""
    height = zone["canopy_height"]
    displacement = zone.get("displacement_height", 2 / 3 * height)
    return displacement, zone.get("roughness_length", 0.123 * height)


def _rise(zone: Values, location: Location) -> Any:
    return zone["elevation"] - (location.elevation or 0.0) if "elevation" in zone else 0.0


def rain_factor(zone: Values, location: Location) -> Floats:
    with_height = 1 + zone["rain_gradient"] * _rise(zone, location)
    return zone["rain_multiplier"] * np.maximum(with_height, 0)


def _facing(zone: Values, location: Location) -> dict[str, Any]:
    """Where on the globe flat ground is parallel to the slope."""
    latitude = np.radians(location.latitude or 0.0)
    slope, aspect = np.radians(zone["slope"]), np.radians(zone["aspect"])
    up, north, east = np.cos(slope), np.sin(slope) * np.cos(aspect), np.sin(slope) * np.sin(aspect)
    meridian = np.cos(latitude) * up - np.sin(latitude) * north
    noon = np.arctan2(-east, meridian)
    return {
        "sky_view": (1 + up) / 2,
        "sin_latitude": np.sin(latitude) * up + np.cos(latitude) * north,
        "cos_latitude": np.hypot(east, meridian),
        "noon": noon,
        "sin_noon": np.sin(noon),
        "cos_noon": np.cos(noon),
    }


def _wind_profile(zone: Values, height: Any) -> Any:
    displacement, roughness = canopy_lengths(zone)
    return np.log((height - displacement) / roughness)


def wind_ratio(height: Any) -> Any:
    """The wind at 2 m over grass, as a multiple of that at a height (FAO-56, equation 47)."""
    return _wind_profile(_GRASS, _SCREEN) / _wind_profile(_GRASS, height)


def _transfer(zone: Values) -> Any:
    """A canopy's aerodynamic conductance in a given wind over grass, but for a constant factor."""
    top, grass = zone["canopy_height"], _TYPICAL["canopy_height"]
    friction = _wind_profile(_GRASS, top + _BLENDING) / _wind_profile(zone, top + _BLENDING)
    # The roughness length for heat and vapour is a tenth of that for momentum.
    return friction / (_wind_profile(zone, top + _SCREEN - grass) + np.log(10))


def zone_rows(stated: Values, location: Location, step: int) -> dict[str, Any]:
    """The kernel's `PARAMETER` rows, but for `share`. Unused steps get typical numbers."""
    zone: dict[str, Any] = {**_TYPICAL, **stated}
    days, rise, base = step / DAY, _rise(zone, location), location.elevation or 0.0
    band, snow = np.maximum(zone["snow_band"], _NARROWEST_BAND), _SCREEN / zone["snow_roughness"]
    return {
        **zone,
        **_facing(zone, location),
        "rain_factor": rain_factor(zone, location),
        "cooling": zone["lapse_rate"] * rise,
        "dew_point_fall": zone["dew_point_lapse_rate"] * rise,
        "pressure_ratio": standard_pressure(base + rise) / standard_pressure(base),
        "wind_ratio": wind_ratio(location.wind_height or zone["wind_height"]),
        "clear_sky": clear_sky(location),
        "canopy_exchange": _transfer(zone) / _transfer(_GRASS) / GRASS_RESISTANCE,
        "surface_resistance": zone["stomatal_resistance"] / (0.5 * zone["leaf_area_index"]),
        "drip_rate": zone["drip_rate"] * days,
        "per_storm_intensity": 1 / (zone["storm_intensity"] * days),
        "all_rain_above": zone["snow_temperature"] + band / 2,
        "per_snow_band": 1 / band,
        "melt_rate": zone["melt_factor"] * days,
        "refreeze_rate": zone["refreeze_ratio"] * zone["melt_factor"] * days,
        "snow_exchange": _KARMAN**2 / (np.log(snow) * np.log(10 * snow)),
        "freshness_kept": np.exp(-days / zone["albedo_decay_time"]),
    }
