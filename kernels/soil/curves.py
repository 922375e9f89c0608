"""Water content and conductivity against pressure head, with their slopes.

A soil is a block of `SOIL` rows. What its rows `a` to `f` hold is given with each curve.
"""

import math

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names
from gilgai.kernels.maths import LOG2_E, arctan
from gilgai.kernels.memory import Rows, rows_from
from gilgai.kernels.soil.powers import exp2, log2, power
from gilgai.kernels.vector import Vector, any_lane, broadcast, maximum, sqrt, where

CURVE = row_names("van_genuchten", "brooks_corey", "campbell", "gardner", "haverkamp", "arctangent")
SOIL = row_names("residual", "span", "conductivity", "specific_storage", "entry_head", *"abcdef")
# A soil at one head: water content and conductivity, each with its slope.
POINT = row_names("content", "capacity", "conductivity", "steepness")

ARCTANGENT_SLOPE = 0.636  # the thesis's rounding of 2 / pi, which leaves a floor under dry soil
_GARDNER_END = 17.0  # alpha times suction, where saturation is 4e-8
_GARDNER_TRACE = _GARDNER_END * math.exp(-_GARDNER_END)

# Saturation, its slope with head, relative conductivity, and its slope.
Shape = tuple[Vector, Vector, Vector, Vector]


@inline
def point_at(points: Rows, index: int) -> Rows:
    return rows_from(points, index * len(POINT))


@inline
def conductivity_at(points: Rows, index: int) -> tuple[Vector, Vector]:
    point = point_at(points, index)
    return point[POINT.conductivity], point[POINT.steepness]


@inline
def _suction(head: Vector) -> Vector:
    return maximum(-head, 1e-200)


@inline
def _van_genuchten_powers(soil: Rows, heads: Rows, points: Rows, count: int) -> None:
    """Leave (alpha s)^(n - 1) and (1 + (alpha s)^n)^-m in the first two rows of each point.

    One waits on the other, so each has its own loop, in which the processor overlaps the points.
    """
    for index in range(count):
        point_at(points, index)[0] = power(soil[SOIL.a] * _suction(heads[index]), soil[SOIL.b])
    for index in range(count):
        point, scaled = point_at(points, index), soil[SOIL.a] * _suction(heads[index])
        point[1] = power(1.0 + point[0] * scaled, -soil[SOIL.c])


@inline
def _van_genuchten(soil: Rows, suction: Vector, powers: Rows) -> Shape:
    """a: alpha. b: n - 1. c: m. d: l. e, f: 1 / S and 1 / (1 - (1 - S^(1/m))^m) at air entry."""
    lesser_power, plain = powers[0], powers[1]
    full_power = lesser_power * (soil[SOIL.a] * suction)
    saturation, closed = plain * soil[SOIL.e], lesser_power * plain
    tortuosity, connectivity = sqrt(saturation), soil[SOIL.d]
    if any_lane(connectivity != 0.5):
        tortuosity = where(connectivity != 0.5, power(saturation, connectivity), tortuosity)
    rate = soil[SOIL.b] / (suction * (1.0 + full_power))
    pores = maximum(1.0 - closed, 0.0) * soil[SOIL.f]
    slope = (
        tortuosity
        * pores
        * rate
        * (connectivity * full_power * pores + 2.0 * closed * soil[SOIL.f])
    )
    return saturation, saturation * full_power * rate, tortuosity * pores * pores, slope


@inline
def _brooks_corey(soil: Rows, suction: Vector) -> Shape:
    """a: one over the air-entry suction. b: lambda. c: 3 lambda + 2."""
    logarithm, per_suction = log2(soil[SOIL.a] * suction), 1.0 / suction
    saturation, relative = exp2(-soil[SOIL.b] * logarithm), exp2(-soil[SOIL.c] * logarithm)
    return (
        saturation,
        soil[SOIL.b] * saturation * per_suction,
        relative,
        soil[SOIL.c] * relative * per_suction,
    )


@inline
def _campbell(soil: Rows, suction: Vector) -> Shape:
    """a: one over the air-entry suction. b: alpha. c: K's exponent. d: beta. e: gamma. f: p1."""
    p = soil[SOIL.a] * suction
    saturation = 1.0 - p * (soil[SOIL.d] + soil[SOIL.e] * p)
    slope = soil[SOIL.a] * (soil[SOIL.d] + 2.0 * soil[SOIL.e] * p)
    if not any_lane(p > 1.0):
        return saturation, slope, broadcast(1.0), broadcast(0.0)
    logarithm, per_suction = log2(maximum(p, 1.0)), 1.0 / suction
    dry, relative = exp2(soil[SOIL.b] * logarithm), exp2(soil[SOIL.c] * logarithm)
    rounded = p < soil[SOIL.f]
    return (
        where(rounded, saturation, dry),
        where(rounded, slope, -soil[SOIL.b] * dry * per_suction),
        relative,
        where(p > 1.0, -soil[SOIL.c] * relative * per_suction, 0.0),
    )


