"""Water content and conductivity against pressure head, with their slopes.

A soil is a block of `SOIL` rows. What its rows `a` to `f` hold is given with each curve.
"""

import math

from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names
from gilgai.kernels.maths import arctan, exp, log
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, any_lane, maximum, sqrt, where

CURVE = row_names("van_genuchten", "brooks_corey", "campbell", "gardner", "haverkamp", "arctangent")
SOIL = row_names("residual", "span", "conductivity", "specific_storage", "entry_head", *"abcdef")

ARCTANGENT_SLOPE = 0.636  # the thesis's rounding of 2 / pi, which leaves a floor under dry soil
_GARDNER_END = 17.0  # alpha times suction, where saturation is 4e-8
_GARDNER_TRACE = _GARDNER_END * math.exp(-_GARDNER_END)

# Saturation, its slope with head, relative conductivity, and its slope.
Shape = tuple[Vector, Vector, Vector, Vector]


@inline
def _van_genuchten(soil: Rows, suction: Vector) -> Shape:
    """a: alpha. b: n - 1. c: m. d: l. e, f: 1 / S and 1 / (1 - (1 - S^(1/m))^m) at air entry."""
    scaled = soil[SOIL.a] * suction
    lesser_power = exp(soil[SOIL.b] * log(scaled))
    full_power = lesser_power * scaled
    plain = exp(-soil[SOIL.c] * log(1.0 + full_power))
    saturation, closed = plain * soil[SOIL.e], lesser_power * plain
    tortuosity, connectivity = sqrt(saturation), soil[SOIL.d]
    if any_lane(connectivity != 0.5):
        tortuosity = where(connectivity != 0.5, exp(connectivity * log(saturation)), tortuosity)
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
    logarithm, per_suction = log(soil[SOIL.a] * suction), 1.0 / suction
    saturation, relative = exp(-soil[SOIL.b] * logarithm), exp(-soil[SOIL.c] * logarithm)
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
    logarithm, per_suction = log(maximum(p, 1.0)), 1.0 / suction
    dry, relative = exp(soil[SOIL.b] * logarithm), exp(soil[SOIL.c] * logarithm)
    rounded, wet = p < soil[SOIL.f], 1.0 - p * (soil[SOIL.d] + soil[SOIL.e] * p)
    wet_slope = soil[SOIL.a] * (soil[SOIL.d] + 2.0 * soil[SOIL.e] * p)
    return (
        where(rounded, wet, dry),
        where(rounded, wet_slope, -soil[SOIL.b] * dry * per_suction),
        where(p > 1.0, relative, 1.0),
        where(p > 1.0, -soil[SOIL.c] * relative * per_suction, 0.0),
    )


@inline
def _gardner(soil: Rows, suction: Vector) -> Shape:
    """a: alpha. The last trace of water leaves as 1 / suction, or the head would be undefined."""
    scaled, per_suction = soil[SOIL.a] * suction, 1.0 / suction
    decay, trace = exp(maximum(-scaled, -300.0)), _GARDNER_TRACE * per_suction / soil[SOIL.a]
    dry = scaled > _GARDNER_END
    slope = soil[SOIL.a] * decay
    return where(dry, trace, decay), where(dry, trace * per_suction, slope), decay, slope


@inline
def _haverkamp(soil: Rows, suction: Vector) -> Shape:
    """a, b: the logarithm of the scale, and the exponent, of saturation. c, d: of conductivity."""
    logarithm, per_suction = log(suction), 1.0 / suction
    emptied = exp(soil[SOIL.b] * (logarithm - soil[SOIL.a]))
    blocked = exp(soil[SOIL.d] * (logarithm - soil[SOIL.c]))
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
def soil_at(curve: int, soil: Rows, head: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """Water content, its slope, conductivity, and its slope."""
    suction = maximum(-head, 1e-200)
    if curve == CURVE.van_genuchten:
        shape = _van_genuchten(soil, suction)
    elif curve == CURVE.campbell:
        shape = _campbell(soil, suction)
    elif curve == CURVE.brooks_corey:
        shape = _brooks_corey(soil, suction)
    elif curve == CURVE.gardner:
        shape = _gardner(soil, suction)
    elif curve == CURVE.haverkamp:
        shape = _haverkamp(soil, suction)
    else:
        shape = _arctangent(soil, suction)
    full, span, conductivity = (
        head >= soil[SOIL.entry_head],
        soil[SOIL.span],
        soil[SOIL.conductivity],
    )
    elastic = where(head >= 0.0, soil[SOIL.specific_storage], 0.0)
    return (
        soil[SOIL.residual] + where(full, span + elastic * head, span * shape[0]),
        where(full, elastic, span * shape[1]),
        where(full, conductivity, conductivity * shape[2]),
        where(full, 0.0, conductivity * shape[3]),
    )
