"""Mapping a generator's heaviest days onto a generalised Pareto distribution."""

from collections.abc import Iterable

import numpy as np

from gilgai.ensemble.climate.generator import Tail, frozen
from gilgai.ensemble.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats

_DAYS_A_YEAR = 3  # above the threshold
_GLOBAL_SHAPE, _GLOBAL_WEIGHT = 0.11, 300  # Papalexiou and Koutsoyiannis (2013); in excesses
_TOP_DAYS = 30  # of the pilot, beyond which it is extended exponentially
_KNOTS, _EXTENSION = 200, np.linspace(0, 16, 65)[1:]  # the extension is in mean excesses


def fit_tail(observed: Floats, pilot: Iterable[Floats]) -> Tail | None:
    """From recorded days and the pilot's. None if either has too little rain to have a tail."""
    observed = np.sort(observed[~np.isnan(observed)])[::-1]
    count = round(_DAYS_A_YEAR * len(observed) / DAYS_PER_YEAR)
    threshold = observed[count]
    excess = observed[:count] - threshold
    heavy, days = [], 0
    for rain in pilot:
        heavy.append(rain[rain > threshold / 4])
        days += rain.size
    generated, above = np.sort(np.concatenate(heavy))[::-1], _DAYS_A_YEAR * days / DAYS_PER_YEAR
    if not (threshold > 0 and np.ptp(excess) > 0 and len(generated) > above > _TOP_DAYS):
        return None

    second_moment = np.mean(np.linspace(1, -1, count) * excess)  # the second L-moment
    own_shape = 2 - excess.mean() / second_moment
    shape = (count * own_shape + _GLOBAL_WEIGHT * _GLOBAL_SHAPE) / (count + _GLOBAL_WEIGHT)
    ranks = np.unique(np.geomspace(_TOP_DAYS, int(above), _KNOTS).round().astype(int))[::-1]
    last = generated[_TOP_DAYS - 1]
    beyond = last + np.mean(generated[: _TOP_DAYS - 1] - last) * _EXTENSION
    depths = np.r_[generated[ranks - 1], beyond]
    rarity = np.r_[np.log(ranks[0] / ranks), np.log(ranks[0] / _TOP_DAYS) + _EXTENSION]
    mapped = threshold + excess.mean() * (1 - shape) * np.expm1(shape * rarity) / shape
    start = min(depths[0] / 2, threshold)
    return Tail(frozen(np.r_[start, depths]), frozen(np.r_[start, mapped]), float(shape))
