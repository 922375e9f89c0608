"""Mapping a generator's heaviest days onto a generalised Pareto distribution."""

from collections.abc import Iterable

import numpy as np

from gilgai.ensemble.generators.fitted import Tail, as_tuples
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats

DAYS_A_YEAR = 3  # above the threshold
_GLOBAL_SHAPE, _GLOBAL_WEIGHT = 0.11, 300  # Papalexiou and Koutsoyiannis (2013); in excesses
_SCALE_LIMITS = (0.8, 1.25)
_TOP_DAYS = 30  # of the pilot, beyond which it is extended exponentially
_KNOTS, _EXTENSION = 200, np.linspace(0, 16, 65)[1:]  # the extension is in mean excesses


def fit_tail(observed: Floats, pilot: Iterable[Floats]) -> Tail | None:
    """From recorded days and the pilot's. None if either has too little rain to have a tail."""
    observed = np.sort(observed[~np.isnan(observed)])[::-1]
    count = round(DAYS_A_YEAR * len(observed) / DAYS_PER_YEAR)
    threshold = observed[count]
    excess = observed[:count] - threshold
    heavy, days, total = [], 0, 0.0
    for rain in pilot:
        heavy.append(rain[rain > threshold / 4])
        days += rain.size
        total += rain.sum()
    generated, above = np.sort(np.concatenate(heavy))[::-1], DAYS_A_YEAR * days / DAYS_PER_YEAR
    if not (threshold > 0 and np.ptp(excess) > 0 and len(generated) > above > _TOP_DAYS):
        return None

    second_moment = np.mean(np.linspace(1, -1, count) * excess)  # the second L-moment
    recorded_shape = 2 - excess.mean() / second_moment
    shape = (count * recorded_shape + _GLOBAL_WEIGHT * _GLOBAL_SHAPE) / (count + _GLOBAL_WEIGHT)
    ranks = np.unique(np.geomspace(_TOP_DAYS, int(above), _KNOTS).round().astype(int))[::-1]
    last = generated[_TOP_DAYS - 1]
    beyond = last + np.mean(generated[: _TOP_DAYS - 1] - last) * _EXTENSION
    depths = np.r_[generated[ranks - 1], beyond]
    rarity = np.r_[np.log(ranks[0] / ranks), np.log(ranks[0] / _TOP_DAYS) + _EXTENSION]
    mapped = threshold + excess.mean() * (1 - shape) * np.expm1(shape * rarity) / shape
    start = np.clip(depths[0] / 2, threshold / 4, threshold / 2)
    knots, moved = np.r_[start, depths], generated[generated > start]

    def total_with(scale: float) -> float:
        return (
            scale * (total - moved.sum())
            + np.interp(moved, knots, np.r_[scale * start, mapped]).sum()
        )

    # The total is linear in the scale.
    scale = (total - total_with(0)) / max(total_with(1) - total_with(0), 1e-9)
    scale = float(np.clip(scale, *_SCALE_LIMITS))
    return Tail(
        as_tuples(scale * knots), as_tuples(np.r_[scale * start, mapped]), float(shape), scale
    )
