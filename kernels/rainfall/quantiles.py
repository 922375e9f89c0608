"""Depths of rain from tabulated distributions, without branches or rejection.

A table holds the depth at each probability of `EXCEEDANCES`. Its knots are evenly spaced within
each halving of the probability, so the far tail is as well resolved as the body, and the bits of
a float are the position in the table.
"""

import numpy as np

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.lookup import gather_pair
from gilgai.kernels.vector import Vector, floor, from_bits, to_bits

_HALVINGS = 33  # down to the least number that `random.two_uniforms` gives
_CELL_BITS = 6
_CELLS = 2**_CELL_BITS  # in each halving

KNOTS = _HALVINGS * _CELLS + 1
EXCEEDANCES = np.ldexp(
    1 + np.arange(KNOTS) % _CELLS / _CELLS, np.arange(KNOTS) // _CELLS - _HALVINGS
)

_LEAST_BITS = (1023 - _HALVINGS) << 52
_OFFSET = 2.0**20  # floats from here have 32 bits of fraction
_OFFSET_BITS = (1023 + 20) << 52


@inline
def locate(table: Vector, probability: Vector) -> Vector:
    """Where 2**-33 <= probability < 1 falls in one of several tables laid end to end, in knots."""
    fixed_point = (to_bits(probability) - _LEAST_BITS) >> (20 - _CELL_BITS)
    return table * KNOTS + (from_bits(fixed_point | _OFFSET_BITS) - _OFFSET)


@inline
def interpolate(tables: Floats, position: Vector) -> Vector:
    greater, lesser = gather_pair(tables, position)
    return greater + (position - floor(position)) * (lesser - greater)
