"""What happens at, and between, the nodes of any mesh."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Rows
from gilgai.kernels.soil.powers import power
from gilgai.kernels.vector import Mask, Vector, any_lane, broadcast, maximum, minimum, where

# Feddes' factor: zero at the wilting head, rising by `per_stress` for each metre up to one.
ROOTS = row_names("wilting_head", "per_stress", "anaerobiosis_head")
_WET_RAMP = 0.05  # m below the anaerobiosis head over which uptake stops
_BOUND_MARGIN = 1e-3
_SMALL_MOVE = 0.2  # of the way to air entry; an update this small needs no limit
# A brimming surface is held at this head, in m. At zero, steady infiltration would put every node
# on the cusp of van Genuchten's conductivity, where Newton's method stalls.
BRIM = 1e-6

UNLIMITED = 1e300

Shaped = tuple[Vector, Vector]  # a value, and its slope with head


@inline
def intercept(
    canopy: Vector, capacity: Vector, rain: Vector, pet: Vector
) -> tuple[Vector, Vector, Vector]:
    """A canopy's water after a step, with what overflowed it and what evaporated."""
    throughfall = maximum(canopy + rain - capacity, 0.0)
    caught = canopy + rain - throughfall
    evaporated = minimum(caught, pet)
    return caught - evaporated, throughfall, evaporated


@inline
def uptake_factor(roots: Rows, head: Vector) -> tuple[Vector, Vector]:
    """The share of demand that roots can take, and its slope with head."""
    dry = (head - roots[ROOTS.wilting_head]) * roots[ROOTS.per_stress]
    wet = (roots[ROOTS.anaerobiosis_head] - head) * (1.0 / _WET_RAMP)
    factor = minimum(dry, wet)
    slope = where(dry < wet, roots[ROOTS.per_stress], -1.0 / _WET_RAMP)
    return minimum(maximum(factor, 0.0), 1.0), where((factor >= 0.0) & (factor < 1.0), slope, 0.0)


@inline
def saturated_height(
    heads: Rows, head_stride: int, lengths: Rows, length_stride: int, elements: int
) -> Vector:
    """Where the head first falls through zero, going up a line of nodes from its base."""
    lower = heads[elements * head_stride]
    height, below = broadcast(0.0), lower >= 0.0
    for node in range(elements - 1, -1, -1):
        if not any_lane(below):
            break
        upper = heads[node * head_stride]
        share = where(upper >= 0.0, 1.0, lower / (lower - upper))
        height += where(below, share * lengths[node * length_stride], 0.0)
        below, lower = below & (upper >= 0.0), upper
    return height


@inline
def darcy(
    head_drop: Vector, fall: Vector, per_length: Vector, near: Shaped, far: Shaped, monotone: Mask
) -> tuple[Vector, Vector, Vector, Vector]:
    """The flux to a far node `fall` below a near one, and its slopes with each head and `fall`.

    `near` and `far` are conductivities with their slopes, and the two are averaged. But in steady
    flow, pressure that drops on the way down can only add to the upper node's gravity flux, and
    pressure that rises only take from it. Where the mean breaks that bound, as it does near
    saturation if n < 2, it gives wiggles that stall the solver; the bound is then the flux.

    The mean can also make flow rise with the receiving node's head, which sends Newton's method
    the wrong way at a wetting front. Slopes that are `monotone` leave that out.
    """
    mean, gradient = 0.5 * (near[0] + far[0]), (head_drop + fall) * per_length
    flux, conductance = mean * gradient, mean * per_length
    downward = fall > 0.0
    upper = where(downward, near[0], far[0])
    beyond = (mean - upper) * fall + mean * head_drop
    bounded = beyond * head_drop < 0.0
    by_near = 0.5 * near[1] * gradient + conductance
    by_far = 0.5 * far[1] * gradient - conductance
    if any_lane(monotone):
        by_near = where(monotone, maximum(by_near, 0.1 * conductance), by_near)
        by_far = where(monotone, minimum(by_far, -0.1 * conductance), by_far)
    if not any_lane(bounded):
        return flux, by_near, by_far, conductance
    # The bound ignores the lower head, which would leave saturated soil below it singular. So
    # the matrix keeps some conductance: all of it, where the mean is about to take over.
    sine, margin = fall * per_length, _BOUND_MARGIN * mean * abs(fall)
    trace = conductance * margin / (margin + abs(beyond) + 1e-300)
    return (
        where(bounded, upper * sine, flux),
        where(bounded, where(downward, near[1] * sine, 0.0) + trace, by_near),
        where(bounded, where(downward, 0.0, far[1] * sine) - trace, by_far),
        where(bounded, upper * per_length, conductance),
    )


