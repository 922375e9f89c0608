"""Elementary functions on vectors, in plain arithmetic: numba has no vector maths library.

Errors are relative, and are the bounds that the tests enforce against NumPy.
"""

import math

from gilgai.kernels.compiler import inline
from gilgai.kernels.vector import Vector, any_lane, from_bits, maximum, minimum, to_bits, where

_ROOT_TWO = math.sqrt(2)
LOG2_E, _LN2 = 1.4426950408889634, math.log(2)
# ln 2 in two parts; the first has enough trailing zeros for its multiples to be exact.
_LN2_HIGH, _LN2_LOW = 0.6931471803691238, 1.9082149292705877e-10
ROUNDER = 1.5 * 2.0**52  # adding it rounds to an integer, held in the low mantissa bits
ROUNDER_BITS = 0x4338000000000000
_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_FOURTH_ROOT_BITS = 0x4FEB0C0B7FA996AD  # less a quarter of x's bits, it is x**-0.25 within 4%


@inline
def _exp_parts(x: Vector) -> tuple[Vector, Vector]:
    """(2**k, e**r - 1), where x = k ln 2 + r and |r| <= ln 2 / 2."""
    x = minimum(maximum(x, -708.0), 709.0)
    rounded = x * LOG2_E + ROUNDER
    k = rounded - ROUNDER
    r = x - k * _LN2_HIGH - k * _LN2_LOW
    r2 = r * r
    r4 = r2 * r2
    low = 1 / 2 + r * (1 / 6) + r2 * (1 / 24 + r * (1 / 120))
    middle = 1 / 720 + r * (1 / 5040) + r2 * (1 / 40320 + r * (1 / 362880))
    high = 1 / 3628800 + r * (1 / 39916800) + r2 * (1 / 479001600)
    return from_bits((to_bits(rounded) + 1023) << 52), r + r2 * (low + r4 * (middle + r4 * high))


@inline
def exp(x: Vector) -> Vector:
    """e**x, within 1e-15. x is clipped to [-708, 709], so the result is finite and above zero."""
    scale, fraction = _exp_parts(x)
    return scale + scale * fraction


@inline
def expm1(x: Vector) -> Vector:
    """e**x - 1, within 2e-15, near zero too."""
    scale, fraction = _exp_parts(x)
    return (scale - 1.0) + scale * fraction


@inline
def tanh(x: Vector) -> Vector:
    """The hyperbolic tangent, within 2e-15."""
    rise = expm1(2.0 * minimum(maximum(x, -20.0), 20.0))
    return rise / (rise + 2.0)


@inline
def _small_tanh_fraction(x: Vector) -> tuple[Vector, Vector]:
    """Six terms of Lambert's continued fraction, for |x| <= ln 2 / 4."""
    x2 = x * x
    odd = x * (10395.0 + x2 * (1260.0 + x2 * 21.0))
    return odd, 10395.0 + x2 * (4725.0 + x2 * (210.0 + x2))


@inline
def tanh_fraction(x: Vector) -> tuple[Vector, Vector]:
    """tanh(x) as a numerator and a positive denominator, within 2e-15, to share a division."""
    if not any_lane(x * x > 0.03):  # below, k would be zero and the bits the same
        return _small_tanh_fraction(x)
    x = minimum(maximum(x, -20.0), 20.0)
    rounded = x * (2 * LOG2_E) + ROUNDER
    odd, even = _small_tanh_fraction(x - (rounded - ROUNDER) * (_LN2 / 2))  # less k ln 2 / 2
    growth = from_bits((to_bits(rounded) + 1022) << 52) - 0.5  # (2**k - 1) / 2
    return odd + growth * (even + odd), even + growth * (even + odd)


@inline
def inverse_fourth_root(x: Vector) -> Vector:
    """x**-0.25, within 1e-15, of finite x >= 1. It is quicker than two roots and a division."""
    root = from_bits(_FOURTH_ROOT_BITS - (to_bits(x) >> 2))
    for _ in range(2):  # each pass has the binomial series of (1 - miss)**-0.25 to the cube
        squared = root * root
        miss = 1.0 - (x * squared) * squared
        root += (root * miss) * (1 / 4 + miss * (5 / 32 + miss * (15 / 128)))
    return root


@inline
def log(x: Vector) -> Vector:
    """The natural logarithm, within 1e-15, of finite x >= 2.3e-308. Any other x is garbage in."""
    # Split x into 2**k times a mantissa between the square roots of a half and of two.
    biased = (to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52
    mantissa = from_bits(to_bits(x) - (biased << 52) + _ONE_BITS)
    k = from_bits(biased + ROUNDER_BITS) - (ROUNDER + 1023.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)  # ln(mantissa) = 2 atanh(s)
    s2 = s * s
    s4 = s2 * s2
    s8 = s4 * s4
    low = 2 / 3 + s2 * (2 / 5) + s4 * (2 / 7 + s2 * (2 / 9))
    high = 2 / 11 + s2 * (2 / 13) + s4 * (2 / 15 + s2 * (2 / 17)) + s8 * (2 / 19)
    result = k * _LN2_HIGH + (s * (2.0 + s2 * (low + s8 * high)) + k * _LN2_LOW)
    return where(x == x, result, x)


@inline
def arctan(x: Vector) -> Vector:
    """The inverse tangent, within 1e-15."""
    size = abs(x)
    steep, middling = size > _ROOT_TWO + 1.0, size > _ROOT_TWO - 1.0
    above = where(steep, -1.0, where(middling, size - 1.0, size))
    t = above / where(steep, size, where(middling, size + 1.0, 1.0))  # within tan(pi / 8)
    t2 = t * t
    t4, even, odd = t2 * t2, 0.0, 0.0
    for term in range(37, 0, -4):
        even, odd = even * t4 + 1.0 / term, odd * t4 + 1.0 / (term + 2)
    angle = t * (even - t2 * odd) + where(steep, math.pi / 2, where(middling, math.pi / 4, 0.0))
    return where(x < 0.0, -angle, angle)


@inline
def power(base: Vector, exponent: Vector) -> Vector:
    """base**exponent for base >= 0, within 1e-15 * (1 + |exponent * ln base|).

    A base below 1e-300 counts as 1e-300, so zero to a positive power is tiny, not zero.
    """
    return exp(exponent * log(maximum(base, 1e-300)))
