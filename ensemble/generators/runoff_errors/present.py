"""The model's present error, as the gauge's recent months show it.

A Kalman filter follows the fast and the slow part of the error. It also follows three drifts, since
a river that changes does so most in its low flows, and not alike in all seasons.
"""

from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.generators.runoff_errors.gauge import Gauge
from gilgai.ensemble.generators.runoff_errors.model import (
    DRIFT_KEPT,
    DRIFTS,
    ErrorModel,
    ScoreProcess,
    antecedents,
    drift_terms,
    weighted_sum,
)
from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.kernels.memory import Floats

PARTS = 2 + DRIFTS  # of the state
REMEMBERED_DAYS = 7305  # 20 years, in which the slowest part falls to a twelfth
_DRIFT_VARIANCE = 0.2  # of each drift in a dry month, where that of the fitted error is 1
_LEAST_DAYS = 10  # of the present month, for it to count
_MOST_SURPRISE = 3.0  # standard deviations, so that one wild month does not set the state


@dataclass(frozen=True)
class RecentFlow:
    """At the dam in ML/day, up to the day on which generated weather takes over."""

    days: Timeline
    simulated: Floats  # (days, sets of parameters)
    places: np.ndarray  # of each member, among those sets
    observed: Floats  # NaN in gaps. It may go on past `days`, or stop short of their end


def condition(
    process: ScoreProcess, model: ErrorModel, recent: RecentFlow, wetness: Floats, normals: Floats
) -> None:
    """Start a process from the gauge's months. `normals` (PARTS, members) spread the members."""
    months = MonthlyFlows.of(recent.days, recent.simulated, model.trickle)
    count = len(months.numbers) - (months.lengths[-1] < _LEAST_DAYS)
    gauged = _gauged_means(recent, model)[:count, recent.places]
    levels = np.sqrt(months.means[:count, recent.places] / wetness) / model.mean_root
    numbers, antecedent = months.numbers[:count], antecedents(levels, 1.0)
    process.antecedent = antecedent[-1]
    if np.isnan(gauged).all():
        return
    mean, spread = process.expected(levels, numbers, antecedent[:-1])
    errors = (_scores_of(gauged, model) - mean) / spread
    ones = np.ones_like(levels)
    weights = np.stack([ones, ones, *drift_terms(levels, numbers)], axis=1)
    state = _Filter(process)
    for month in range(count):
        state.advance()
        state.observe(weights[month], errors[month], gauged[month] == 0)
    process.parts, process.drifts = np.split(state.drawn(normals), [2])


def _gauged_means(recent: RecentFlow, model: ErrorModel) -> Floats:
    """As (months, sets), since the missing days of a month go as each set's flow does."""
    observed = np.full(recent.days.count, np.nan)
    observed[: len(recent.observed)] = recent.observed[: len(observed)]
    gauges = (Gauge(model.site, recent.days, observed, flow.copy()) for flow in recent.simulated.T)
    return np.transpose([gauge.observed_means for gauge in gauges])


def _scores_of(flows: Floats, model: ErrorModel) -> Floats:
    """Those that give these monthly flows. For no flow, it is the highest that gives none."""
    scores, roots = np.array(model.root_flow.x), np.array(model.root_flow.y)
    last_dry = np.flatnonzero(roots <= 0)[-1]
    return np.interp(np.sqrt(flows), roots[last_dry:], scores[last_dry:])


class _Filter:
    """The mean (PARTS, members) and the covariance (PARTS, PARTS, members) of the state."""

    def __init__(self, process: ScoreProcess) -> None:
        members = process.parts.shape[1]
        self._kept, variances = np.empty((2, PARTS, members))
        self._kept[:2], self._kept[2:] = process.kept, DRIFT_KEPT
        variances[:2], variances[2:] = process.sizes**2, _DRIFT_VARIANCE
        self._mean, self._covariance = (
            np.zeros_like(variances),
            np.eye(PARTS)[..., None] * variances,
        )
        self._fresh = self._covariance * (1 - self._kept**2)

    def advance(self) -> None:
        self._mean = self._kept * self._mean
        self._covariance = self._kept * self._kept[:, None] * self._covariance + self._fresh

    def observe(self, weights: Floats, error: Floats, is_dry: np.ndarray) -> None:
        """A dry month says only that the error was no greater than this one."""
        from scipy.special import log_ndtr

        with_error = weighted_sum(weights, self._covariance)
        deviation = np.sqrt(weighted_sum(weights, with_error))
        surprise = (error - weighted_sum(weights, self._mean)) / deviation
        is_known = np.isfinite(surprise)
        surprise = np.clip(np.where(is_known, surprise, 0), -_MOST_SURPRISE, _MOST_SURPRISE)
        # The mean and the variance of a normal variate that is cut off above.
        hazard = np.exp(-(surprise**2) / 2 - log_ndtr(surprise)) / np.sqrt(2 * np.pi)
        shift = np.where(is_dry, -hazard, surprise)
        explained = np.where(is_dry, hazard * (hazard + surprise), 1.0)
        gains = np.where(is_known, with_error / deviation, 0)
        self._mean = self._mean + gains * shift
        self._covariance = self._covariance - explained * gains * gains[:, None]

    def drawn(self, normals: Floats) -> Floats:
        """A state for each member. The sum of the parts may be known exactly."""
        roots = np.linalg.cholesky(self._covariance.T + 1e-9 * np.eye(PARTS))
        return self._mean + weighted_sum(roots.T, normals)
