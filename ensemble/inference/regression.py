"""Least squares of several responses on the same attributes, with leave-one-out predictions."""

from dataclasses import dataclass

import numpy as np

from gilgai.kernels.memory import Floats

_ROUNDING = 1e-9


class Predictors:
    """The attributes of the catchments that are fitted to, as (catchments, attributes)."""

    def __init__(self, attributes: Floats, weights: Floats | None = None) -> None:
        """A catchment with a weight of 1 is as well known as any, and the rest scatter more."""
        self._weights = np.ones(len(attributes)) if weights is None else weights / weights.max()
        self._low, self._high = attributes.min(axis=0), attributes.max(axis=0)
        self._mean = attributes.mean(axis=0)
        self._span = np.where(self._high > self._low, self._high - self._low, np.inf)
        self._terms = self._scaled(attributes)
        roots = np.sqrt(self._weights)
        self._inverse = np.linalg.pinv(self._terms * roots[:, None], rcond=_ROUNDING) * roots
        self._covariance = self._inverse / self._weights @ self._inverse.T
        self._leverage = self.leverage(attributes)

    def _scaled(self, attributes: Floats) -> Floats:
        """Attributes may differ in size by many powers of ten."""
        return np.column_stack([np.ones(len(attributes)), (attributes - self._mean) / self._span])

    @property
    def are_independent(self) -> bool:
        return bool(np.linalg.matrix_rank(self._terms, rtol=_ROUNDING) == self._terms.shape[1])

    def leverage(self, attributes: Floats) -> Floats:
        terms = self._scaled(attributes)
        return ((terms @ self._covariance) * terms).sum(axis=1)

    def extrapolates(self, attributes: Floats) -> Floats:
        """Beyond the range of an attribute, or in a combination unlike any that was fitted."""
        beyond = ((attributes < self._low) | (attributes > self._high)).any(axis=1)
        return beyond | (self.leverage(attributes) > self._leverage.max() + _ROUNDING)

    def margins(self, attributes: Floats, responses: Floats, share: float) -> Floats:
        """Half the width of the interval that should hold this share of such catchments."""
        from scipy.special import stdtrit

        spare = len(responses) - self._terms.shape[1]
        squares = self._weights @ (responses - self._terms @ (self._inverse @ responses)) ** 2
        variance = np.outer(1 + self.leverage(attributes), squares / spare)
        return stdtrit(spare, (1 + share) / 2) * np.sqrt(variance)

    def regress(self, responses: Floats) -> "LinearFit":
        """`responses` are (catchments, responses)."""
        residuals = responses - self._terms @ (self._inverse @ responses)
        # A catchment that alone decides a coefficient cannot be predicted from the others.
        pull = self._weights * self._leverage
        free = np.where(pull < 1 - _ROUNDING, 1 - pull, np.nan)
        slopes = self._inverse[1:] / self._span[:, None]
        variance = self._weights @ residuals**2 / max(len(responses) - self._terms.shape[1], 1)
        coefficients = slopes @ responses
        return LinearFit(
            intercept=self._inverse[0] @ responses - self._mean @ coefficients,
            coefficients=coefficients,
            standard_errors=np.sqrt(np.outer(slopes**2 @ (1 / self._weights), variance)),
            left_out=responses - residuals / free[:, None],
        )


@dataclass(frozen=True)
class LinearFit:
    intercept: Floats  # by response
    coefficients: Floats  # (attributes, responses)
    standard_errors: Floats
    left_out: Floats  # each catchment's responses, predicted from all the other catchments

    def predict(self, attributes: Floats) -> Floats:
        return self.intercept + attributes @ self.coefficients


def skill(predicted: Floats, responses: Floats) -> tuple[Floats, Floats]:
    """The root mean square error and R² of each response, over the rows that were predicted."""
    known = np.isfinite(predicted).all(axis=1)
    count = known.sum() or np.nan
    squared = ((predicted - responses)[known] ** 2).sum(axis=0) / count
    variance = np.where(np.ptp(responses, axis=0) > 0, responses.var(axis=0), np.nan)
    return np.sqrt(squared), 1 - squared / variance
