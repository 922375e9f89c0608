"""The layout of what the weather steps read and write."""

from typing import NamedTuple

from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats

# Each zone has these rows in turn. A rate is per step.
PARAMETER = row_names(
    "share",  # of the area
    "rain_factor",
    "evaporation_multiplier",
    "cooling",  # K, from the record's elevation to the zone's
    "dew_point_fall",
    "pressure_ratio",
    "wind_ratio",  # of wind at 2 m to that recorded
    "clear_sky",  # the share of sunlight that it lets through
    "sky_view",
    "slope",
    "sin_latitude",  # these five are of the place where flat ground is parallel to the slope
    "cos_latitude",
    "noon",  # as an hour angle here
    "sin_noon",
    "cos_noon",
    "albedo",
    "canopy_exchange",  # aerodynamic conductance over wind at 2 m
    "surface_resistance",  # s/m
    "canopy_cover",
    "canopy_capacity",
    "drip_rate",
    "drip_exponent",
    "per_storm_intensity",
    "all_rain_above",  # degC
    "per_snow_band",
    "liquid_capacity",
    "melt_rate",
    "refreeze_rate",
    "melt_temperature",
    "snow_exchange",  # as canopy_exchange
    "fresh_snow_albedo",
    "old_snow_albedo",
    "freshness_kept",
)
# The first three are water in mm. `cold` is the water that would freeze to warm the pack to 0 degC.
STATE = row_names("canopy", "ice", "liquid", "cold", "freshness")
OUTPUT = row_names(
    "precipitation",
    "potential_evaporation",
    "water_to_ground",
    "canopy_evaporation",
    "snowfall",
    "snowmelt",
    "sublimation",
    "evaporation",
    "canopy_water",  # states, from here on
    "snow",
    "storage",
)
# The sun over a span of time. Hour angles are clipped to daylight; each comes with its sine and
# cosine in the next two columns.
SUN = row_names(
    "on_flat",  # W/m2 above the atmosphere
    "per_radian",  # the same, for each unit of the cosine of incidence integrated over hour angle
    "sin_declination",
    "cos_declination",
    "midnights",  # that the span passes
    *(
        f"{part}{angle}"
        for angle in ("start", "end", "rise", "set")
        for part in ("", "sin_", "cos_")
    ),
)


class Inputs(NamedTuple):
    """Each is (steps, members), or (steps, 1) where members share it.

    From `temperature` to `net_radiation` they are means over the span that `sun` describes: the
    step itself, or its whole day.
    """

    rain: Floats  # mm per step
    pet: Floats
    daily_share: Floats  # of a day's evaporation, in each step
    temperature: Floats  # degC
    tmin: Floats
    tmax: Floats
    vapour_pressure: Floats  # kPa
    pressure: Floats
    wind: Floats  # m/s
    solar_radiation: Floats  # W/m2
    net_radiation: Floats
    day_temperature: Floats
    day_range: Floats
    clearness: Floats  # the share of the day's sunlight that reaches the ground
    sun: Floats  # (steps, SUN)
    day_sun: Floats


class Setup(NamedTuple):
    zones: int
    keeps_zones_apart: bool  # or else the model is given their area-weighted mean
    resolves_day: bool  # whether the span of the inputs is shorter than a day
    measures_net_radiation: bool
    even_steps: float  # over which each depth of rain is spread; 0 if the steps resolve storms
