"""Nesting: rescaling days so that months and years vary and persist as the record's do."""

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.vector import LANES, broadcast, maximum, minimum

MONTH_FACTOR_LIMITS = (0.25, 4.0)
YEAR_FACTOR_LIMITS = (0.1, 10.0)

# After these come the gains: the weight of each site's departure from its pilot's mean.
LEVEL = row_names("mean", "deviation", "correlation", "pilot_mean", "gains")
YEAR = 12  # the row after the months'


@inline
def _nest(
    levels: Floats,
    limits: tuple[float, float],
    period: int,
    lane: int,
    totals: Floats,
    anomalies: Floats,
    factors: Floats,
) -> None:
    """Set each site's factor for a period, and its standardised anomaly, which is never clipped."""
    for site in range(len(levels)):
        level, carried = levels[site], rows(anomalies[site], lane)
        anomaly = level[LEVEL.correlation] * carried[period // YEAR]
        for other in range(len(levels)):
            departure = rows(totals[other], lane)[period] - levels[other, LEVEL.pilot_mean]
            anomaly += level[LEVEL.gains + other] * departure
        carried[period // YEAR] = anomaly
        wanted = level[LEVEL.mean] + level[LEVEL.deviation] * anomaly
        factor = wanted / maximum(rows(totals[site], lane)[period], 1e-100)
        rows(factors[site], lane)[period] = minimum(maximum(factor, limits[0]), limits[1])


@kernel
def nest_days(
    month_starts: Integers,
    month_levels: Floats,
    year_levels: Floats,
    totals: Floats,
    anomalies: Floats,
    factors: Floats,
    rain: Floats,
) -> None:
    """Rescale a year of `rain` (sites, days, lanes), whose monthly `totals` are given, in place.

    Levels are (periods, sites, LEVEL): twelve months or none, and one year or none. `anomalies`
    (sites, 2, lanes) carries the last month's and year's. `factors` (sites, 13, lanes) is working
    space, which starts as ones.
    """
    for lane in range(0, rain.shape[2], LANES):
        for month in range(len(month_levels)):
            _nest(month_levels[month], MONTH_FACTOR_LIMITS, month, lane, totals, anomalies, factors)
        for site in range(len(rain)):
            total, factor, year_total = (
                rows(totals[site], lane),
                rows(factors[site], lane),
                broadcast(0.0),
            )
            for month in range(12):
                year_total += factor[month] * total[month]
            total[YEAR] = year_total
        if len(year_levels):
            _nest(year_levels[0], YEAR_FACTOR_LIMITS, YEAR, lane, totals, anomalies, factors)
        for site in range(len(rain)):
            days, factor = rows(rain[site], lane), rows(factors[site], lane)
            for month in range(12):
                both = factor[month] * factor[YEAR]
                for day in range(month_starts[month], month_starts[month + 1]):
                    days[day] *= both
