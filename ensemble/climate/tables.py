"""A generator's parameters, laid out as the kernels read them."""

import functools
from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.climate.generator import DailyProcess, Matrix, Nesting
from gilgai.kernels.memory import Floats, Integers
from gilgai.kernels.rainfall.nesting import LEVEL
from gilgai.kernels.rainfall.quantiles import EXCEEDANCES, KNOTS


def bounded_depths(lower: float, upper: float, mean: float) -> Floats:
    """Quantiles of lower + (upper - lower) U**p, with the power that gives the class's mean."""
    if mean <= lower:
        return np.full_like(EXCEEDANCES, lower)
    return lower + (upper - lower) * (1 - EXCEEDANCES) ** ((upper - mean) / (mean - lower))


def top_depths(lower: float, mean: float, standard_deviation: float) -> Floats:
    """Quantiles of the lower bound plus a gamma variate, fitted by moments."""
    from scipy.special import gammainc, gammainccinv

    excess = mean - lower
    if excess <= 0 or standard_deviation <= 1e-4 * excess:
        return np.full_like(EXCEEDANCES, mean)
    shape = (excess / standard_deviation) ** 2
    variates = gammainccinv(shape, EXCEEDANCES)
    # A narrow gamma falls to zero only at the very end of the last cell, so that keeps its mean.
    last_mean = shape * gammainc(shape + 1, variates[-2]) / (1 - EXCEEDANCES[-2])
    variates[-1] = max(2 * last_mean - variates[-2], 0)
    return lower + excess / shape * variates


def mixed_depths(lower: float, mixture: Matrix) -> Floats:
    """Quantiles of the lower bound plus a mixture of exponentials."""
    shares, means = np.transpose(mixture)
    excess = np.r_[0, np.geomspace(means.min() / 1000, 40 * means.max(), 8000)]
    rarity = -np.log(np.exp(-excess[:, None] / means) @ shares)
    return lower + np.interp(-np.log(EXCEEDANCES), rarity, excess)


@functools.lru_cache(maxsize=32)
def daily_tables(months: tuple[DailyProcess, ...]) -> tuple[Integers, Floats, Floats, Floats]:
    """The classes, lower bounds, cumulative chances and depths that `draw_days` takes."""
    classes = np.array([len(month.class_lower_bounds_mm) for month in months], dtype=np.int64)
    lower_bounds = np.array(months[classes.argmax()].class_lower_bounds_mm, dtype=np.float64)
    states = len(lower_bounds) + 1
    cumulative = np.ones((12, states, states + states % 2))
    depths = np.zeros((12, states, KNOTS))
    for index, (month, top) in enumerate(zip(months, classes, strict=True)):
        bounds, means = month.class_lower_bounds_mm, month.class_means_mm
        cumulative[index, : top + 1, :top] = np.cumsum(month.transition_probabilities, 1)[:, :top]
        for state in range(1, top):
            depths[index, state] = bounded_depths(
                bounds[state - 1], bounds[state], means[state - 1]
            )
        if month.top_class_mixture:
            depths[index, top] = mixed_depths(bounds[-1], month.top_class_mixture)
        elif top:
            depths[index, top] = top_depths(
                bounds[-1], means[-1], month.top_class_standard_deviation_mm
            )
    in_pairs = cumulative.reshape(12, states, -1, 2).swapaxes(1, 2).copy()
    return classes, lower_bounds, in_pairs.reshape(12, -1, 2 * states), depths.reshape(12, -1)


def nesting_levels(sites: Sequence[Sequence[Nesting]]) -> Floats:
    """The levels that `nest_days` takes, from each site's periods."""
    levels = np.zeros((len(sites[0]), len(sites), LEVEL.gains + len(sites)))
    for rows, periods in zip(levels, zip(*sites, strict=True), strict=True):
        spreads = np.array([period.pilot_standard_deviation_mm for period in periods])
        spreads[spreads <= 1e-9] = np.inf
        for row, period in zip(rows, periods, strict=True):
            correlation = period.lag_one_correlation
            moments = period.mean_mm, period.standard_deviation_mm, correlation
            gains = np.sqrt(1 - correlation**2) * np.array(period.mixing) / spreads
            row[:] = *moments, period.pilot_mean_mm, *gains
    return levels
