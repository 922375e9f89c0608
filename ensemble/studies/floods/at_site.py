"""The gauge's own frequency analysis: distributions fitted to its annual maxima by L-moments.

The maxima of dry years say nothing about floods, but would bend a curve away from the great ones.
So they are censored: only their number counts, and the L-moments of the other years are matched to
those of the same upper share of the distribution.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache

import numpy as np

from gilgai.ensemble.studies.floods.frequency import BAND
from gilgai.kernels.memory import Floats

LEAST_YEARS = 10  # with a flood
LEAST_FLOOD = 1 / 3  # of the median maximum of the years with flow
_DRAWS, _BAND_SHAPES = 1000, 25
_NORMAL_SCORES = np.linspace(-7.5, 7.5, 301)  # a distribution is integrated and tabulated at these


@dataclass(frozen=True)
class FloodDistribution:
    """A family with a location, a scale and one shape, in which the L-skewness rises."""

    title: str
    shapes: tuple[float, float]  # the least and the greatest that a fit may have
    exceeded: Callable[[Floats, float], Floats]  # by chance and shape, at location 0 and scale 1
    is_of_logarithms: bool = False

    def as_flow(self, values: Floats) -> Floats:
        return np.exp(values) if self.is_of_logarithms else np.maximum(values, 0)


def _gev_exceeded(chances: Floats, shape: float) -> Floats:
    from scipy import stats  # here and below: every run loads this module, and SciPy loads slowly

    return stats.genextreme.isf(chances, -shape)  # SciPy's shape is negative for a heavy tail


def _pearson_3_exceeded(chances: Floats, shape: float) -> Floats:
    from scipy import stats

    return stats.pearson3.isf(chances, shape)


DISTRIBUTIONS = {
    "gev": FloodDistribution("GEV", (-1.0, 0.9), _gev_exceeded),
    "log_pearson_3": FloodDistribution("log-Pearson III", (-3.0, 3.0), _pearson_3_exceeded, True),
}


def floods_among(maxima: Floats) -> Floats:
    flowing = maxima[maxima > 0]
    return flowing[flowing >= LEAST_FLOOD * np.median(flowing)] if len(flowing) else flowing


def fitted_curve(
    maxima: Floats, distribution: FloodDistribution, periods: Floats
) -> tuple[Floats, Floats]:
    """The flood of each return period, and its 5-95% band as (2, periods). NaN years are skipped.

    Both are NaN for a return period that falls among the dry years, and throughout if there are too
    few floods.
    """
    from scipy import stats

    curve, band = np.full(len(periods), np.nan), np.full((len(BAND), len(periods)), np.nan)
    years, floods = int(np.isfinite(maxima).sum()), floods_among(maxima)
    if len(floods) < LEAST_YEARS or np.ptp(floods) == 0:
        return curve, band
    share = len(floods) / years
    is_fitted = 1 / periods < share
    chances = 1 / periods[is_fitted]
    moments = stats.lmoment(np.log(floods) if distribution.is_of_logarithms else floods, [1, 2, 3])
    curve[is_fitted] = distribution.as_flow(_fit(distribution, moments, share, chances))

    random = np.random.default_rng(0)  # so that the analysis depends on the record alone
    luck = np.sort(random.standard_normal((_DRAWS, years)))[:, -len(floods) :]
    draws = _bootstrap(distribution, moments, luck, chances)
    band[:, is_fitted] = distribution.as_flow(np.quantile(draws, BAND, axis=0))
    return curve, band


def _l_moments(distribution: FloodDistribution, shape: float, share: float) -> Floats:
    """The mean, L-scale and L-skewness of its upper `share`, at location 0 and scale 1."""
    from scipy import special

    below, density = special.ndtr(_NORMAL_SCORES), np.exp(-(_NORMAL_SCORES**2) / 2)
    quantiles = distribution.exceeded(share * below[::-1], shape)
    mean, l_scale, third = (
        np.average(quantiles * special.eval_sh_legendre(order, below), weights=density)
        for order in range(3)
    )
    return np.array([mean, l_scale, third / l_scale])


def _fit(distribution: FloodDistribution, moments: Floats, share: float, chances: Floats) -> Floats:
    """What is exceeded with each chance, if the upper `share` has those L-moments."""
    from scipy import optimize

    mean, l_scale, l_skewness = moments

    def skewness_at(shape: float) -> float:
        return _l_moments(distribution, shape, share)[2]

    least, greatest = map(skewness_at, distribution.shapes)
    wanted = np.clip(l_skewness, least, greatest)
    shape = optimize.brentq(lambda s: skewness_at(s) - wanted, *distribution.shapes, xtol=1e-8)
    unit_mean, unit_scale, _ = _l_moments(distribution, shape, share)
    return mean + l_scale * (distribution.exceeded(chances, shape) - unit_mean) / unit_scale


@cache
def _quantile_table(distribution: FloodDistribution) -> list[Floats]:
    """By shape and normal score. Interpolating in it is far quicker than inverting a gamma."""
    from scipy import special

    shapes = np.linspace(*distribution.shapes, _BAND_SHAPES)
    return [distribution.exceeded(special.ndtr(-_NORMAL_SCORES), shape) for shape in shapes]


def _bootstrap(
    distribution: FloodDistribution, moments: Floats, luck: Floats, chances: Floats
) -> Floats:
    """Curves that could have given the record, as (draws, chances).

    A row of `luck` is the normal scores of a record's floods, in order. Its curve is the one that,
    with that luck, gives just the record's L-moments. Resampling the record is simpler, but that
    band is too low for rare floods: most records lack the great one that would show a heavy tail.
    """
    from scipy import special, stats

    mean, l_scale, l_skewness = moments
    # An L-moment is a weighted sum of the sorted years, and summing is quicker than SciPy's way.
    weights = stats.lmoment(np.eye(luck.shape[1]), [1, 2, 3], sorted=True, standardize=False)
    curves, skewnesses = [], []
    for quantiles in _quantile_table(distribution):
        samples = np.interp(luck, _NORMAL_SCORES, quantiles)
        unit_mean, unit_scale, third = np.einsum("my,dy->md", weights, samples)
        unit_curve = np.interp(-special.ndtri(chances), _NORMAL_SCORES, quantiles)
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
