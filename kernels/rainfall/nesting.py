"""Nesting: rescaling days so that months and years vary and persist as the record's do."""

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.vector import LANES, Vector, broadcast, maximum, minimum

MONTH_FACTOR_LIMITS = (0.25, 4.0)
YEAR_FACTOR_LIMITS = (0.1, 10.0)


@inline
def _nest(
    total: Vector, anomaly: Vector, level: Floats, limits: tuple[float, float]
) -> tuple[Vector, Vector]:
    """The factor for a period's days, and its standardised anomaly, which is never clipped."""
    mean, deviation, correlation, pilot_mean = level[0], level[1], level[2], level[3]
    anomaly = correlation * anomaly + level[4] * (total - pilot_mean)
    factor = (mean + deviation * anomaly) / maximum(total, 1e-100)
    return minimum(maximum(factor, limits[0]), limits[1]), anomaly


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
    """Rescale a year of `rain` (days, lanes), whose monthly `totals` are given, in place.

    A level is a row of: the observed mean, standard deviation and lag-one correlation r; the
    pilot's mean; and sqrt(1 - r**2) over the pilot's standard deviation. There are twelve month
    levels or none, and one year level or none. `anomalies` (2, lanes) carries the last month's
    and year's. `factors` (12, lanes) is working space.
    """
    for lane in range(0, rain.shape[1], LANES):
        anomaly, month_factors, days = rows(anomalies, lane), rows(factors, lane), rows(rain, lane)
        year_total = broadcast(0.0)
        for month in range(12):
            total, factor = rows(totals, lane)[month], broadcast(1.0)
            if len(month_levels):
                level = month_levels[month]
                factor, anomaly[0] = _nest(total, anomaly[0], level, MONTH_FACTOR_LIMITS)
            month_factors[month] = factor
            year_total += factor * total
        year_factor = broadcast(1.0)
        if len(year_levels):
            level = year_levels[0]
            year_factor, anomaly[1] = _nest(year_total, anomaly[1], level, YEAR_FACTOR_LIMITS)
        for month in range(12):
            factor = month_factors[month] * year_factor
            for day in range(month_starts[month], month_starts[month + 1]):
                days[day] *= factor
