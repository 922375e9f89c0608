"""A gauge's daily flow beside a model's, on the same days."""

import functools
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.kernels.memory import Floats

LEAST_DAYS, LEAST_MONTHS = 365, 24  # gauged: to judge the model, and to fit its errors
_TRICKLE_SHARE = 1e-3  # of the mean flow
_LEAST_GAUGED_SHARE = 2 / 3  # of a month's days, and of the model's flow in it
_SPIN_UP_DAYS = 365  # in which the model's stores are a guess; at most a fifth of the record
_NEAR_DAYS = 10  # in which a reading's bearing on a gap falls by e


@dataclass(frozen=True)
class Gauge:
    """Flows at the dam in ML/day. `observed` is NaN in gaps, which may be all of it."""

    site: str
    days: Timeline
    observed: Floats
    simulated: Floats

    @functools.cached_property
    def is_compared(self) -> np.ndarray:
        """The days on which the model can fairly be judged."""
        spin_up = min(_SPIN_UP_DAYS, self.days.count // 5)
        is_known = np.isfinite(self.observed + self.simulated)
        return is_known & (np.arange(self.days.count) >= spin_up)

    @property
    def _compared(self) -> tuple[Floats, Floats] | None:
        observed, simulated = self.observed[self.is_compared], self.simulated[self.is_compared]
        return (observed, simulated) if len(observed) >= LEAST_DAYS and observed.any() else None

    @property
    def volume_ratio(self) -> float:
        """The model's over the gauge's. NaN, like `kge`, if too little is gauged."""
        if (pair := self._compared) is None:
            return np.nan
        return float(pair[1].sum() / pair[0].sum())

    @property
    def kge(self) -> float:
        if (pair := self._compared) is None or not np.ptp(pair, axis=1).all():
            return np.nan
        parts = np.corrcoef(*pair)[0, 1], pair[1].std() / pair[0].std(), self.volume_ratio
        return float(1 - np.linalg.norm(np.subtract(parts, 1)))

    @property
    def trickle(self) -> float:
        return _TRICKLE_SHARE * float(self.simulated.mean())

    @functools.cached_property
    def months(self) -> MonthlyFlows:
        """The model's, with the trickle."""
        return MonthlyFlows.of(self.days, self.simulated[:, None], self.trickle)

    @functools.cached_property
    def observed_means(self) -> Floats:
        """By month; NaN unless most of it was gauged. The rest goes as the model does."""
        months, is_known = self.months, ~np.isnan(self.observed)
        seen = months.totals(is_known * (self.simulated + self.trickle))
        share = seen / (months.means[:, 0] * months.lengths)
        is_enough = np.minimum(share, months.totals(is_known) / months.lengths)
        share = np.where(is_enough >= _LEAST_GAUGED_SHARE, share, np.nan)
        return months.totals(np.nan_to_num(self.observed)) / share / months.lengths

    @functools.cached_property
    def compared_means(self) -> Floats:
        """`observed_means`, but for the months of the model's spin-up."""
        return np.where(self.months.totals(self.is_compared) > 0, self.observed_means, np.nan)

    @property
    def shows_errors(self) -> bool:
        """Whether there is enough to fit an error model to."""
        if not (self.volume_ratio > 0 and np.isfinite(self.simulated).all()):
            return False
        known = self.compared_means[~np.isnan(self.compared_means)]
        return len(known) >= LEAST_MONTHS and bool(known.any())

    def filled(self, expected: Floats) -> Floats:
        """The gauge's flow, with the `expected` flow in its gaps, scaled to meet the readings near.

        A day's own expected flow counts as one reading that agrees. So a storm in a gap is not
        scaled by the error in the low flows around it, nor the middle of a long gap at all.
        """
        from scipy.ndimage import convolve1d

        is_known = ~np.isnan(self.observed)
        weights = np.exp(-abs(np.arange(-9 * _NEAR_DAYS, 9 * _NEAR_DAYS + 1)) / _NEAR_DAYS)
        gauged, modelled = (
            expected + convolve1d(np.where(is_known, flow, 0), weights, mode="constant")
            for flow in (self.observed, expected)
        )
        return np.where(is_known, self.observed, expected * gauged / np.maximum(modelled, 1e-100))
