"""Other generators that the records could have come from, since they are short.

A draw has its own mean, spread, skew and persistence of annual rain, and its own share of that
rain in each month. With an extreme tail it has its own size of storms too. Each is as likely to lie
above the fit's as below. The chain of days is the fit's.
"""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.generators.correlations import between_sites, matrix_power
from gilgai.ensemble.generators.fitted import AnnualRain, FittedGenerator, WeatherFit
from gilgai.ensemble.generators.history import LEAST_YEARS, History, shared_totals
from gilgai.ensemble.generators.rain import persistence
from gilgai.ensemble.generators.rain.nesting import GAMMA_YEARS, SHAPE_LIMITS, fit_annual_rain
from gilgai.ensemble.generators.rain.tables import lane_parameters
from gilgai.ensemble.generators.rain.tail import DAYS_A_YEAR
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.kernels.memory import Floats

_SHAPE_ERROR = 0.75  # the standard error of a shape from L-moments, times the root of the years
_EXCESS_VARIATION = 1.13  # the coefficient of variation of a generalised Pareto of shape 0.11


def draw_parameters(
    fit: WeatherFit, histories: Sequence[History], seeds: ReplicateSeeds, persists: bool
) -> Floats | None:
    """The `draws` of a `RainStream`, as (sites, rows, replicates), if the `seeds` number any.

    A draw depends on the records, the seed, the stream and its own number, and on nothing else.
    If the generator `persists` from year to year, its persistence is drawn too.
    """
    if seeds.draws is None:
        return None
    years = sorted({year for history in histories for year in history.years})
    pairs = zip(fit.generators, histories, strict=True)
    sites = [_SiteDraws(generator, history, years, persists) for generator, history in pairs]
    roots = _error_roots(histories, is_linked=bool(fit.daily_correlations))
    numbers, places = np.unique(seeds.draws, return_inverse=True)
    sets = []
    for number in numbers.tolist():
        key = keyed(int(seeds.seed), "generator", seeds.stream, *fit.sites, number)
        random = np.random.default_rng(key)
        normals = (roots @ random.standard_normal((len(roots), len(sites), 1)))[..., 0]
        weights = random.standard_exponential(len(years))
        sets.append([site.draw(normals[:, index], weights) for index, site in enumerate(sites)])
    return np.moveaxis(np.array(sets)[places], 0, -1)


def _error_roots(histories: Sequence[History], is_linked: bool) -> Floats:
    """Square roots of the correlations of the sites' errors: mean, spread, memory, shape, storms.

    Errors in a moment go together as the years do, raised to the order of that moment.
    """
    between = np.eye(len(histories))
    if is_linked and (shared := shared_totals(histories)).shape[1] >= LEAST_YEARS:
        between = between_sites(shared.sum(axis=2))
    return matrix_power(np.array([between**order for order in (1, 2, 2, 3, 3)]), 0.5)


class _SiteDraws:
    def __init__(
        self, generator: FittedGenerator, history: History, years: list[int], persists: bool
    ) -> None:
        nesting, self._persists = generator.annual_nesting, persists
        self._fit = nesting.rain if nesting else fit_annual_rain(history, persists=False)
        self._posterior = persistence.rain_posterior(history)
        self._totals, self._places = history.totals, np.searchsorted(years, history.year_numbers)
        self._shares = history.totals.sum(axis=0) / history.totals.sum()

    def draw(self, normals: Floats, weights: Floats) -> Floats:
        """From five standard normal variates, and a weight for each year of any site."""
        rain = self._annual_rain(*normals[:4])
        # A Bayesian bootstrap (Rubin 1981) of the years gives the months' shares.
        months = weights[self._places] @ self._totals + 1e-12
        seasons = months / months.sum() / np.where(self._shares > 0, self._shares, np.inf)
        storms = np.exp(normals[4] * _EXCESS_VARIATION / np.sqrt(DAYS_A_YEAR * len(self._totals)))
        return lane_parameters(rain, seasons * rain.mean_mm / self._fit.mean_mm, storms)

    def _annual_rain(
        self, for_mean: float, for_spread: float, for_memory: float, for_shape: float
    ) -> AnnualRain:
        from scipy.special import chdtri, ndtr

        fit, posterior, count = self._fit, self._posterior, len(self._totals)
        drawn = posterior.quantile(ndtr(for_memory))
        spread = np.sqrt(chdtri(count - 1, 0.5) / chdtri(count - 1, ndtr(for_spread)))
        spread *= posterior.deviations[drawn] / posterior.typical_deviation
        deviation = fit.standard_deviation_mm * spread
        # The error of the mean is a factor, which keeps it positive.
        wetter = np.exp(for_mean * posterior.mean_errors[drawn] * deviation / fit.mean_mm)
        shape = fit.shape + for_shape * _SHAPE_ERROR / np.sqrt(count + GAMMA_YEARS)
        shape = min(max(shape, SHAPE_LIMITS[0]), SHAPE_LIMITS[1])
        memory = (persistence.LAG_ONES[drawn], persistence.DECAYS[drawn])
        lag_one, decay = memory if self._persists else (0.0, 0.0)
        # In a skewed sample, the errors of the mean and the spread go together.
        return AnnualRain(fit.mean_mm * wetter, deviation * np.sqrt(wetter), shape, lag_one, decay)