@inline
def outflow_at_limit(
    head: Vector, limit: Vector, spare: Vector, most: Vector
) -> tuple[Vector, Mask]:
    """A boundary that loses nothing below a head, and `most` above it.

    At the limit it loses what the node has `spare`, if that lies between. The mask says that the
    node is then held there.
    """
    at_limit = head == limit
    between = minimum(maximum(spare, 0.0), most)
    outflow = where(at_limit, between, where(head > limit, most, 0.0))
    return outflow, at_limit & (spare > 0.0) & (spare < most)


@inline
def stop_at(head: Vector, proposed: Vector, limit: Vector) -> Vector:
    """Keep an update from jumping over a head at which a boundary switches."""
    return where((head - limit) * (proposed - limit) < 0.0, limit, proposed)


@inline
def trusted_share(head: Vector, change: Vector, entry: Vector, scale: Vector) -> Vector:
    """How much of an update a saturated node can take before air is well into it.

    Saturated soil stores nothing, so its heads fall as one. The least share is taken of the whole
    update, which keeps the gradients there.
    """
    room = head - entry + 0.1 * scale
    if not any_lane(change < -abs(room)):
        return broadcast(1.0)
    return where((head >= entry) & (change < -room), -room / change, 1.0)


@inline
def along_tail(head: Vector, change: Vector, tail: Vector) -> Vector:
    """A Newton update. At suctions beyond `tail` it is made in 1 / suction, in which curves that
    fall as powers are closer to straight. That at most doubles it."""
    suction = -head
    dry = suction > tail
    if not any_lane(dry):
        return change
    return where(dry, change * suction / maximum(suction + change, 0.5 * suction), change)


@inline
def limited_update(
    head: Vector, change: Vector, entry: Vector, scale: Vector, cusp: Vector, reach: Vector
) -> Vector:
    """A Newton update, cut back to where its linearisation can be trusted.

    `scale` is the suction beyond air `entry` at which the soil's curves bend. If conductivity
    leaves saturation as suction ** `cusp`, with `cusp` < 1, the update is made in that power.
    `reach`, up to 1, shrinks the first moves from saturation, as suits a short step.
    """
    plain, large = head + change, abs(change) > _SMALL_MOVE * abs(head - entry)
    if not any_lane(large):
        return plain
    suction, full = maximum(entry - head, 0.0), head >= entry
    proposed = entry - head - change
    leaving = full & (proposed > 0.0)
    proposed = where(leaving, minimum(proposed, 0.05 * reach * scale), proposed)
    bent = (cusp < 1.0) & (leaving | (large & ~full & (suction < 0.5 * scale)))
    if any_lane(bent):
        start = where(full, scale, suction)
        ratio = where(full, proposed, suction - cusp * change) / start
        proposed = where(bent, where(ratio > 0.0, start * power(ratio, 1.0 / cusp), 0.0), proposed)
    least = where(full, entry - head - 5.0, 0.25 * suction - 0.125 * scale)
    limited = entry - minimum(maximum(proposed, least), 4.0 * suction + 0.1 * reach * scale)
    return where(large, limited, plain)
