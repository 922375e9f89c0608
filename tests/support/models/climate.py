"""Rain at three sites from a known process, which is unlike any generator's."""

import numpy as np
from scipy.signal import lfilter

from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.years import month_of, whole_years

DAYS = np.array([[1, 0.85, 0.5], [0.85, 1, 0.6], [0.5, 0.6, 1]])
YEARS = np.array([[1, 0.9, 0.3], [0.9, 1, 0.4], [0.3, 0.4, 1]])


def _rain(years, seed):
    """A censored power of persistent normals, scaled by season and by a factor for each year."""
    random, times = np.random.default_rng(seed), whole_years(years).times
    noise = random.multivariate_normal(np.zeros(3), DAYS, len(times))
    latent = lfilter([0.84**0.5], [1, -0.4], noise, axis=0)
    season = 0.25 * np.cos(np.pi * month_of(times) / 6)[:, None]
    year = times.astype("datetime64[Y]").astype(int) - 31
    factors = np.exp(0.15 * random.multivariate_normal(np.zeros(3), YEARS, years))[year]
    rain = np.maximum(latent + season - [0.3, 0.5, 0.4], 0) ** 1.5 * [10, 8, 14] * factors
    return times, year, np.where(rain < 0.1, 0, rain)


def known_sites(years):
    """Their records, and the process's own correlations at each scale."""
    times, year, rain = _rain(3000, 0)
    firsts = np.flatnonzero(times == times.astype("datetime64[M]"))
    months = np.add.reduceat(rain, firsts).reshape(-1, 12, 3)
    truth = {
        "daily": np.corrcoef(rain.T),
        "monthly": np.mean([np.corrcoef(months[:, month].T) for month in range(12)], axis=0),
        "annual": np.corrcoef(months.sum(axis=1).T),
    }
    own = rain[year < years]
    return [
        Record(n, whole_years(years), {"rain": own[:, i].copy()}) for i, n in enumerate("abc")
    ], truth
