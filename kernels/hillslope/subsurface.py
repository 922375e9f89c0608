"""The soil at the trial heads: its water, its flows, and their slopes.

Bilinear elements integrated at their nodes come down to a flow along each edge. Where rows slope,
the heads across an edge add to its fall, which carries the full conductivity tensor.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.hillslope.arrays import (
    EDGE,
    ENDS,
    NODE,
    SEGMENT,
    SIDES,
    SLOT,
    TRIAL,
    Plane,
    at_node,
)
from gilgai.kernels.hillslope.banded import entry
from gilgai.kernels.memory import Rows, rows_from
from gilgai.kernels.soil.curves import POINT, SOIL, conductivity_at, find_points, point_at
from gilgai.kernels.soil.nodes import darcy, uptake_factor
from gilgai.kernels.vector import Mask, Vector, any_lane, broadcast, maximum, minimum, where


@inline
def _head(plane: Plane, node: int) -> Vector:
    return plane.trial[node * len(TRIAL) + TRIAL.head]


@inline
def _add_slope(plane: Plane, near: int, far: int, node: int, slope: Vector) -> None:
    """Note how the flow from near to far rises with a node's head."""
    plane.matrix[entry(plane.setup.bandwidth, near, node)] += slope
    plane.matrix[entry(plane.setup.bandwidth, far, node)] -= slope


@inline
def _across(plane: Plane, edge: int, side: int) -> tuple[Vector, Vector]:
    """The heads at one end of an edge, and at a neighbour of that end across the edge."""
    end = plane.setup.edges[edge, ENDS.near + side // 2]
    return _head(plane, end), _head(plane, plane.setup.edges[edge, ENDS.near_1 + side])


@inline
def _fall(plane: Plane, edge: int) -> tuple[Vector, Rows]:
    """An edge's fall with what its four neighbours add, and the slope of that with each head.

    Soil that is far drier conducts nothing, so suction counts only within the edge's `reach`.
    """
    shape = rows_from(plane.edges, edge * len(EDGE))
    fall, weights, greatest = shape[EDGE.fall], rows_from(shape, EDGE.near_1), broadcast(0.0)
    for side in range(SIDES):
        head, other = _across(plane, edge, side)
        fall += weights[side] * (other - head)
        greatest = maximum(greatest, abs(other - head))
    beyond_reach = greatest >= shape[EDGE.reach]
    if not any_lane(beyond_reach):
        return fall, weights
    limited = shape[EDGE.fall]
    for side in range(SIDES):
        head, other = _across(plane, edge, side)
        limit = shape[EDGE.reach] + maximum(maximum(head, other), 0.0)
        limited += weights[side] * minimum(maximum(other - head, -limit), limit)
        plane.skews[side] = where(abs(other - head) < limit, weights[side], 0.0)
    return where(beyond_reach, limited, fall), plane.skews


@inline
def _flow(plane: Plane, edge: int, monotone: Mask) -> None:
    ends = plane.setup.edges
    near, far = ends[edge, ENDS.near], ends[edge, ENDS.far]
    fall, skews = _fall(plane, edge)
    flow, by_near, by_far, by_fall = darcy(
        _head(plane, near) - _head(plane, far),
        fall,
        plane.edges[edge * len(EDGE) + EDGE.conductance],
        conductivity_at(plane.points, ends[edge, ENDS.near_slot]),
        conductivity_at(plane.points, ends[edge, ENDS.far_slot]),
        monotone,
    )
    plane.flows[edge] = flow
    plane.trial[near * len(TRIAL) + TRIAL.outflow] += flow
    plane.trial[far * len(TRIAL) + TRIAL.outflow] -= flow
    _add_slope(plane, near, far, near, by_near - by_fall * (skews[0] + skews[1]))
    _add_slope(plane, near, far, far, by_far - by_fall * (skews[2] + skews[3]))
    for side in range(SIDES):
        _add_slope(plane, near, far, ends[edge, ENDS.near_1 + side], by_fall * skews[side])


@inline
def _flows(plane: Plane, wary: Mask) -> None:
    """Take each line with its edges from upslope, while its equations are in the cache."""
    lines, groups, width = plane.setup.lines, plane.setup.groups, 2 * plane.setup.bandwidth + 1
    all_lanes, count = broadcast(0.0) == 0.0, len(lines) - 1
    for line in range(count):
        for row in range(lines[line] * width, lines[line + 1] * width):
            plane.matrix[row] = 0.0
        for is_along in range(2 if line else 1):
            group = count + line - 1 if is_along else line
            # Along a long edge, gravity outweighs suction. Monotone slopes are then far from true,
            # and Newton's method converges only linearly, so they are kept for wary lanes.
            monotone = wary if is_along else all_lanes
            for edge in range(groups[group], groups[group + 1]):
                _flow(plane, edge, monotone)


@inline
def evaluate(plane: Plane, wary: Mask) -> None:
    setup = plane.setup
    for node in range(plane.node_count):
        trial = at_node(plane, node)[2]
        trial[TRIAL.water] = trial[TRIAL.capacity] = trial[TRIAL.outflow] = 0.0
    for slot in range(len(setup.slots)):
        plane.slot_heads[slot] = _head(plane, setup.slots[slot])
    for layer in range(len(setup.curves)):
        soil, first = rows_from(plane.soils, layer * len(SOIL)), setup.layers[layer]
        heads, points = rows_from(plane.slot_heads, first), point_at(plane.points, first)
        find_points(setup.curves[layer], soil, heads, points, setup.layers[layer + 1] - first)
    for slot in range(len(setup.slots)):
        trial, point = at_node(plane, setup.slots[slot])[2], point_at(plane.points, slot)
        volume = plane.slots[slot * len(SLOT)]
        trial[TRIAL.water] += volume * point[POINT.content]
        trial[TRIAL.capacity] += volume * point[POINT.capacity]
    for segment in range(len(setup.zones)):
        roots = rows_from(plane.segments, segment * len(SEGMENT))
        for node in range(setup.lines[segment], setup.lines[segment + 1]):
            node_rows, _, trial = at_node(plane, node)
            factor, rise = uptake_factor(roots, trial[TRIAL.head])
            trial[TRIAL.uptake] = node_rows[NODE.roots] * factor
            trial[TRIAL.by_head] = node_rows[NODE.roots] * rise
    _flows(plane, wary)
