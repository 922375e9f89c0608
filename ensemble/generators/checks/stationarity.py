"""Tests of an annual series for a trend and for a step, which allow for its persistence.

Runs of wet and dry years look like change, so the textbook tests raise false alarms. Here each
statistic is of ranks, and is shrunk by the persistence that remains about the trend or step. Its
p-value is the share of steady AR(1) series, as persistent, that give a greater one. These always
have the same random numbers. Years may be missing, and values that are NaN are left out.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from gilgai.kernels.memory import Floats

SIGNIFICANCE = 0.05
LEAST_YEARS = 10
_LEAST_SIDE_YEARS = 5  # before a step, and after it
_STEADY_SERIES = 1999
_GREATEST_CORRELATION = 0.9


@dataclass(frozen=True)
class Trend:
    """All NaN if the series is too short or never varies."""

    slope: float = np.nan  # a year, by Theil and Sen's median
    p_value: float = np.nan


@dataclass(frozen=True)
class Step:
    """The likeliest step. All NaN if the series is too short or never varies."""

    year: float = np.nan  # the first after it
    mean_before: float = np.nan
    mean_after: float = np.nan
    p_value: float = np.nan

    @property
    def change(self) -> float:
        """As a share of the mean before."""
        return self.mean_after / self.mean_before - 1 if self.mean_before else np.inf


def find_trend(values: Floats, years: np.ndarray) -> Trend:
    """From the regression of ranks on time, as in Spearman's test."""
    from scipy.stats import theilslopes

    values, years = values[~np.isnan(values)], years[~np.isnan(values)]
    if len(values) < LEAST_YEARS or np.ptp(values) == 0:
        return Trend()
    times = years - years.mean()
    p_value = _p_value(values, years, lambda ranks: np.broadcast_to(times, ranks.shape))
    return Trend(float(theilslopes(values, years).slope), p_value)


def find_step(values: Floats, years: np.ndarray) -> Step:
    """The step is where the running sum of centred ranks is greatest, as in Pettitt's test."""
    values, years = values[~np.isnan(values)], years[~np.isnan(values)]
    if len(values) < LEAST_YEARS or np.ptp(values) == 0:
        return Step()
    is_after = _after_step(_centred_ranks(values[None]))[0]
    means = float(values[~is_after].mean()), float(values[is_after].mean())
    return Step(float(years[is_after][0]), *means, _p_value(values, years, _after_step))


def _centred_ranks(series: Floats) -> Floats:
    from scipy.stats import rankdata

    return rankdata(series, axis=1) - (series.shape[1] + 1) / 2


def _after_step(ranks: Floats) -> np.ndarray:
    count = ranks.shape[1]
    sums = ranks.cumsum(axis=1)[:, _LEAST_SIDE_YEARS - 1 : count - _LEAST_SIDE_YEARS]
    return np.arange(count) >= _LEAST_SIDE_YEARS + abs(sums).argmax(axis=1, keepdims=True)


def _p_value(values: Floats, years: np.ndarray, change: Callable[[Floats], np.ndarray]) -> float:
    """`change` gives the shape of the trend or step in each row of ranks."""
    ranks = _centred_ranks(values[None])
    (size,), (remaining,) = _size_of_change(ranks, change(ranks))
    # A sample's correlation is too low, and more so once a change has been taken out.
    memory = np.clip((len(years) * remaining + 3) / (len(years) - 6), 0, _GREATEST_CORRELATION)
    noise = np.random.default_rng(0).standard_normal((_STEADY_SERIES, np.ptp(years) + 1))
    noise[:, 0] /= np.sqrt(1 - memory**2)
    for year in range(1, noise.shape[1]):
        noise[:, year] += memory * noise[:, year - 1]
    steady = _centred_ranks(noise[:, years - years[0]])
    greater = np.count_nonzero(_size_of_change(steady, change(steady))[0] >= size)
    return float((greater + 1) / (_STEADY_SERIES + 1))


def _size_of_change(ranks: Floats, shapes: np.ndarray) -> tuple[Floats, Floats]:
    """Each row's ratio of the variance explained to that left, and the correlation of the rest."""
    shapes = shapes - shapes.mean(axis=1, keepdims=True)
    explained = shapes * ((ranks * shapes).sum(axis=1) / (shapes**2).sum(axis=1))[:, None]
    residuals = ranks - explained
    left = np.maximum((residuals**2).sum(axis=1), 1e-9)
    memory = (residuals[:, 1:] * residuals[:, :-1]).sum(axis=1) / left
    return (explained**2).sum(axis=1) / left * (1 - memory) / (1 + memory), memory
