"""Fitting the nesting of months and years to the record, from a pilot run's totals.

Monthly totals are (sites, years, 12), from the first month of the water year.
"""

import functools
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeAlias

import numpy as np

from gilgai.ensemble.generators.correlations import (
    between_sites,
    correlation,
    made_valid,
    matrix_power,
)
from gilgai.ensemble.generators.fitted import (
    AnnualRain,
    FittedGenerator,
    MonthNesting,
    YearNesting,
    as_tuples,
)
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain import persistence
from gilgai.ensemble.generators.rain.tables import stretches
from gilgai.kernels.memory import Floats
from gilgai.kernels.rainfall.nesting import MONTH_FACTOR_LIMITS

_GREATEST_MONTHLY_CORRELATION = 0.9
_STRETCHES = (0.5, 2.5)  # the least and greatest, of the spread of a month's square roots
_POWERS = (0.05, 2.0)
SHAPE_LIMITS = (-0.3, 1.0)
# A record's skew is weighed against a gamma distribution's, which counts as this many years.
GAMMA_YEARS = 30
SHAPE_PER_L_SKEW = 2.05  # of a lognormal distribution; within 3% for shapes up to 0.8

Nested: TypeAlias = tuple[
    list[FittedGenerator], Floats
]  # and the pilot's totals, for the next nesting
# From the sites' generators and records, the pilot's totals, and those of the years that the sites
# share if they are correlated.
Nesting: TypeAlias = Callable[
    [list[FittedGenerator], Sequence[History], Floats, Floats | None], Nested
]


def fit_months(
    generators: list[FittedGenerator],
    histories: Sequence[History],
    pilot: Floats,
    shared: Floats | None,
) -> Nested:
    """Correlated sites are nested as a multivariate AR(1)."""
    roots = np.sqrt(pilot)
    means, deviations = roots.mean(axis=1), roots.std(axis=1)
    memory = np.array([_monthly_correlations(history) for history in histories]).T
    fresh = np.sqrt(1 - memory**2)
    mixing = np.tile(np.eye(len(pilot)), (12, 1, 1))
    if shared is not None:
        wanted = between_sites(np.sqrt(shared))
        carried = np.roll(wanted, 1, axis=0) * memory[:, :, None] * memory[:, None, :]
        mixing = _mixing((wanted - carried) / (fresh[:, :, None] * fresh[:, None, :]), roots)

    standardised = (roots - means[:, None]) / np.where(deviations > 1e-9, deviations, 1)[:, None]
    anomalies = np.zeros((12, *pilot.shape[:2]))
    for month in [*range(12), *range(12)]:  # twice, so that the first month has a past
        before = anomalies[month - 1] if month else np.roll(anomalies[11], 1, axis=1)
        innovations = np.einsum("ij,jn->in", mixing[month], standardised[..., month])
        anomalies[month] = memory[month, :, None] * before + fresh[month, :, None] * innovations

    sites, nested = [], np.empty_like(pilot)
    for site, history in enumerate(histories):
        months = []
        for month in range(12):
            stretch, scale, nested[site, :, month] = _match_moments(
                pilot[site, :, month].copy(),
                means[site, month],
                deviations[site, month] * anomalies[month, site],
                history.totals[:, month],
            )
            moments = means[site, month], deviations[site, month], memory[month, site]
            numbers = as_tuples(np.array([*moments, stretch, scale]))
            months.append(replace(MonthNesting(*numbers), mixing=as_tuples(mixing[month, site])))
        sites.append(replace(generators[site], monthly_nesting=tuple(months)))
    return sites, nested


def _monthly_correlations(history: History) -> Floats:
    """Of each month's total with that of the month before."""
    before = np.roll(history.totals, 1)
    before[np.diff(history.year_numbers, prepend=np.nan) != 1, 0] = np.nan
    limit = _GREATEST_MONTHLY_CORRELATION
    return np.clip(np.nan_to_num(correlation(before, history.totals)), -limit, limit)


