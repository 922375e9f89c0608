"""How long wet and dry years persist, and how well a record can tell.

Years that are k apart have the correlation `lag_one * decay ** (k - 1)`, which is an ARMA(1, 1).
With short memory the decay equals the lag-one correlation. With memory over decades it is slower.
"""

import functools
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.generators.history import History
from gilgai.kernels.memory import Floats

LEAST_DECADAL_ODDS = 3.0  # the usual bound of "positive" evidence for a Bayes factor
_COMPARED_LAGS = 20  # years

# The candidates: those with short memory, then those in which a share of the variance is slow.
_SHORT = np.linspace(-0.8, 0.9, 86)
_SLOW_SHARES, _SLOW_DECAYS = np.meshgrid(np.linspace(0.15, 0.8, 14), [0.7, 0.8, 0.9])
LAG_ONES = np.r_[_SHORT, (_SLOW_SHARES * _SLOW_DECAYS).ravel()]
DECAYS = np.r_[_SHORT, _SLOW_DECAYS.ravel()]
_IS_DECADAL = np.arange(len(DECAYS)) >= len(_SHORT)
# Weak priors, as annual rain is seldom strongly correlated. The two families have equal weight.
_PRIORS = [np.exp(-0.5 * x**2) for x in ((_SHORT - 0.1) / 0.35, _SLOW_SHARES.ravel() / 0.35)]
_LOG_PRIOR = np.log(np.concatenate([prior / prior.sum() for prior in _PRIORS]))


def correlations(lag_one: float, decay: float, years: np.ndarray) -> Floats:
    """Between each pair of the numbered years."""
    by_lag = np.r_[1.0, lag_one * decay ** np.arange(np.ptp(years))]
    return by_lag[abs(years[:, None] - years)]


def recursion(lag_one: float, decay: float) -> tuple[float, float]:
    """The weights of a year's innovation in its own anomaly, and in the next year's."""
    variance, covariance = 1 + decay**2 - 2 * decay * lag_one, lag_one - decay
    fresh = float(np.sqrt((variance + np.sqrt(variance**2 - 4 * covariance**2)) / 2))
    return fresh, fresh * decay + covariance / fresh


@functools.cache
def _by_persistence() -> np.ndarray:
    """The candidates, in order of the variance of a total of ten years."""
    pairs = zip(LAG_ONES, DECAYS, strict=True)
    return np.argsort([correlations(*pair, np.arange(10)).sum() for pair in pairs], kind="stable")


@dataclass(frozen=True)
class Posterior:
    """What an annual series says of each candidate, from the exact likelihood of normal values."""

    weights: Floats
    deviations: Floats  # the estimate of the standard deviation that goes with each
    mean_errors: Floats  # the standard error of the mean, in standard deviations

    @property
    def decadal_odds(self) -> float:
        """The Bayes factor of memory over decades against short memory."""
        return float(self.weights[_IS_DECADAL].sum() / self.weights[~_IS_DECADAL].sum())

    @functools.cached_property
    def fitted(self) -> int:
        """The candidate nearest to the mean correlations of the family that the record supports."""
        is_found = self.decadal_odds >= LEAST_DECADAL_ODDS
        family = np.flatnonzero(is_found == _IS_DECADAL)
        by_lag = LAG_ONES[family, None] * DECAYS[family, None] ** np.arange(_COMPARED_LAGS)
        mean = np.average(by_lag, axis=0, weights=self.weights[family])
        return int(family[((by_lag - mean) ** 2).sum(axis=1).argmin()])

    @functools.cached_property
    def _cumulative(self) -> Floats:
        """In order of persistence, reweighted so that the fitted candidate is the median."""
        weights = self.weights[_by_persistence()]
        cumulative = np.cumsum(weights)
        middle = (cumulative - weights / 2)[_by_persistence() == self.fitted][0]
        return np.interp(cumulative, [0, middle, cumulative[-1]], [0, 0.5, 1])

    @functools.cached_property
    def typical_deviation(self) -> float:
        """The geometric mean of `deviations` over the quantiles."""
        chances = np.diff(self._cumulative, prepend=0)
        return float(np.exp(chances @ np.log(self.deviations[_by_persistence()])))

    def quantile(self, probability: float) -> int:
        """A candidate of either family."""
        return int(_by_persistence()[np.searchsorted(self._cumulative[:-1], probability)])


def posterior(values: Floats, years: np.ndarray) -> Posterior:
    """The priors on the mean and on the logarithm of the standard deviation are flat."""
    from scipy.linalg import solve_triangular

    columns, freedom, rows = np.c_[np.ones(len(years)), values - values.mean()], len(years) - 1, []
    for lag_one, decay in zip(LAG_ONES, DECAYS, strict=True):
        root = np.linalg.cholesky(correlations(lag_one, decay, years))
        ones, whitened = solve_triangular(root, columns, lower=True, check_finite=False).T
        precision = ones @ ones
        squares = max(whitened @ whitened - (ones @ whitened) ** 2 / precision, 1e-12)
        density = -np.log(root.diagonal()).sum() - np.log(precision) / 2
        rows.append([density - freedom * np.log(squares) / 2, squares / freedom, 1 / precision])
    densities, variances, mean_variances = np.transpose(rows)
    weights = np.exp(np.maximum(densities - densities.max(), -500) + _LOG_PRIOR)
    return Posterior(weights / weights.sum(), np.sqrt(variances), np.sqrt(mean_variances))


@functools.lru_cache(maxsize=32)
def rain_posterior(history: History) -> Posterior:
    """Of the cube roots of the annual totals, which are nearly normal."""
    return posterior(np.cbrt(history.annual_totals), history.year_numbers)
