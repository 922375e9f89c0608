"""Normal variates from uniform ones and back, by tables."""

import functools
import math
from statistics import NormalDist

import numpy as np

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.quantiles import EXCEEDANCES, interpolate, locate
from gilgai.kernels.vector import Vector, maximum, minimum, where

_REACH, _CELLS = 6.2, 64  # keeps a probability above 2**-33; cells in each standard deviation


@functools.cache
def half_normal_table() -> Floats:
    return np.array([-NormalDist().inv_cdf(chance / 2) for chance in EXCEEDANCES])


@functools.cache
def probability_table() -> Floats:
    variates = np.arange(2 * _REACH * _CELLS + 2) / _CELLS - _REACH
    return np.array([math.erfc(-variate / math.sqrt(2)) / 2 for variate in variates])


@inline
def to_normal(half_normal: Floats, uniform: Vector) -> Vector:
    size = interpolate(half_normal, locate(0.0, 1.0 - abs(uniform + uniform - 1.0)))
    return where(uniform < 0.5, -size, size)


@inline
def to_uniform(probabilities: Floats, normal: Vector) -> Vector:
    return interpolate(probabilities, (minimum(maximum(normal, -_REACH), _REACH) + _REACH) * _CELLS)