def _match_moments(
    totals: Floats, mean_root: float, departures: Floats, recorded: Floats
) -> tuple[float, float, Floats]:
    """The stretch and scale that give a month its recorded moments, and its totals with them.

    They are found after the factors are limited, so neither limits nor rainless months bias them.
    """
    if not (totals.any() and recorded.any()):
        return 1.0, 1.0, totals
    least, greatest = (limit * totals for limit in MONTH_FACTOR_LIMITS)

    def nested(stretch: float) -> Floats:
        roots = mean_root + departures * np.where(departures < 0, *stretches(stretch))
        return np.clip(np.maximum(roots, 0) ** 2, least, greatest)

    def excess_variation(stretch: float) -> float:
        values = nested(stretch)
        return float(values.std() / values.mean() - recorded.std(ddof=1) / recorded.mean())

    stretch = _root_within(excess_variation, *_STRETCHES)
    scale = recorded.mean() / nested(stretch).mean()
    return stretch, scale, scale * nested(stretch)


def fit_annual_rain(history: History, persists: bool) -> AnnualRain:
    totals, years = history.annual_totals, history.year_numbers
    count, lag_one, decay = len(totals), 0.0, 0.0
    if persists:
        fitted = persistence.rain_posterior(history).fitted
        lag_one, decay = float(persistence.LAG_ONES[fitted]), float(persistence.DECAYS[fitted])
    # Years that go together vary less about their own mean than about the true one.
    seen = (1 - persistence.correlations(lag_one, decay, years).mean()) * count / (count - 1)
    deviation = float(totals.std(ddof=1) / np.sqrt(seen))
    shape = gamma_shape = 2 / 3 * deviation / totals.mean()
    if deviation > 1e-6 * totals.mean():
        from scipy.stats import lmoment

        recorded = SHAPE_PER_L_SKEW * lmoment(totals, order=3)
        shape = (count * recorded + GAMMA_YEARS * gamma_shape) / (count + GAMMA_YEARS)
    shape = float(np.clip(shape, *SHAPE_LIMITS))
    return AnnualRain(float(totals.mean()), deviation, shape, lag_one, decay)


def _fit_years(
    generators: list[FittedGenerator],
    histories: Sequence[History],
    pilot: Floats,
    shared: Floats | None,
    persists: bool,
) -> Nested:
    annual = [fit_annual_rain(history, persists) for history in histories]
    totals = pilot.sum(axis=2)
    powers = np.array([_normalising_power(site) for site in totals])
    normalised = totals ** powers[:, None]
    mixing = np.eye(len(totals))
    if shared is not None:
        decays = np.array([rain.decay for rain in annual])
        fresh, kept = np.transpose(
            [persistence.recursion(rain.lag_one_correlation, rain.decay) for rain in annual]
        )
        in_common = np.outer(fresh, fresh) + np.outer(kept, kept) / (1 - np.outer(decays, decays))
        mixing = _mixing(between_sites(np.cbrt(shared.sum(axis=2))) / in_common, normalised)
    sites = []
    for site, values in enumerate(normalised):
        moments = float(values.mean()), float(values.std())
        years = YearNesting(annual[site], float(powers[site]), *moments, as_tuples(mixing[site]))
        sites.append(replace(generators[site], annual_nesting=years))
    return sites, pilot


fit_persistent_years: Nesting = functools.partial(_fit_years, persists=True)
fit_independent_years: Nesting = functools.partial(_fit_years, persists=False)  # Boughton's


def _normalising_power(totals: Floats) -> float:
    """That which leaves the totals with no skew."""

    def third_moment(power: float) -> float:
        values = totals**power
        values = (values - values.mean()) / max(values.std(), 1e-9)
        return float(np.mean(values * values * values))

    return _root_within(third_moment, *_POWERS)


def _mixing(wanted: Floats, pilot: Floats) -> Floats:
    """The weights that turn the correlations of the pilot's sites into the `wanted` ones."""
    return matrix_power(made_valid(wanted), 0.5) @ matrix_power(between_sites(pilot), -0.5)


def _root_within(rising: Callable[[float], float], low: float, high: float) -> float:
    """Where a rising function is zero, or the end that comes nearest."""
    from scipy.optimize import brentq

    if rising(low) >= 0:
        return low
    if rising(high) <= 0:
        return high
    return float(brentq(rising, low, high, xtol=1e-3))
