"""Dividing each day's rain as a like day on record was divided (Westra et al. 2012)."""

from typing import NamedTuple

import numpy as np

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.memory import Floats, Integers, gather, rows
from gilgai.kernels.rainfall.weather import LEAST_RAIN
from gilgai.kernels.random import RandomStates, load_state, next_bits, store_state, two_uniforms
from gilgai.kernels.vector import LANES, Vector, broadcast, floor, where

NEAREST = 10
_WEIGHTS = tuple(np.cumsum(1 / np.arange(1, NEAREST + 1)) / np.sum(1 / np.arange(1, NEAREST + 1)))


class Library(NamedTuple):
    """The candidates of group `4 * season + 2 * wet yesterday + wet tomorrow` lie from its edge to
    the next, in order of depth and between two infinities. There are more than `NEAREST`."""

    edges: Floats
    halvings: int  # that narrow the largest group to one
    depths: Floats
    firsts: Floats  # where each candidate's fractions start
    fractions: Floats


@inline
def _below(depths: Floats, low: Vector, high: Vector, halvings: int, depth: Vector) -> Vector:
    """The last place from `low` to `high` whose depth is less."""
    for _ in range(halvings):
        middle = floor(0.5 * (low + high))
        is_less = gather(depths, middle) < depth
        low, high = where(is_less, middle, low), where(is_less, high, middle)
    return low


@inline
def _nearest(depths: Floats, below: Vector, depth: Vector, rank: Vector, most: int) -> Vector:
    """The place of the depth that is nearest but `rank`."""
    above, chosen = below + 1.0, below
    for turn in range(most):
        is_below = depth - gather(depths, below) <= gather(depths, above) - depth
        chosen = where(rank == turn, where(is_below, below, above), chosen)
        below, above = where(is_below, below - 1.0, below), where(is_below, above, above + 1.0)
    return chosen


@kernel
def split_days(
    seasons: Integers,
    library: Library,
    skipped: int,
    rain: Floats,
    random_states: RandomStates,
    last_depth: Floats,
    parts: Floats,
) -> None:
    """Fill `parts` (days * steps, lanes) from daily `rain`, given each day's place in the year.

    The nearest is passed over if `skipped` is 1. The last day is taken to be followed by rain.
    """
    edges, halvings, depths, firsts, fractions = library
    count, steps = len(rain), len(parts) // len(rain)
    for lane in range(0, rain.shape[1], LANES):
        random, yesterday = load_state(rows(random_states, lane)), rows(last_depth, lane)[0]
        days, within = rows(rain, lane), rows(parts, lane)
        for day in range(count):
            depth, tomorrow = days[day], days[min(day + 1, count - 1)]
            group = 4.0 * seasons[day] + where(yesterday >= LEAST_RAIN, 2.0, 0.0)
            group += where(tomorrow >= LEAST_RAIN, 1.0, 0.0)
            bits, random = next_bits(random)
            uniform, rank = two_uniforms(bits)[0], broadcast(skipped)
            for weight in _WEIGHTS[:-1]:
                rank += where(uniform > weight, 1.0, 0.0)
            low, high = gather(edges, group), gather(edges, group + 1.0) - 1.0
            below = _below(depths, low, high, halvings, depth)
            first = gather(firsts, _nearest(depths, below, depth, rank, NEAREST + skipped))
            for step in range(steps):
                within[day * steps + step] = depth * gather(fractions, first + step)
            yesterday = depth
        rows(last_depth, lane)[0] = yesterday
        store_state(rows(random_states, lane), random)
