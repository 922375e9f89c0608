"""The gauge's own frequency analysis: distributions fitted to its annual maxima by L-moments."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy import special, stats

from gilgai.ensemble.studies.floods.frequency import BAND
from gilgai.kernels.memory import Floats

LEAST_YEARS = 10  # with a flood
LOW_FLOOD = 0.1  # of the median year with flow; a smaller maximum says nothing about floods
_DRAWS, _BAND_SHAPES = 1000, 25
_NORMAL_SCORES = np.linspace(-5, 5, 201)


@dataclass(frozen=True)
class Distribution:
    """A family with a location, a scale and one shape, in which the L-skewness rises."""

    title: str
    shapes: tuple[float, float]  # the least and the greatest that a fit may have
    exceeded: Callable[[Floats, Floats], Floats]  # by chance and shape, at location 0 and scale 1
    l_moments: Callable[[Floats], tuple[Floats, Floats, Floats]]  # mean, L-scale and L-skewness
    is_of_logarithms: bool = False


def _gev_exceeded(chances: Floats, shape: Floats) -> Floats:
    return stats.genextreme.isf(chances, -shape)  # SciPy's shape is negative for a heavy tail


def _gev_l_moments(shape: Floats) -> tuple[Floats, Floats, Floats]:
    """Hosking and Wallis (1997), appendix A.6, whose k is the negative of this shape."""
    gamma = special.gamma(1 - shape)
    two, three = special.boxcox(2, shape), special.boxcox(3, shape)  # (xᵏ - 1)/k
    return (gamma - 1) / shape, two * gamma, 2 * three / two - 3


def _pearson_exceeded(chances: Floats, skew: Floats) -> Floats:
    return stats.pearson3.isf(chances, skew)


def _pearson_l_moments(skew: Floats) -> tuple[Floats, Floats, Floats]:
    """Hosking and Wallis (1997), appendix A.9."""
    alpha = 4 / skew**2
    l_scale = special.poch(alpha, 0.5) / np.sqrt(np.pi * alpha)
    l_skewness = np.sign(skew) * (6 * special.betainc(alpha, 2 * alpha, 1 / 3) - 3)
    return np.zeros_like(skew), l_scale, l_skewness


DISTRIBUTIONS = {
    "gev": Distribution("GEV", (-1.0, 0.95), _gev_exceeded, _gev_l_moments),
    "log_pearson_3": Distribution(
        "log-Pearson III", (-3.0, 3.0), _pearson_exceeded, _pearson_l_moments, True
    ),
}


def floods_among(maxima: Floats) -> Floats:
    """The maxima to fit. Those of dry years would bend the curve away from the great floods."""
    flowing = maxima[maxima > 0]
    return flowing[flowing >= LOW_FLOOD * np.median(flowing)] if len(flowing) else flowing


def fitted_curve(
    maxima: Floats, distribution: Distribution, periods: Floats
) -> tuple[Floats, Floats]:
    """The flood of each return period, and its 5-95% band as (2, periods). NaN years are skipped.

    Years with no flood count only in the chance that a year has one. Both are NaN for a return
    period that falls among those years, and throughout if there are too few floods.
    """
    curve, band = np.full(len(periods), np.nan), np.full((len(BAND), len(periods)), np.nan)
    years, floods = int(np.isfinite(maxima).sum()), floods_among(maxima)
    if len(floods) < LEAST_YEARS or np.ptp(floods) == 0:
        return curve, band
    chances = years / len(floods) / periods  # in a year that has a flood
    is_fitted = chances < 1
    moments = stats.lmoment(np.log(floods) if distribution.is_of_logarithms else floods, [1, 2, 3])
    curve[is_fitted] = _as_flow(distribution, _fit(distribution, moments, chances[is_fitted]))

    random = np.random.default_rng(0)  # so that the analysis depends on the record alone
    shares = np.ones((_DRAWS, 1))
    if len(floods) < years:
        shares = random.beta(len(floods) + 0.5, years - len(floods) + 0.5, (_DRAWS, 1))
    drawn_chances = 1 / periods[is_fitted] / shares
    draws = _bootstrap(distribution, moments, len(floods), drawn_chances, random)
    draws = np.where(drawn_chances < 1, _as_flow(distribution, draws), 0)
    band[:, is_fitted] = np.quantile(draws, BAND, axis=0)
    return curve, band


def _as_flow(distribution: Distribution, values: Floats) -> Floats:
    return np.exp(values) if distribution.is_of_logarithms else np.maximum(values, 0)


def _fit(distribution: Distribution, moments: Floats, chances: Floats) -> Floats:
    """What is exceeded with each chance, in the distribution that has those L-moments."""
    mean, l_scale, l_skewness = moments
    shapes = np.linspace(*distribution.shapes, 1000)  # none is 0, where the formulas divide by it
    table = distribution.l_moments(shapes)
    shape, unit_mean, unit_scale = (
        np.interp(l_skewness, table[2], v) for v in (shapes, *table[:2])
    )
    return mean + l_scale * (distribution.exceeded(chances, shape) - unit_mean) / unit_scale


@cache
def _quantile_table(distribution: Distribution) -> Floats:
    """By shape and normal score. Interpolating in it is far quicker than inverting a gamma."""
    shapes = np.linspace(*distribution.shapes, _BAND_SHAPES)
    return distribution.exceeded(special.ndtr(-_NORMAL_SCORES), shapes[:, None])


def _bootstrap(
    distribution: Distribution,
    moments: Floats,
    count: int,
    chances: Floats,
    random: np.random.Generator,
) -> Floats:
    """Curves that could have given the record, at `chances`, which are (draws, periods).

    Each draw is the luck of `count` years, as normal scores. Its curve is the one that, with that
    luck, gives just the record's L-moments. Resampling the record itself is simpler, but its band
    is too low for rare floods: most records lack the great flood that would show a heavy tail.
    """
    mean, l_scale, l_skewness = moments
    luck = np.sort(random.standard_normal((len(chances), count)))
    scores = -special.ndtri(np.minimum(chances, 1))
    # An L-moment is a weighted sum of the sorted years, and summing is quicker than SciPy's way.
    weights = stats.lmoment(np.eye(count), [1, 2, 3], sorted=True, standardize=False)
    curves, skewnesses = [], []
    for quantiles in _quantile_table(distribution):
        samples = np.interp(luck, _NORMAL_SCORES, quantiles)
        unit_mean, unit_scale, third = np.einsum("my,dy->md", weights, samples)
        unit_curve = np.interp(scores, _NORMAL_SCORES, quantiles)
        curves.append(mean + l_scale * (unit_curve - unit_mean[:, None]) / unit_scale[:, None])
        skewnesses.append(third / unit_scale)
    return _interpolated(l_skewness, np.array(skewnesses), np.array(curves))


def _interpolated(l_skewness: float, skewnesses: Floats, curves: Floats) -> Floats:
    """Each draw's curve at the shape that has that L-skewness. Both tables lead with the shape."""
    draws = np.arange(skewnesses.shape[1])
    upper = np.clip((skewnesses < l_skewness).sum(axis=0), 1, len(skewnesses) - 1)
    low, high = skewnesses[upper - 1, draws], skewnesses[upper, draws]
    weight = np.clip((l_skewness - low) / (high - low), 0, 1)[:, None]
    return (1 - weight) * curves[upper - 1, draws] + weight * curves[upper, draws]
