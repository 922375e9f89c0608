"""Powers for the soil curves. They do half the work of `kernels.maths`, and lose two digits.

The polynomials interpolate at Chebyshev's points. NaN does not always pass through.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import ROUNDER, ROUNDER_BITS
from gilgai.kernels.vector import Vector, from_bits, maximum, minimum, to_bits

_ROOT_HALF_BITS = 0x3FE6A09E667F3BCD
_ONE_BITS = 0x3FF0000000000000
_INVERSE_CUBE_ROOT_BITS = _ONE_BITS * 4 // 3 - 2**48


@inline
def exp2(x: Vector) -> Vector:
    """2**x, within 5e-14. x is clipped to [-1000, 1000], so the result is finite and above zero."""
    x = minimum(maximum(x, -1000.0), 1000.0)
    rounded = x + ROUNDER
    r = x - (rounded - ROUNDER)
    r2 = r * r
    even = 0.009618129159402558 + r2 * (0.00015403455852453838 + r2 * 1.3255224878668817e-06)
    even = 1.0 + r2 * (0.2402265069581299 + r2 * even)
    odd = 0.0013333558179043112 + r2 * (1.525268684626772e-05 + r2 * 1.0203121063391729e-07)
    odd = 0.6931471805599453 + r2 * (0.055504108664760424 + r2 * odd)
    return from_bits(to_bits(even + r * odd) + (to_bits(rounded) << 52))


@inline
def log2(x: Vector) -> Vector:
    """The logarithm to base two of finite x >= 2.3e-308, within 5e-14 of its size."""
    # Split x into 2**k times a mantissa between the square roots of a half and of two.
    biased = (to_bits(x) + (_ONE_BITS - _ROOT_HALF_BITS)) >> 52
    mantissa = from_bits(to_bits(x) + _ONE_BITS - (biased << 52))
    k = from_bits(biased | ROUNDER_BITS) - (ROUNDER + 1023.0)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    s2 = s * s
    series = 0.41220922406110433 + s2 * (0.31990680380701336 + s2 * 0.2828850234074823)
    series = 2.885390081777851 + s2 * (0.9617966941122649 + s2 * (0.5770779426603044 + s2 * series))
    return k + s * series


@inline
def power(base: Vector, exponent: Vector) -> Vector:
    """base**exponent for a finite base above zero."""
    return exp2(exponent * log2(base))


@inline
def power_two_thirds(x: Vector) -> Vector:
    """x**(2/3) for x from 1e-300 to 1e300, within 5e-14, at half the cost of `power`."""
    # Taking a third of the bits from a constant gives x**(-1/3) within 5%.
    third = (to_bits(x) >> 2) + (to_bits(x) >> 4)
    third += third >> 4
    third += third >> 8
    root = from_bits(_INVERSE_CUBE_ROOT_BITS - third)
    for _ in range(2):  # root * (1 - miss)**(-1/3), by its series
        miss = 1.0 - (x * root) * (root * root)
        root += (root * miss) * (1 / 3 + miss * (2 / 9 + miss * (14 / 81)))
    return x * root
