"""How far a predicted volume of runoff may be out, and what a short gauge tells of that.

An error is the natural logarithm of the true volume over the predicted one.
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from gilgai.kernels.memory import Floats

# The errors of a few gauges say little, so they are pooled with these, as if from 3 gauges more.
# They are round figures for rivers that have no close neighbour, and a `room` of 1.
_USUAL_GAUGES = 3
USUAL_ERROR, USUAL_ANNUAL_ERROR, USUAL_FLOOD_ERROR, USUAL_EXPONENT_ERROR = 0.5, 0.5, 0.5, 0.3
_LEAST_ROOM = 0.5
_LASTING_SHARE = 0.2  # of the variance of a year's error, which a few more years do not average out
_DRY_YEAR = 0.05  # of a mean year's flow, added to both volumes, since a gauge may show none
_GRID = np.linspace(-8, 8, 16_001)


def room(runoff_ratio: Floats | float) -> Floats:
    """The relative size of errors. They are smaller where more of the rain runs off."""
    return np.sqrt(np.clip(1 - np.asarray(runoff_ratio), _LEAST_ROOM**2, 1))


@dataclass(frozen=True)
class ErrorSpread:
    """Student's t, about zero."""

    scale: float
    freedom: float

    @classmethod
    def pooled(cls, errors: Floats, usual: float) -> Self:
        """That of a new site, from the errors that are known at gauges."""
        known = errors[np.isfinite(errors)]
        count = len(known) + _USUAL_GAUGES
        return cls(float(np.sqrt((known @ known + _USUAL_GAUGES * usual**2) / count)), count)

    def quantiles(self, shares: Floats) -> Floats:
        from scipy.special import stdtrit

        return self.scale * stdtrit(self.freedom, shares)

    def quantiles_given(self, shares: Floats, seen: "GaugedVolume", annual_error: float) -> Floats:
        """By Bayes's rule, once the site's own gauge has shown an error."""
        variance = annual_error**2 * (1 / seen.years + _LASTING_SHARE)
        prior = -(self.freedom + 1) / 2 * np.log1p((_GRID / self.scale) ** 2 / self.freedom)
        log_density = prior - (_GRID - seen.error) ** 2 / (2 * variance)
        density = np.exp(log_density - log_density.max())
        return np.interp(shares, (np.cumsum(density) - density / 2) / density.sum(), _GRID)


@dataclass(frozen=True)
class GaugedVolume:
    """The error on the steps that were gauged."""

    error: float
    years: float  # that they are worth: a dry year says less of the volume than a mean one

    @classmethod
    def of(cls, observed: Floats, predicted: Floats, annual_flow: float, year_steps: float) -> Self:
        """`annual_flow` is the predicted long-term mean, and `observed` is NaN in gaps."""
        is_gauged, floor = ~np.isnan(observed), _DRY_YEAR * annual_flow
        gauged, expected = observed[is_gauged].sum(), predicted[is_gauged].sum()
        years = min(expected / annual_flow, is_gauged.sum() / year_steps)
        return cls(float(np.log((gauged + floor) / (expected + floor))), float(years))


def annual_error(observed: Floats, predicted: Floats, year_steps: float) -> float:
    """How far one year's error strays from that of a whole gauge. NaN with under three years."""
    is_gauged = ~np.isnan(observed)
    observed, predicted = observed[is_gauged], predicted[is_gauged]
    count = int(len(observed) / year_steps)
    if count < 3 or not observed.any() or not predicted.any():
        return np.nan
    predicted = predicted * observed.sum() / predicted.sum()
    pairs = zip(np.array_split(observed, count), np.array_split(predicted, count), strict=True)
    years = [GaugedVolume.of(*pair, observed.sum() / count, year_steps) for pair in pairs]
    return float(np.sqrt(np.mean([year.error**2 * year.years for year in years])))
