"""A generator's parameters, laid out as the kernels read them."""

import functools
import math
from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.generators.fitted import AnnualRain, DailyProcess, FittedGenerator, Matrix
from gilgai.ensemble.generators.rain.persistence import recursion
from gilgai.kernels.memory import Floats, Integers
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
def daily_tables(
    months: tuple[DailyProcess, ...],
) -> tuple[Integers, Floats, Floats, Floats, Floats]:
    """The classes, lower bounds, cumulative chances, depths and carries that `draw_days` takes."""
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
    chances = in_pairs.reshape(12, -1, 2 * states)
    carries = np.array([month.storm_carry for month in months])
    return classes, lower_bounds, chances, depths.reshape(12, -1), carries


def stretches(stretch: float) -> tuple[float, float]:
    """Of dry months and of wet ones. Dry ones are never drawn in: droughts would be too mild."""
    return max(stretch, 1.0), stretch


def month_levels(generators: Sequence[FittedGenerator]) -> Floats | None:
    """The levels that `nest_months` takes, if the months are nested."""
    levels = []
    for sites in zip(*(generator.monthly_nesting for generator in generators), strict=True):
        deviations = _divisors([month.pilot_standard_deviation for month in sites])
        for month in sites:
            correlation = month.lag_one_correlation
            gains = math.sqrt(1 - correlation**2) * np.array(month.mixing) / deviations
            spreads = month.pilot_standard_deviation * np.array(stretches(month.stretch))
            levels.append([month.pilot_mean, correlation, *spreads, month.scale, *gains])
    return np.reshape(levels, (12, len(generators), -1)) if levels else None


def year_levels(generators: Sequence[FittedGenerator]) -> Floats | None:
    """The levels that `nest_year` takes, if the years are nested."""
    sites = [generator.annual_nesting for generator in generators if generator.annual_nesting]
    if not sites:
        return None
    deviations = _divisors([year.pilot_standard_deviation for year in sites])
    return np.array([[year.pilot_mean, year.power, *(year.mixing / deviations)] for year in sites])


def _divisors(deviations: list[float]) -> Floats:
    """A total that never varies has no weight."""
    return np.where(np.array(deviations) > 1e-9, deviations, np.inf)


def lane_parameters(rain: AnnualRain, seasons: Floats, storms: float = 1.0) -> Floats:
    """The rows that `nest_year` takes for one lane, with a factor for each month."""
    shape = math.copysign(max(abs(rain.shape), 1e-6), rain.shape)  # zero, the normal, is a limit
    spread = rain.standard_deviation_mm / math.copysign(math.sqrt(math.expm1(shape**2)), shape)
    memory = *recursion(rain.lag_one_correlation, rain.decay), rain.decay
    return np.array([rain.mean_mm, spread, shape, *memory, storms, *seasons])
