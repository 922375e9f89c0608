"""The soil at the trial heads: its water, its flows, and their slopes.

Bilinear elements integrated at their nodes come down to a flow along each edge. Where rows slope,
the heads across an edge add to its fall, which carries the full conductivity tensor.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.hillslope.arrays import (
    CONDUCTIVITY,
    EDGE,
    ENDS,
    NODE,
    SEGMENT,
    SLOT,
    TRIAL,
    Plane,
    at_node,
)
from gilgai.kernels.hillslope.banded import entry
from gilgai.kernels.memory import rows_from
from gilgai.kernels.soil.curves import SOIL, soil_at
from gilgai.kernels.soil.nodes import Shaped, darcy, uptake_factor
from gilgai.kernels.vector import Vector, maximum, minimum, where


@inline
def _head(plane: Plane, node: int) -> Vector:
    return plane.trial[node * len(TRIAL) + TRIAL.head]


@inline
def _conductivity(plane: Plane, slot: int) -> Shaped:
    in_slot = rows_from(plane.conductivity, slot * len(CONDUCTIVITY))
    return in_slot[CONDUCTIVITY.value], in_slot[CONDUCTIVITY.slope]


@inline
def _add_slope(plane: Plane, near: int, far: int, node: int, slope: Vector) -> None:
    """Note how the flow from near to far rises with a node's head."""
    plane.matrix[entry(plane.setup.bandwidth, near, node)] += slope
    plane.matrix[entry(plane.setup.bandwidth, far, node)] -= slope


@inline
def _skew(plane: Plane, edge: int, side: int, head: Vector) -> tuple[Vector, Vector]:
    """What a neighbour across an edge adds to its fall, and the slope of that with its head.

    Soil that is far drier conducts nothing, so suction counts only within the edge's `reach`.
    """
    shape = rows_from(plane.edges, edge * len(EDGE))
    other, weight = (
        _head(plane, plane.setup.edges[edge, ENDS.near_1 + side]),
        shape[EDGE.near_1 + side],
    )
    limit = shape[EDGE.reach] + maximum(maximum(head, other), 0.0)
    rise = minimum(maximum(other - head, -limit), limit)
    return weight * rise, where(abs(rise) < limit, weight, 0.0)


@inline
def _flow(plane: Plane, edge: int) -> None:
    ends, shape = plane.setup.edges[edge], rows_from(plane.edges, edge * len(EDGE))
    near, far = ends[ENDS.near], ends[ENDS.far]
    near_head, far_head = _head(plane, near), _head(plane, far)
    near_1, near_2 = _skew(plane, edge, 0, near_head), _skew(plane, edge, 1, near_head)
    far_1, far_2 = _skew(plane, edge, 2, far_head), _skew(plane, edge, 3, far_head)
    flow, by_near, by_far, by_fall = darcy(
        near_head - far_head,
        shape[EDGE.fall] + (near_1[0] + near_2[0]) + (far_1[0] + far_2[0]),
        shape[EDGE.conductance],
        _conductivity(plane, ends[ENDS.near_slot]),
        _conductivity(plane, ends[ENDS.far_slot]),
    )
    plane.flows[edge] = flow
    plane.trial[near * len(TRIAL) + TRIAL.outflow] += flow
    plane.trial[far * len(TRIAL) + TRIAL.outflow] -= flow
    _add_slope(plane, near, far, near, by_near - by_fall * (near_1[1] + near_2[1]))
    _add_slope(plane, near, far, far, by_far - by_fall * (far_1[1] + far_2[1]))
    _add_slope(plane, near, far, ends[ENDS.near_1], by_fall * near_1[1])
    _add_slope(plane, near, far, ends[ENDS.near_2], by_fall * near_2[1])
    _add_slope(plane, near, far, ends[ENDS.far_1], by_fall * far_1[1])
    _add_slope(plane, near, far, ends[ENDS.far_2], by_fall * far_2[1])


@inline
def evaluate(plane: Plane) -> None:
    setup = plane.setup
    for node in range(plane.node_count):
        trial = at_node(plane, node)[2]
        trial[TRIAL.water] = trial[TRIAL.capacity] = trial[TRIAL.outflow] = 0.0
    for slot in range(len(setup.slots)):
        trial, layer = at_node(plane, setup.slots[slot, 0])[2], setup.slots[slot, 1]
        soil, volume = rows_from(plane.soils, layer * len(SOIL)), plane.slots[slot * len(SLOT)]
        in_slot = rows_from(plane.conductivity, slot * len(CONDUCTIVITY))
        content, capacity, in_slot[CONDUCTIVITY.value], in_slot[CONDUCTIVITY.slope] = soil_at(
            setup.curves[layer], soil, trial[TRIAL.head]
        )
        trial[TRIAL.water] += volume * content
        trial[TRIAL.capacity] += volume * capacity
    for segment in range(len(setup.zones)):
        roots = rows_from(plane.segments, segment * len(SEGMENT))
        for node in range(setup.lines[segment], setup.lines[segment + 1]):
            node_rows, _, trial = at_node(plane, node)
            factor, rise = uptake_factor(roots, trial[TRIAL.head])
            trial[TRIAL.uptake] = node_rows[NODE.roots] * factor
            trial[TRIAL.by_head] = node_rows[NODE.roots] * rise
    for row in range(plane.node_count * (2 * setup.bandwidth + 1)):
        plane.matrix[row] = 0.0
    for edge in range(len(setup.edges)):
        _flow(plane, edge)
