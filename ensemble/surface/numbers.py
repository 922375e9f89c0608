"""The parameters and series of each weather step."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from gilgai.ensemble.core.parameters import FRACTION, POSITIVE, Limits, Parameter
from gilgai.ensemble.core.terms import Output

_ELEVATIONS = Limits(-500, 9000)
_ROUGHNESSES = Limits(0, 0.5, above_low=True)
_NEAR_FREEZING, _LAPSE = Limits(-30, 30), Limits(-0.02, 0.02)


@dataclass(frozen=True)
class Group:
    """Numbers and series that come with any of some methods, or always if none is listed."""

    methods: tuple[str, ...]
    site: Mapping[str, Parameter] = field(default_factory=dict)  # a zone may set these
    cover: Mapping[str, Parameter] = field(default_factory=dict)  # and a vegetation these too
    outputs: Mapping[str, Output] = field(default_factory=dict)
    state: tuple[str, ...] = ()


_SUNLIT = ("oudin", "hargreaves", "penman_monteith", "energy_budget")

GROUPS = (
    Group(
        (),
        site={
            "elevation": Parameter("elevation, if not the catchment's", "m", None, _ELEVATIONS),
            "rain_multiplier": Parameter("factor on recorded precipitation", "1", 1.0),
            "rain_gradient": Parameter(
                "relative rise of rain with elevation", "1/m", 0.0, Limits(-0.01, 0.01)
            ),
        },
        cover={"evaporation_multiplier": Parameter("factor on potential evaporation", "1", 1.0)},
        outputs={
            "precipitation": Output("rain and snow, as corrected"),
            "potential_evaporation": Output("potential evaporation"),
            "water_to_ground": Output("water that reaches the ground"),
        },
    ),
    Group(
        (*_SUNLIT, "degree_day"),
        site={"lapse_rate": Parameter("fall of temperature with elevation", "K/m", 0.0065, _LAPSE)},
    ),
    Group(
        _SUNLIT,
        site={
            "slope": Parameter("slope of the ground", "degree", 0.0, Limits(0, 90)),
            "aspect": Parameter(
                "way the slope faces, clockwise from north", "degree", 0.0, Limits(0, 360)
            ),
        },
    ),
    Group(
        ("penman_monteith", "energy_budget"),
        site={
            "dew_point_lapse_rate": Parameter(
                "fall of dew point with elevation", "K/m", 0.002, _LAPSE
            ),
            "wind_height": Parameter("height of the recorded wind", "m", 2.0, Limits(0.5, 200)),
        },
    ),
    Group(
        ("penman_monteith",),
        cover={
            "albedo": Parameter("albedo of the vegetation", "1", 0.23, FRACTION),
            "canopy_height": Parameter("height of the canopy", "m", 0.12, Limits(0.001, 150)),
            "displacement_height": Parameter(
                "zero-plane displacement; 2/3 of the height", "m", None
            ),
            "roughness_length": Parameter(
                "roughness length; 0.123 of the height", "m", None, POSITIVE
            ),
            "leaf_area_index": Parameter("leaf area index", "1", 2.88, POSITIVE),
            # With the leaf area above, this gives the 0.34 of FAO-56's reference grass.
            "stomatal_resistance": Parameter("resistance of a sunlit leaf", "s/m", 101.8368),
        },
    ),
    Group(
        ("rutter",),
        site={
            "storm_intensity": Parameter(
                "mean rate of rain while it falls, if the steps hide that", "mm/day", 36.0, POSITIVE
            ),
        },
        cover={
            "canopy_cover": Parameter("share of rain that strikes the canopy", "1", 0.8, FRACTION),
            "canopy_capacity": Parameter("water on a saturated canopy, S", "mm", 1.0, POSITIVE),
            "drip_rate": Parameter("drainage coefficient, k", "mm/day", 2.88, POSITIVE),
            "drip_exponent": Parameter("drainage exponent, b", "1/mm", 3.7, POSITIVE),
        },
        outputs={
            "canopy_evaporation": Output("evaporation from the wet canopy"),
            "canopy_water": Output("water on the canopy at the end of the step", is_flux=False),
        },
        state=("canopy",),
    ),
    Group(
        ("degree_day", "energy_budget"),
        site={
            "snow_temperature": Parameter(
                "temperature at which half falls as snow", "degC", 1.0, _NEAR_FREEZING, (-3, 3)
            ),
            "snow_band": Parameter("range over which snow turns to rain", "K", 2.0),
            "start_snow": Parameter("snow at the start, as water", "mm", 0.0),
        },
        cover={"liquid_capacity": Parameter("water held for each mm of ice", "1", 0.1, FRACTION)},
        outputs={
            "snowfall": Output("snowfall, as water"),
            "snowmelt": Output("snowmelt"),
            "snow": Output("water in the snow pack at the end of the step", is_flux=False),
        },
        state=("ice", "liquid"),
    ),
    Group(
        ("degree_day",),
        cover={
            "melt_factor": Parameter("melt for each degree", "mm/K/day", 3.0, search=(0.5, 10)),
            "melt_temperature": Parameter(
                "temperature above which snow melts", "degC", 0.0, _NEAR_FREEZING, (-3, 3)
            ),
            "refreeze_ratio": Parameter("refreezing factor over melt factor", "1", 0.05),
        },
    ),
    Group(
        ("energy_budget",),
        cover={
            "snow_roughness": Parameter(
                "roughness length of snow", "m", 0.001, _ROUGHNESSES, (1e-5, 0.03), "log_uniform"
            ),
            "fresh_snow_albedo": Parameter("albedo of fresh snow", "1", 0.85, FRACTION),
            "old_snow_albedo": Parameter("albedo of old snow", "1", 0.5, FRACTION, (0.3, 0.8)),
            "albedo_decay_time": Parameter(
                "time constant of the albedo's fall", "day", 10.0, POSITIVE, (2, 50), "log_uniform"
            ),
        },
        outputs={"sublimation": Output("evaporation from snow, less condensation")},
        state=("cold", "freshness"),
    ),
)

NUMBERS = {name: about for group in GROUPS for name, about in {**group.site, **group.cover}.items()}
AREA_FRACTION = {"area_fraction": Parameter("share of the catchment", "1", None, FRACTION)}
