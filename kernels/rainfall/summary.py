"""What validation needs of each year of daily rain."""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.rainfall.weather import LEAST_RAIN
from gilgai.kernels.vector import LANES, broadcast, maximum, where

WET_DAY = 1.0  # mm, for wet-day moments and spells

# Rows of the tallies, each a sum over years.
RAIN_DAYS, WET_DAYS, WET_SUM, WET_SQUARES, WET_CUBES, WET_SPELLS, DRY_SPELLS = range(7)
ONE_DAY_MAXIMA, THREE_DAY_MAXIMA, LONGEST_DRY_SPELLS, KNOWN_DAYS, TALLIES = range(7, 12)


@kernel
def summarise_days(
    month_starts: Integers,
    rain: Floats,
    was_wet: Floats,
    tallies: Floats,
    totals: Floats,
) -> None:
    """Add a year of `rain` to the `tallies`, and fill `totals` with its 12 months and their sum.

    `was_wet` (1, lanes) is 1 or 0 for the day before, or -1 if there was none. Annual maxima
    look no further than the year; spells run on, and pass over days that are NaN.
    """
    for lane in range(0, rain.shape[1], LANES):
        days, tally = rows(rain, lane), rows(tallies, lane)
        previous = rows(was_wet, lane)[0]
        year_total = yesterday = two_days = one_day_maximum = three_day_maximum = broadcast(0.0)
        dry_spell = longest_dry_spell = broadcast(0.0)
        for month in range(12):
            total = broadcast(0.0)
            for day in range(month_starts[month], month_starts[month + 1]):
                known = days[day] == days[day]
                depth = where(known, days[day], 0.0)
                total += depth
                wet = where(depth >= WET_DAY, 1.0, 0.0)
                wet_depth = wet * depth
                tally[RAIN_DAYS] += where(depth >= LEAST_RAIN, 1.0, 0.0)
                tally[WET_DAYS] += wet
                tally[WET_SUM] += wet_depth
                tally[WET_SQUARES] += wet_depth * depth
                tally[WET_CUBES] += wet_depth * depth * depth
                tally[KNOWN_DAYS] += where(known, 1.0, 0.0)
                state = where(known, wet, previous)
                tally[WET_SPELLS] += where(state != previous, wet, 0.0)
                tally[DRY_SPELLS] += where(state != previous, 1.0 - wet, 0.0)
                dry_spell = where(known, (1.0 - wet) * (dry_spell + 1.0), dry_spell)
                longest_dry_spell = maximum(longest_dry_spell, dry_spell)
                one_day_maximum = maximum(one_day_maximum, depth)
                three_day_maximum = maximum(three_day_maximum, two_days + depth)
                previous, two_days, yesterday = state, yesterday + depth, depth
            rows(totals, lane)[month] = total
            year_total += total
        rows(totals, lane)[12] = year_total
        rows(was_wet, lane)[0] = previous
        tally[ONE_DAY_MAXIMA] += one_day_maximum
        tally[THREE_DAY_MAXIMA] += three_day_maximum
        tally[LONGEST_DRY_SPELLS] += longest_dry_spell
