"""From a zone's numbers to the kernel's rows."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Model
from gilgai.ensemble.surface.numbers import NUMBERS
from gilgai.ensemble.surface.weather_steps import WeatherSteps, canopy_lengths
from gilgai.ensemble.timeseries.record import Location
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


def zone_shares(model: Model, steps: WeatherSteps, values: Values) -> Any:
    return model.zone_shares(values) if model.input_zones else steps.band_shares(values)


def _rise(own: Values, location: Location) -> Any:
    return own["elevation"] - (location.elevation or 0.0) if "elevation" in own else 0.0


def _rain_factor(own: Values, location: Location) -> Floats:
    return own["rain_multiplier"] * np.maximum(1 + own["rain_gradient"] * _rise(own, location), 0)


def mean_rain_factor(model: Model, values: Values, location: Location) -> Any:
    """Each member's precipitation over the whole area, as a multiple of the recorded rain."""
    if (steps := model.weather_steps) is None:
        return 1.0
    factors = (_rain_factor(steps.own(zone, values), location) for zone in steps.zone_names)
    return sum(s * f for s, f in zip(zone_shares(model, steps, values), factors, strict=True))


def _facing(own: Values, location: Location) -> dict[str, Any]:
    """Where on the globe flat ground is parallel to the slope."""
    latitude = np.radians(location.latitude or 0.0)
    slope, aspect = np.radians(own["slope"]), np.radians(own["aspect"])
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


def _wind_profile(own: Values, height: Any) -> Any:
    displacement, roughness = canopy_lengths(own)
    return np.log((height - displacement) / roughness)


def _transfer(own: Values) -> Any:
    """A canopy's aerodynamic conductance in a given wind over grass, but for a constant factor."""
    top, grass = own["canopy_height"], _TYPICAL["canopy_height"]
    friction = _wind_profile(_GRASS, top + _BLENDING) / _wind_profile(own, top + _BLENDING)
    # The roughness length for heat and vapour is a tenth of that for momentum.
    return friction / (_wind_profile(own, top + _SCREEN - grass) + np.log(10))


def zone_rows(stated: Values, location: Location, step: int) -> dict[str, Any]:
    """The kernel's `PARAMETER` rows, but for `share`. Unused steps get typical numbers."""
    own: dict[str, Any] = {**_TYPICAL, **stated}
    days, rise, base = step / DAY, _rise(own, location), location.elevation or 0.0
    band, snow = np.maximum(own["snow_band"], _NARROWEST_BAND), _SCREEN / own["snow_roughness"]
    return {
        **own,
        **_facing(own, location),
        "rain_factor": _rain_factor(own, location),
        "cooling": own["lapse_rate"] * rise,
        "dew_point_fall": own["dew_point_lapse_rate"] * rise,
        "pressure_ratio": standard_pressure(base + rise) / standard_pressure(base),
        "wind_ratio": _wind_profile(_GRASS, _SCREEN) / _wind_profile(_GRASS, own["wind_height"]),
        "clear_sky": clear_sky(location),
        "canopy_exchange": _transfer(own) / _transfer(_GRASS) / GRASS_RESISTANCE,
        "surface_resistance": own["stomatal_resistance"] / (0.5 * own["leaf_area_index"]),
        "drip_rate": own["drip_rate"] * days,
        "per_storm_intensity": 1 / (own["storm_intensity"] * days),
        "all_rain_above": own["snow_temperature"] + band / 2,
        "per_snow_band": 1 / band,
        "melt_rate": own["melt_factor"] * days,
        "refreeze_rate": own["refreeze_ratio"] * own["melt_factor"] * days,
        "snow_exchange": _KARMAN**2 / (np.log(snow) * np.log(10 * snow)),
        "freshness_kept": np.exp(-days / own["albedo_decay_time"]),
    }
