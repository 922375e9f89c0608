"""Fitting the daily process of each month."""

from dataclasses import replace

import numpy as np

from gilgai.ensemble.generators.correlations import correlation
from gilgai.ensemble.generators.fitted import DailyProcess, Matrix, as_tuples
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.timeseries.years import month_order
from gilgai.kernels.memory import Floats

LEAST_TOP_CLASS_DAYS = 10
_GREATEST_CARRY = 0.8
_MIXTURE_ROUNDS = 300


def fit_days(
    history: History, bounds: tuple[float, ...], two_exponentials: bool
) -> tuple[DailyProcess, ...]:
    """Days that are not known, and the transitions that touch them, are skipped."""
    days = history.used_days
    days = days[~np.isnan(history.rain[days])]
    today, yesterday = history.rain[days], np.r_[np.nan, history.rain][days]
    in_months = [history.months[days] == month for month in month_order(history.first_month)]
    months = [_fit_month(yesterday[m], today[m], bounds, two_exponentials) for m in in_months]
    if len(bounds) == 1:
        return tuple(months)
    storms = [
        days[in_month & (today >= month.class_lower_bounds_mm[-1])]
        for month, in_month in zip(months, in_months, strict=True)
        if month.class_lower_bounds_mm
    ]
    carry = _storm_carry(history.rain, storms)
    return tuple(replace(month, storm_carry=carry) for month in months)


def _storm_carry(rain: Floats, storms: list[np.ndarray]) -> float:
    """From the days in each month's top class: how their ranks go with those of their neighbours.

    The chain looks only forward, so the day after stands for the day before too. Their sum is
    doubled for the rest of the storm, which leaves the 3-day maxima of real records unbiased.
    """
    from scipy.stats import rankdata

    rain = np.r_[np.nan, rain, np.nan]
    ranks = []
    for days in storms:
        triples = rain[days[:, None] + np.arange(3)]
        triples = triples[~np.isnan(triples).any(axis=1)]
        ranks.append(rankdata(triples, axis=0) / (len(triples) + 1))
    before, day, after = np.concatenate(ranks).T
    both = np.nan_to_num(correlation(day, before) + correlation(day, after))
    return float(np.clip(2 * both, 0, _GREATEST_CARRY))


def _fit_month(
    yesterday: Floats, today: Floats, bounds: tuple[float, ...], two_exponentials: bool
) -> DailyProcess:
    while len(bounds) > 1 and np.count_nonzero(today >= bounds[-1]) < LEAST_TOP_CLASS_DAYS:
        bounds = bounds[:-1]
    top = today[today >= bounds[-1]]
    if not len(top):
        return DailyProcess((), (), 0.0, ((1.0,),))

    states, known = np.digitize(today, bounds), ~np.isnan(yesterday)
    counts = np.zeros((len(bounds) + 1, len(bounds) + 1))
    np.add.at(counts, (np.digitize(yesterday[known], bounds), states[known]), 1)
    frequencies = np.bincount(states, minlength=len(counts))
    counts[counts.sum(axis=1) == 0] = frequencies
    means = [
        float(today[states == state].mean()) if frequencies[state] else lower
        for state, lower in enumerate(bounds, start=1)
    ]
    # A single day says nothing of the spread, so its excess is taken as exponential.
    deviation = top.std(ddof=1) if len(top) > 1 else top[0] - bounds[-1]
    probabilities = as_tuples(counts / counts.sum(axis=1, keepdims=True))
    excess = top - bounds[-1]
    mixture = _fit_mixture(excess) if two_exponentials and excess.mean() > 1e-3 else None
    return DailyProcess(bounds, tuple(means), float(deviation), probabilities, mixture)


def _fit_mixture(excess: Floats) -> Matrix:
    """By expectation-maximisation, which keeps the mean."""
    shares, means = np.full((2, 1), 0.5), excess.mean() * np.array([[0.3], [1.7]])
    for _ in range(_MIXTURE_ROUNDS):
        likelihood = np.log(shares / means) - excess / means
        weights = np.exp(likelihood - likelihood.max(axis=0)) + 1e-12
        weights /= weights.sum(axis=0)
        shares = weights.mean(axis=1, keepdims=True)
        # Readings of exactly the lower bound would otherwise shrink one mean to nothing.
        means = np.maximum((weights * excess).mean(axis=1, keepdims=True) / shares, 1e-3)
    return as_tuples(np.c_[shares, means])