@inline
def _gardner(soil: Rows, suction: Vector) -> Shape:
    """a: alpha. The last trace of water leaves as 1 / suction, or the head would be undefined."""
    scaled, per_suction = soil[SOIL.a] * suction, 1.0 / suction
    decay = exp2(LOG2_E * maximum(-scaled, -300.0))
    trace = _GARDNER_TRACE * per_suction / soil[SOIL.a]
    dry = scaled > _GARDNER_END
    slope = soil[SOIL.a] * decay
    return where(dry, trace, decay), where(dry, trace * per_suction, slope), decay, slope


@inline
def _haverkamp(soil: Rows, suction: Vector) -> Shape:
    """a, b: log2 of the scale, and the exponent, of saturation. c, d: of conductivity."""
    logarithm, per_suction = log2(suction), 1.0 / suction
    emptied = exp2(soil[SOIL.b] * (logarithm - soil[SOIL.a]))
    blocked = exp2(soil[SOIL.d] * (logarithm - soil[SOIL.c]))
    saturation, relative = 1.0 / (1.0 + emptied), 1.0 / (1.0 + blocked)
    return (
        saturation,
        soil[SOIL.b] * saturation * (emptied * saturation) * per_suction,
        relative,
        soil[SOIL.d] * relative * (blocked * relative) * per_suction,
    )


@inline
def _arc(suction: Vector, offset: Vector, per_scale: Vector, norm: Vector) -> tuple[Vector, Vector]:
    x = (offset - suction) * per_scale
    slope = ARCTANGENT_SLOPE * per_scale / (1.0 + x * x)
    return norm * (1.0 + ARCTANGENT_SLOPE * arctan(x)), norm * slope


@inline
def _arctangent(soil: Rows, suction: Vector) -> Shape:
    """a, b, c: A, 1 / B and 1 / g(0) of saturation. d, e, f: of conductivity."""
    saturation = _arc(suction, soil[SOIL.a], soil[SOIL.b], soil[SOIL.c])
    return (*saturation, *_arc(suction, soil[SOIL.d], soil[SOIL.e], soil[SOIL.f]))


@inline
def _other_shape(curve: int, soil: Rows, suction: Vector) -> Shape:
    if curve == CURVE.brooks_corey:
        return _brooks_corey(soil, suction)
    if curve == CURVE.gardner:
        return _gardner(soil, suction)
    if curve == CURVE.haverkamp:
        return _haverkamp(soil, suction)
    return _arctangent(soil, suction)


@inline
def _scale(soil: Rows, head: Vector, shape: Shape, point: Rows) -> None:
    span, conductivity = soil[SOIL.span], soil[SOIL.conductivity]
    point[POINT.content] = soil[SOIL.residual] + span * shape[0]
    point[POINT.capacity] = span * shape[1]
    point[POINT.conductivity] = conductivity * shape[2]
    point[POINT.steepness] = conductivity * shape[3]
    full = head >= soil[SOIL.entry_head]
    if any_lane(full):
        elastic = where(head >= 0.0, soil[SOIL.specific_storage], 0.0)
        content = soil[SOIL.residual] + (span + elastic * head)
        point[POINT.content] = where(full, content, point[POINT.content])
        point[POINT.capacity] = where(full, elastic, point[POINT.capacity])
        point[POINT.conductivity] = where(full, conductivity, point[POINT.conductivity])
        point[POINT.steepness] = where(full, 0.0, point[POINT.steepness])


@inline
def find_points(curve: int, soil: Rows, heads: Rows, points: Rows, count: int) -> None:
    """Fill a table of `POINT` rows, for so many heads in one soil."""
    if curve == CURVE.van_genuchten:
        _van_genuchten_powers(soil, heads, points, count)
        for index in range(count):
            head, point = heads[index], point_at(points, index)
            _scale(soil, head, _van_genuchten(soil, _suction(head), point), point)
    elif curve == CURVE.campbell:
        for index in range(count):
            head, point = heads[index], point_at(points, index)
            _scale(soil, head, _campbell(soil, _suction(head)), point)
    else:
        for index in range(count):
            head, point = heads[index], point_at(points, index)
            _scale(soil, head, _other_shape(curve, soil, _suction(head)), point)
