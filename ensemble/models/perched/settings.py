"""The keys of a perched slope, and its numbers. Typical values are Tokomaru silt loam's."""

from typing import Annotated, Any

from gilgai.ensemble.core.parameters import ANY, FRACTION, POSITIVE, Limits, Parameter
from gilgai.ensemble.core.settings import Settings, one_of
from gilgai.ensemble.models.sub_daily import SubDailySettings
from gilgai.ensemble.timeseries.steps import DAY

_INSIDE_ONE = Limits(0, 1, above_low=True, below_high=True)

# Lists. Each item is a parameter, such as `porosities.1`.
BY_SEGMENT = {
    "segment_lengths": Parameter("length of the segment", "m", 2.0, POSITIVE),
    "segment_widths": Parameter("width of the segment", "m", 6.0, POSITIVE),
    "face_slopes": Parameter("sine of the slope below the segment", "1", None, FRACTION),
}
STARTS = {
    "start.soil_water": Parameter("soil water at the start", "mm", None),
    "start.water_table_depth": Parameter("depth of the water table at the start", "m", None),
}
RETENTION = {
    "retention_layer_bottoms": Parameter("depth of the layer's base", "m", None, POSITIVE),
    "porosities": Parameter("porosity", "1", None, _INSIDE_ONE),
    "retention_slopes": Parameter("fall in water content with suction", "1/m", None, POSITIVE),
}
CONDUCTIVITY = {
    "saturated_conductivities": Parameter("saturated conductivity", "mm/day", None),
    "conductivity_layer_bottoms": Parameter("depth of the layer's base", "m", None, POSITIVE),
}
TOKOMARU = {
    "face_slopes": (0.06, 0.06, 0.06, 0.06, 0.12, 0.12, 0.18, 0.18),
    "retention_layer_bottoms": (0.15, 0.25, 0.35, 0.45),
    "porosities": (0.566, 0.486, 0.447, 0.419),
    "retention_slopes": (0.24, 0.19, 0.16, 0.05),
    "saturated_conductivities": (6000.0, 1200.0, 200.0),
    "conductivity_layer_bottoms": (0.05, 0.30),  # the last layer ends at the base
}

SCALARS = {
    "detention_capacity": Parameter("surface detention capacity", "mm", 1.0),
    "minimum_storage": Parameter(
        "soil water at which evaporation stops; half of the drained soil's", "mm", None
    ),
    "max_substep": Parameter("longest sub-step", "day", 600 / DAY, Limits(0.999 / DAY)),
}
FIELD = {
    "conductivity_spread": Parameter("standard deviation of ln K", "1", 0.0, Limits(0, 10)),
    "correlation_length": Parameter("correlation length of ln K", "m", 0.0),
    "conductivity_field": Parameter("number that picks a random field", "1", 0.0, ANY),
}
_FINAL = {"min_infiltration": Parameter("final infiltration capacity", "mm/day", 30.0)}
_STORMS = {"recovery_time": Parameter("dry time that ends a storm", "day", 0.25, POSITIVE)}
LAWS = {
    "constant": {"infiltration_capacity": Parameter("infiltration capacity", "mm/day", None)},
    "holtan": {
        **_FINAL,
        "holtan_cover": Parameter("Holtan's cover factor, for inches and hours", "1", 0.5),
        "topsoil_depth": Parameter("depth of Holtan's topsoil", "m", None, POSITIVE),
    },
    "philip": {**_FINAL, **_STORMS, "sorptivity": Parameter("sorptivity", "mm/day^0.5", None)},
    "smith": {
        **_FINAL,
        **_STORMS,
        "smith_excess": Parameter("capacity above the final after an hour", "mm/day", 100.0),
        "smith_exponent": Parameter("exponent of time", "1", 0.58, Limits(0, 0.9)),
    },
    "stanford": {
        "infiltration_index": Parameter("mean infiltration capacity when full", "mm/day", 30.0)
    },
}
LAW_KEYS = tuple(dict.fromkeys(key for law in LAWS.values() for key in law))


class Start(Settings):
    soil_water: Any = None
    water_table_depth: Any = None


class PerchedSettings(SubDailySettings):
    """Its numbers are `Any` here, and are checked as parameters."""

    loose_parameters = (*SCALARS, *FIELD, *LAW_KEYS)
    choice_keys = ("start",)

    segment_lengths: Any = None
    segment_widths: Any = None
    face_slopes: Any = None
    retention_layer_bottoms: Any = None
    porosities: Any = None
    retention_slopes: Any = None
    conductivity_layer_bottoms: Any = None
    saturated_conductivities: Any = None
    start: Start = Start()
    storage_relation: Annotated[str, one_of("relation", "derived", "published")] = "derived"
    face_scheme: Annotated[str, one_of("scheme", "upwind", "centred")] = "upwind"
    substeps: Annotated[str, one_of("kind of sub-step", "stable", "fixed")] = "stable"
    infiltration_law: Annotated[str, one_of("infiltration law", *LAWS)] = "constant"
