"""How much of a segment's surface water can enter it in a sub-step, by each law."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import exp, log, power
from gilgai.kernels.memory import Rows
from gilgai.kernels.perched.arrays import LAW, SCALAR, STORE, Slope
from gilgai.kernels.perched.soil import topsoil_deficit
from gilgai.kernels.stanford import excess
from gilgai.kernels.vector import Mask, Vector, any_lane, maximum, minimum, sqrt, where

_TINY = 1e-100
_NEWTON_STEPS = 6


@inline
def _holtan(slope: Slope, store: Rows, days: Vector) -> Vector:
    """i = a S^1.4 + c, with the first term integrated as the deficit S fills."""
    deficit = topsoil_deficit(slope, store[STORE.water], store[STORE.depth])
    x = 1.0 + 0.4 * slope.scalars[SCALAR.transient_scale] * days * power(deficit, 0.4)
    return deficit - deficit / (x * x * sqrt(x)) + slope.scalars[SCALAR.steady_capacity] * days


@inline
def _compressed(slope: Slope, store: Rows, factor: Vector, days: Vector) -> Vector:
    """Philip's and Smith's laws, which under ponding both take in F = s t^p + c t.

    t is the time in which ponding would have taken in what this storm has.
    """
    scalars, soaked = slope.scalars, maximum(store[STORE.soaked], _TINY)
    steady, exponent = scalars[SCALAR.steady_capacity], scalars[SCALAR.time_exponent]
    by_depth = scalars[SCALAR.sorptivity_by_depth] * sqrt(factor) * store[STORE.depth_before]
    scale = scalars[SCALAR.transient_scale] + by_depth
    # ln F is convex in ln t, so Newton's method falls straight to the root from either term's own.
    target, log_scale = log(soaked), log(maximum(scale, _TINY))
    log_steady = log(maximum(steady, _TINY))
    log_time = minimum((target - log_scale) / exponent, target - log_steady)
    for _ in range(_NEWTON_STEPS):
        first = exp(log_scale + exponent * log_time - target)
        second = exp(log_steady + log_time - target)
        log_time -= log(first + second) * (first + second) / (exponent * first + second)
    gain = power(exp(log_time) + days, exponent) - exp(exponent * log_time)
    return scale * maximum(gain, 0.0) + steady * days


@inline
def infiltrate(slope: Slope, store: Rows, factor: Vector, surface: Vector, days: Vector) -> Vector:
    """`store` is as the sub-step found it."""
    law, steady = slope.setup.law, slope.scalars[SCALAR.steady_capacity]
    if law == LAW.constant:
        return minimum(surface, steady * days)
    if not any_lane(surface != 0.0):
        return surface
    if law == LAW.stanford:
        wetness = maximum(store[STORE.water] / slope.scalars[SCALAR.full], 1e-3)
        return surface - excess(surface, steady * days / (wetness * wetness))
    if law == LAW.holtan:
        return minimum(surface, _holtan(slope, store, days))
    return minimum(surface, _compressed(slope, store, factor, days))


@inline
def follow_storm(
    slope: Slope, store: Rows, moving: Mask, wet: Mask, taken: Vector, days: Vector
) -> None:
    """Add to the storm's infiltration, or forget it once the surface has been dry long enough."""
    left = where(wet, slope.scalars[SCALAR.recovery_time], store[STORE.recovering] - days)
    over = moving & (left <= 0.0)
    soaked = where(over, 0.0, store[STORE.soaked] + maximum(taken, 0.0))
    store[STORE.soaked] = where(moving, soaked, store[STORE.soaked])
    store[STORE.recovering] = where(moving, maximum(left, 0.0), store[STORE.recovering])
    store[STORE.depth_before] = where(over, store[STORE.depth], store[STORE.depth_before])
