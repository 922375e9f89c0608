"""Frequency curves, read straight from ranked annual maxima. No distribution is fitted."""

from dataclasses import replace

import numpy as np

from gilgai.ensemble.core.spread import quantiles, quietly
from gilgai.ensemble.studies.inflows.members import REACH, MemberGrid
from gilgai.kernels.memory import Floats

YEARS_FOR_EACH = 10  # year of a return period
BAND = (0.05, 0.95)


def exceedances(count: int) -> Floats:
    """The annual exceedance probability of each rank, from the greatest (Cunnane)."""
    return (np.arange(1, count + 1) - 0.4) / (count + 0.2)


def ranked(maxima: Floats) -> Floats:
    return np.sort(maxima[~np.isnan(maxima)])[::-1]


def exceeded(greatest_first: Floats, chances: Floats) -> Floats:
    count = len(greatest_first)
    if not count:
        return np.full(np.shape(chances), np.nan)
    place = np.clip(np.nan_to_num(chances) * (count + 0.2) - 0.6, 0, count - 1)
    high, low = (greatest_first[f(place).astype(int)] for f in (np.floor, np.ceil))
    return np.where(np.isnan(chances), np.nan, high + (low - high) * (place % 1))


def supported(periods: Floats, years: float) -> Floats:
    return np.where(periods * YEARS_FOR_EACH <= years, 1 / periods, np.nan)


def distinct_years(maxima: Floats, grid: MemberGrid) -> int:
    """Of (members, years). Parameter sets share their weather, so they add none."""
    return grid.by_replicate(np.isfinite(maxima).sum(axis=1)).max(axis=1).sum()


def frequency_curve(
    maxima: Floats, grid: MemberGrid, periods: Floats
) -> tuple[Floats, Floats, Floats]:
    """From (members, years): the curve of them all, its standard error, and the outer loop's band.

    NaN is beyond what the years support.
    """
    pooled, counts = ranked(maxima), np.isfinite(maxima).sum(axis=1)
    years = distinct_years(maxima, grid)
    chances = supported(periods, years)
    curve = exceeded(pooled, chances)
    with quietly():
        shares = np.array([(maxima > level).sum(axis=1) / counts for level in curve]).T
        error = np.fmax(grid.error_of_mean(shares), np.sqrt(chances * (1 - chances) / years))
    high, low = (exceeded(pooled, chances + side * REACH * error) for side in (-1, 1))
    band = np.full((len(BAND), len(periods)), np.nan)
    if grid.generator_sets * grid.parameter_sets > 1:
        sets = grid.table(maxima).swapaxes(1, 2).reshape(-1, grid.per_set * maxima.shape[1])
        each = [exceeded(of_set, supported(periods, len(of_set))) for of_set in map(ranked, sets)]
        band = quantiles(np.array(each), BAND)
    return curve, (high - low) / (2 * REACH), band


def ungauged_curve(
    maxima: Floats, grid: MemberGrid, periods: Floats
) -> tuple[Floats, Floats, Floats]:
    """As `frequency_curve`, but the median of the sets' own curves, with a band at every period.

    They differ so much that their pooled years would put a rare flood far above the likeliest.
    """
    of_one = replace(grid, parameter_sets=1)
    by_set = grid.by_replicate(maxima).swapaxes(0, 1)
    curves, errors = np.stack([frequency_curve(each, of_one, periods)[:2] for each in by_set], 1)
    band = frequency_curve(maxima, grid, periods)[2]
    band = np.where(np.isnan(band), quantiles(curves, BAND), band)
    return quantiles(curves, [0.5])[0], quantiles(errors, [0.5])[0], band


def record_band(maxima: Floats, years: int) -> Floats:
    """Where each rank of a record of so many years would lie, 9 times in 10, as (2, years)."""
    from scipy.special import betaincinv

    ranks = np.arange(1, years + 1)
    chances = betaincinv(ranks, years + 1 - ranks, np.array(BAND)[::-1, None])
    return exceeded(ranked(maxima), chances)
