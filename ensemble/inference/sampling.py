"""Designs of experiments. Any range of members can be drawn without drawing the rest."""

import math
import warnings
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.running.design import Design
from gilgai.kernels.memory import Floats


def _random(entropy: np.random.SeedSequence, dimensions: int, members: range, total: int) -> Floats:
    bits = np.random.PCG64(entropy).advance(members.start * dimensions)
    return np.random.Generator(bits).random((len(members), dimensions)).T


def _sobol(entropy: np.random.SeedSequence, dimensions: int, members: range, total: int) -> Floats:
    from scipy.stats import qmc  # slow to load

    engine = qmc.Sobol(dimensions, rng=np.random.default_rng(entropy.generate_state(4)))
    with warnings.catch_warnings():  # it is the whole design that is best as a power of two
        warnings.filterwarnings("ignore", "The balance properties")
        if members.start:
            engine.fast_forward(members.start)
        return engine.random(len(members)).T


def _shuffled(indices: Any, total: int, keys: Any) -> Any:
    """Where a keyed permutation of range(total) sends some indices: a Feistel network.

    SciPy's Latin hypercube would have every task hold the whole design.
    """
    half = np.uint64(max((total - 1).bit_length() + 1, 8) // 2)
    low = (np.uint64(1) << half) - np.uint64(1)
    result, pending = indices.astype(np.uint64), np.arange(len(indices))
    while len(pending):  # walk the cycle until it comes back within range
        left, right = result[pending] >> half, result[pending] & low
        for key in keys:
            mixed = (right + key) * np.uint64(0xBF58476D1CE4E5B9)
            mixed = (mixed ^ mixed >> np.uint64(31)) * np.uint64(0x94D049BB133111EB)
            left, right = right, left ^ (mixed >> np.uint64(32)) & low
        result[pending] = left << half | right
        pending = pending[result[pending] >= total]
    return result


def _latin_hypercube(
    entropy: np.random.SeedSequence, dimensions: int, members: range, total: int
) -> Floats:
    keys = entropy.generate_state(8 + 6 * dimensions, np.uint64)[8:].reshape(dimensions, 6)
    strata = np.array([_shuffled(np.array(members), total, key) for key in keys])
    within = _random(entropy, dimensions, members, total)
    return (strata.reshape(within.shape) + within) / total


SAMPLERS = {"sobol": _sobol, "latin_hypercube": _latin_hypercube, "random": _random}


def spaced_levels(spread: Distribution, count: int) -> Floats:
    """At evenly spaced quantiles, with the ends of the range if it has any."""
    if spread.form.endswith("normal"):
        return spread.quantile((np.arange(count) + 0.5) / count)
    return spread.quantile(np.linspace(0, 1, count))


def grid_axes(design: Design, total: int | None) -> dict[str, Floats]:
    """The levels of each varied parameter, such that they make `total` combinations.

    A `values` list gives its own levels. Ranges share what is left equally, ends included.
    """
    listed = {path: d.numbers for path, d in design.varied.items() if d.form == "values"}
    ranges = [path for path in design.varied if path not in listed]
    combinations = math.prod(map(len, listed.values()))
    if not ranges:
        if total not in (None, combinations):
            raise SettingsError(f"the lists make {combinations} combinations; remove it", "members")
        return {path: np.array(numbers) for path, numbers in listed.items()}
    exact = ((total or 1) / combinations) ** (1 / len(ranges))
    levels, fewer = round(exact), max(math.floor(exact), 2)
    if levels < 2 or combinations * levels ** len(ranges) != total:
        options = " or ".join(str(combinations * n ** len(ranges)) for n in (fewer, fewer + 1))
        problem = f"a grid needs equally many levels of {', '.join(ranges)}"
        raise SettingsError(f"{problem}; use {options} members, or fix some of these", "members")
    return {
        path: np.array(listed[path]) if path in listed else spaced_levels(spread, levels)
        for path, spread in design.varied.items()
    }


def grid_members(design: Design, members: Any, total: int | None = None) -> Values:
    """Some combinations of the grid's levels, and of the sets of an inherited sample.

    The last parameter changes fastest, and the set slowest.
    """
    axes, index, varied = grid_axes(design, total), np.array(members), {}
    for path, levels in reversed(axes.items()):
        index, level = np.divmod(index, len(levels))
        varied[path] = levels[level]
    varied |= {path: sets[index] for path, sets in design.sample.items()}
    return design.complete(varied, len(members))
