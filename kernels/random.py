"""Random numbers in lanes: one xoshiro256++ generator (Blackman and Vigna) for each member."""

from collections.abc import Sequence
from typing import TypeAlias

import numpy as np
from numpy.typing import NDArray

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Rows, padded
from gilgai.kernels.vector import Bits, Vector, from_bits

RandomStates: TypeAlias = NDArray[np.uint64]  # (4, lanes)
RandomState: TypeAlias = tuple[Bits, Bits, Bits, Bits]

_ONE_BITS = 0x3FF0000000000000


def seed_lanes(seeds: Sequence[np.random.SeedSequence]) -> RandomStates:
    """A generator for each seed, padded with working ones to a whole number of vectors."""
    states = np.ones((4, padded(len(seeds))), dtype=np.uint64)
    for lane, seed in enumerate(seeds):
        states[:, lane] = seed.generate_state(4, np.uint64)
    return states


@inline
def load_state(stored: Rows) -> RandomState:
    return stored[0], stored[1], stored[2], stored[3]


@inline
def store_state(stored: Rows, state: RandomState) -> None:
    stored[0], stored[1], stored[2], stored[3] = state


@inline
def _rotate_left(bits: Bits, places: int) -> Bits:
    return (bits << places) | (bits >> (64 - places))


@inline
def next_bits(state: RandomState) -> tuple[Bits, RandomState]:
    """64 random bits in each lane, and the state that follows."""
    a, b, c, d = state
    bits = _rotate_left(a + d, 23) + a
    c ^= a
    d ^= b
    return bits, (a ^ d, b ^ c, c ^ (b << 17), _rotate_left(d, 45))


@inline
def _uniform(word: Bits) -> Vector:
    return from_bits((word << 20) | _ONE_BITS) - (1.0 - 2.0**-33)


@inline
def two_uniforms(bits: Bits) -> tuple[Vector, Vector]:
    """The high and the low 32 bits, each as (k + 1/2) / 2**32: never zero and never one."""
    return _uniform(bits >> 32), _uniform(bits & 0xFFFFFFFF)
