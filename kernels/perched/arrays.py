"""The rows of the slope's arrays. A table has its named rows for each item in turn."""

from typing import NamedTuple

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Rows, rows, rows_from

LAW = row_names("constant", "holtan", "philip", "smith", "stanford")

# The parameters are these four tables in order.
SCALAR = row_names(
    "base",  # its depth
    "full",  # the soil's water with the table at the surface
    "drained",  # and at the base
    "minimum_storage",
    "detention_capacity",
    "max_substep",
    "area",
    "greatest_conductivity",
    "bottom_conductivity",
    "steady_capacity",  # of infiltration: the constant, final or mean rate
    "transient_scale",  # of the law's other term
    "sorptivity_by_depth",  # where that scale follows the water table
    "time_exponent",
    "recovery_time",
    "topsoil_pores",
)
RETENTION = row_names("top", "bottom", "slope", "water_at_top", "yield_at_top", "topsoil_bottom")
CONDUCTIVITY = row_names("top", "bottom", "value")
SEGMENT = row_names("area", "per_area", "factor", "face_width", "face_slope", "per_spacing")

# The state is the sub-steps that a member has overspent, and then a table by segment.
EFFORT = 0
STORE = row_names(
    "water",
    "ponded",
    "depth",  # of the water table; negative if it is yet to be found from the water
    "soaked",  # infiltration so far in this storm
    "recovering",  # the dry time still needed to end the storm
    "depth_before",  # the storm
)
STORE_ROWS = len(STORE)
_SCALAR_ROWS, _RETENTION_ROWS = len(SCALAR), len(RETENTION)
_CONDUCTIVITY_ROWS, _SEGMENT_ROWS = len(CONDUCTIVITY), len(SEGMENT)


class Setup(NamedTuple):
    segments: int
    retention_layers: int
    conductivity_layers: int
    law: int
    published: bool
    centred: bool
    stable: bool
    flows: Floats  # work: a vector for the face below each segment


class Slope(NamedTuple):
    """One vector of members."""

    setup: Setup
    scalars: Rows
    state: Rows
    flows: Rows


@inline
def view(setup: Setup, parameters: Floats, state: Floats, lane: int) -> Slope:
    return Slope(setup, rows(parameters, lane), rows(state, lane), rows(setup.flows, 0))


@inline
def retention_layer(slope: Slope, index: int) -> Rows:
    return rows_from(slope.scalars, _SCALAR_ROWS + _RETENTION_ROWS * index)


@inline
def conductivity_layer(slope: Slope, index: int) -> Rows:
    first = retention_layer(slope, slope.setup.retention_layers)
    return rows_from(first, _CONDUCTIVITY_ROWS * index)


@inline
def segment(slope: Slope, index: int) -> Rows:
    first = conductivity_layer(slope, slope.setup.conductivity_layers)
    return rows_from(first, _SEGMENT_ROWS * index)


@inline
def stores(slope: Slope, index: int) -> Rows:
    return rows_from(slope.state, EFFORT + 1 + STORE_ROWS * index)
