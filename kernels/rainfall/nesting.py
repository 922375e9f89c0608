"""Nesting: rescaling days so that months and years vary and persist as the record's do.

Totals are skewed, so each is made nearly normal by a power before it is given any memory.
"""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.maths import expm1, power
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.rainfall.weather import LEAST_RAIN
from gilgai.kernels.vector import LANES, broadcast, maximum, minimum, sqrt, where

MONTH_FACTOR_LIMITS = (0.1, 4.0)
YEAR_FACTOR_LIMITS = (0.1, 10.0)

# Levels, which all lanes share. `gains` is the first of one column for each site: the weight of
# that site's departure from its pilot's mean.
MONTH = row_names("pilot_mean", "correlation", "dry_spread", "wet_spread", "scale", "gains")
YEAR = row_names("pilot_mean", "power", "gains")
# Rows that each lane has for itself. `storms` is a factor on the excesses of an extreme tail, and
# `seasons` is the first of twelve factors, one for each month.
LANE = row_names("mean", "spread", "shape", "fresh", "kept", "decay", "storms", "seasons")
LANE_ROWS = LANE.seasons + 12


@kernel
def nest_months(levels: Floats, totals: Floats, anomalies: Floats, factors: Floats) -> None:
    """Set the `factors` of a year's monthly `totals`; both are (sites, 12, lanes).

    `levels` is (12, sites, MONTH). `anomalies` (sites, lanes) carries the last month's.
    """
    least, greatest = MONTH_FACTOR_LIMITS
    for lane in range(0, totals.shape[2], LANES):
        carried = rows(anomalies, lane)
        for month in range(12):
            for site in range(len(totals)):
                level = levels[month, site]
                anomaly = level[MONTH.correlation] * carried[site]
                for other in range(len(totals)):
                    root = sqrt(rows(totals[other], lane)[month])
                    departure = root - levels[month, other, MONTH.pilot_mean]
                    anomaly += level[MONTH.gains + other] * departure
                carried[site] = anomaly
                spread = where(anomaly < 0.0, level[MONTH.dry_spread], level[MONTH.wet_spread])
                root = maximum(level[MONTH.pilot_mean] + spread * anomaly, 0.0)
                factor = root * root / maximum(rows(totals[site], lane)[month], 1e-100)
                factor = minimum(maximum(factor, least), greatest)
                rows(factors[site], lane)[month] = level[MONTH.scale] * factor


@kernel
def nest_year(
    levels: Floats,
    parameters: Floats,
    totals: Floats,
    memories: Floats,
    departures: Floats,
    factors: Floats,
) -> None:
    """Change the `factors` of the monthly `totals`, so that they give the year its total.

    `levels` is (sites, YEAR) and `parameters` is (sites, LANE, lanes). `memories` (sites, lanes)
    is what past years add to the next one's anomaly. `departures`, alike, is working space.
    """
    least, greatest = YEAR_FACTOR_LIMITS
    for lane in range(0, totals.shape[2], LANES):
        memory, departure = rows(memories, lane), rows(departures, lane)
        for site in range(len(totals)):
            total = broadcast(0.0)
            for month in range(12):
                total += rows(factors[site], lane)[month] * rows(totals[site], lane)[month]
            normalised = power(total, broadcast(levels[site, YEAR.power]))
            departure[site] = normalised - levels[site, YEAR.pilot_mean]
        for site in range(len(totals)):
            given, factor = rows(parameters[site], lane), rows(factors[site], lane)
            innovation = broadcast(0.0)
            for other in range(len(totals)):
                innovation += levels[site, YEAR.gains + other] * departure[other]
            anomaly = memory[site] + given[LANE.fresh] * innovation
            memory[site] = given[LANE.decay] * memory[site] + given[LANE.kept] * innovation
            shape = given[LANE.shape]
            wanted = given[LANE.mean] + given[LANE.spread] * expm1(shape * (anomaly - 0.5 * shape))
            total = broadcast(1e-100)
            for month in range(12):
                factor[month] *= given[LANE.seasons + month]
                total += factor[month] * rows(totals[site], lane)[month]
            year_factor = minimum(maximum(wanted / total, least), greatest)
            for month in range(12):
                factor[month] *= year_factor


@kernel
def scale_days(month_starts: Integers, factors: Floats, rain: Floats) -> None:
    """Multiply a year of `rain` (days, lanes) by its months' `factors` (12, lanes).

    A day with rain keeps enough to count as one.
    """
    for lane in range(0, rain.shape[1], LANES):
        days = rows(rain, lane)
        for month in range(12):
            factor = rows(factors, lane)[month]
            for day in range(month_starts[month], month_starts[month + 1]):
                days[day] = maximum(days[day] * factor, minimum(days[day], LEAST_RAIN))
