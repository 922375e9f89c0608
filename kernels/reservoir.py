"""A reservoir's water balance. Volumes are in ML, areas in km² and depths in mm.

A trial is a capacity and a demand, and its arrays are (rows, lanes). Series are (steps, members),
or (steps, 1) if shared. With `each` above zero, that many lanes of trials read one member's
series; with zero, the lanes are the members over and over. A call covers one year, or part of one.
"""

import functools
from typing import Any, NamedTuple

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Rows, rows, rows_from, series_at
from gilgai.kernels.vector import LANES, Vector, any_lane, broadcast, maximum, minimum, where

TRIAL = row_names("capacity", "annual_demand")
# The columns of a schedule, which has a row for each step.
STEP = row_names("demand_share", "days", "environmental", "seepage", "seepage_depth")
TALLY = row_names(
    *("storage", "failed_steps", "failed_years", "shortfall", "lowest_storage", "days"),
    # A search does not keep these up.
    *("inflow", "lake_rain", "lake_evaporation", "seepage", "environmental_release"),
    *("release", "spill", "failure_runs", "worst_in_run", "sum_of_worst", "worst_year_supply"),
    *("lowest_storage_time", "first_failure_time"),
    *("drawdown", "longest_drawdown", "failure", "longest_failure"),
    *("deficit", "greatest_deficit", "departure", "greatest_departure"),
)
RESTRICTED = row_names("days", "years", "spell", "longest_spell", "days_before")  # for each step
TRACE = row_names("storage", "release", "spill")

_ROUNDING = 1e-12


class Series(NamedTuple):
    inflow: Floats
    rain: Floats
    evaporation: Floats
    schedule: Floats
    elapsed: float  # days before its first step
    growth: float  # the factor on the demand


class Rules(NamedTuple):
    area: Floats  # hinges, by storage
    least_area: float
    per_catchment_area: float  # zero if the inflow already leaves the lake out
    dead_storage: float
    sediment: float  # each day
    environmental_share: float
    restrictions: Floats  # rows of the fullness below which it holds, and the share supplied


class Spillway(NamedTuple):
    """For the theta method, with `weight` on the end of a substep. Outflows are ML a substep."""

    by_surcharge: Floats  # hinges, by the storage above the crest
    by_indicator: Floats  # hinges, by that storage plus weight times outflow
    weight: float
    substeps: int


@inline
def _hinged(hinges: Floats, x: Vector) -> Vector:
    """A broken line from zero. Each row is where it bends, and the change in its slope."""
    y = broadcast(0.0)
    for point in range(len(hinges)):
        y += hinges[point, 1] * maximum(x - hinges[point, 0], 0.0)
    return y


@inline
def _at(series: Floats, step: int, lane: int, each: int) -> Vector:
    if each:
        return broadcast(series[step, min(lane // each, series.shape[1] - 1)])
    return series_at(series, step, lane % series.shape[1])


@inline
def _before_supply(
    series: Series, rules: Rules, step: int, lane: int, each: int, storage: Vector, silt: Vector
) -> tuple[Vector, ...]:
    """The water that is left and the part of it that is dead; then the five fluxes in TALLY."""
    today, dead = series.schedule[step], maximum(rules.dead_storage - silt, 0.0)
    area = rules.least_area + _hinged(rules.area, storage + silt)
    inflow = _at(series.inflow, step, lane, each) * maximum(
        1.0 - area * rules.per_catchment_area, 0
    )
    rain = area * _at(series.rain, step, lane, each)
    water = storage + inflow + rain
    evaporation = minimum(water, area * _at(series.evaporation, step, lane, each))
    seepage = minimum(water - evaporation, today[STEP.seepage] + area * today[STEP.seepage_depth])
    water = water - evaporation - seepage
    owed = today[STEP.environmental] + rules.environmental_share * inflow
    environmental = minimum(maximum(water - dead, 0.0), owed)
    return water - environmental, dead, inflow, rain, evaporation, seepage, environmental


@inline
def _restrict(rules: Rules, storage: Vector, room: Vector, days: float, count: Rows) -> Vector:
    """The share of the demand to supply. Restrictions run from mildest to harshest."""
    share = broadcast(1.0)
    for level in range(len(rules.restrictions)):
        holds = storage < rules.restrictions[level, 0] * room
        share = where(holds, rules.restrictions[level, 1], share)
        level_tally = rows_from(count, len(TALLY) + level * len(RESTRICTED))
        level_tally[RESTRICTED.days] += where(holds, days, 0.0)
        _spell(level_tally, RESTRICTED.spell, holds, days)
    return share


@inline
def _spell(count: Rows, row: int, holds: Any, days: float) -> None:
    """Keep up the length of a spell, and in the next row that of the longest."""
    count[row] = where(holds, count[row] + days, 0.0)
    count[row + 1] = maximum(count[row + 1], count[row])


@inline
def _note_failure(count: Rows, failed: Any, supplied: Vector, days: float, now: float) -> None:
    before = count[TALLY.worst_in_run]
    worst = where(failed, maximum(1.0 - supplied, before), 0.0)
    count[TALLY.failure_runs] += where(failed & (before == 0.0), 1.0, 0.0)
    count[TALLY.sum_of_worst] += where(failed, worst - before, 0.0)
    count[TALLY.worst_in_run] = worst
    first = count[TALLY.first_failure_time]
    count[TALLY.first_failure_time] = where(failed, minimum(first, now), first)
    _spell(count, TALLY.failure, failed, days)


@inline
def _note_deficit(count: Rows, excess_demand: Vector) -> None:
    """The two running sums from which the sequent peak over the series twice follows."""
    count[TALLY.deficit] = maximum(count[TALLY.deficit] + excess_demand, 0.0)
    count[TALLY.departure] += excess_demand
    for row in (TALLY.deficit, TALLY.departure):
        count[row + 1] = maximum(count[row + 1], count[row])


@functools.cache
def operating_kernel(is_plain: bool, is_search: bool) -> Any:
    """A plain reservoir has no rules, and only the demand in its schedule."""

    def operate(
        series: Series, rules: Rules, trials: Floats, tally: Floats, each: int, trace: Floats
    ) -> None:
        """`trace` is (TRACE * steps, lanes), or empty."""
        steps = len(series.inflow)
        for lane in range(0, tally.shape[1], LANES):
            trial, count = rows(trials, lane), rows(tally, lane)
            capacity, storage = trial[TRIAL.capacity], count[TALLY.storage]
            failures = shortfall = asked = broadcast(0.0)
            now, annual_demand = series.elapsed, series.growth * trial[TRIAL.annual_demand]
            for step in range(steps):
                today, gross = series.schedule[step], _at(series.inflow, step, lane, each)
                demand = target = today[STEP.demand_share] * annual_demand
                now += today[STEP.days]
                if is_plain:
                    room, water = capacity, storage + gross
                    release = minimum(water, target)
                    if not is_search:
                        count[TALLY.inflow] += gross
                else:
                    silt = minimum(rules.sediment * now, capacity)
                    room = capacity - silt
                    target = demand * _restrict(rules, storage, room, today[STEP.days], count)
                    found = _before_supply(series, rules, step, lane, each, storage, silt)
                    water = found[0]
                    release = minimum(maximum(water - found[1], 0.0), target)
                    if not is_search:
                        for flux in range(5):
                            count[TALLY.inflow + flux] += found[2 + flux]
                storage = minimum(water - release, room)
                failed = release < target * (1.0 - _ROUNDING)
                failures += where(failed, 1.0, 0.0)
                shortfall += demand - release
                if not is_search:
                    spill = water - release - storage
                    asked += demand
                    count[TALLY.release] += release
                    count[TALLY.spill] += spill
                    is_lowest = storage < count[TALLY.lowest_storage]
                    when = count[TALLY.lowest_storage_time]
                    count[TALLY.lowest_storage_time] = where(is_lowest, now, when)
                    _spell(count, TALLY.drawdown, storage < room, today[STEP.days])
                    if any_lane(failed | (count[TALLY.failure] > 0.0)):
                        _note_failure(count, failed, release / target, today[STEP.days], now)
                    _note_deficit(count, demand - gross)
                    if len(trace):
                        traced = rows(trace, lane)
                        traced[TRACE.storage * steps + step] = storage
                        traced[TRACE.release * steps + step] = release
                        traced[TRACE.spill * steps + step] = spill
                if not (is_plain and is_search):
                    count[TALLY.lowest_storage] = minimum(count[TALLY.lowest_storage], storage)
            count[TALLY.storage], count[TALLY.days] = storage, now
            count[TALLY.failed_steps] += failures
            count[TALLY.failed_years] += minimum(failures, 1.0)
            count[TALLY.shortfall] += shortfall
            if not is_search:
                supplied = where(asked > 0.0, 1.0 - shortfall / asked, 1.0)
                count[TALLY.worst_year_supply] = minimum(count[TALLY.worst_year_supply], supplied)
            for level in range(len(rules.restrictions)):
                level_tally = rows_from(count, len(TALLY) + level * len(RESTRICTED))
                held = level_tally[RESTRICTED.days] > level_tally[RESTRICTED.days_before]
                level_tally[RESTRICTED.years] += where(held, 1.0, 0.0)
                level_tally[RESTRICTED.days_before] = level_tally[RESTRICTED.days]

    variant = "plain" if is_plain else "ruled"
    if is_search:
        variant += "_search"
    return kernel(operate, variant=variant)


@kernel
def route(
    series: Series, rules: Rules, spillway: Spillway, trials: Floats, tally: Floats, peaks: Floats
) -> None:
    """Operate with members in lanes, and route what lies above the crest as a level pool.

    `peaks` (2, lanes) is raised to the greatest storage, and outflow in ML a substep.
    """
    for lane in range(0, tally.shape[1], LANES):
        trial, count, peak = rows(trials, lane), rows(tally, lane), rows(peaks, lane)
        capacity, storage = trial[TRIAL.capacity], count[TALLY.storage]
        for step in range(len(series.inflow)):
            today = series.schedule[step]
            silt = minimum(rules.sediment * (series.elapsed + step * today[STEP.days]), capacity)
            room = capacity - silt
            share = series.growth * today[STEP.demand_share]
            share *= _restrict(rules, storage, room, 0.0, count)
            found = _before_supply(series, rules, step, lane, 0, storage, silt)
            release = minimum(maximum(found[0] - found[1], 0.0), share * trial[TRIAL.annual_demand])
            closing = found[0] - release
            is_spilling = maximum(storage, closing) > room
            if any_lane(is_spilling):
                gain, above = (closing - storage) / spillway.substeps, storage - room
                outflow = _hinged(spillway.by_surcharge, above)
                for _ in range(spillway.substeps):
                    indicator = above + gain - (1.0 - spillway.weight) * outflow
                    outflow = _hinged(spillway.by_indicator, indicator)
                    above = indicator - spillway.weight * outflow
                    peak[0] = where(is_spilling, maximum(peak[0], capacity + above), peak[0])
                    peak[1] = where(is_spilling, maximum(peak[1], outflow), peak[1])
                routed = where(is_spilling, maximum(room + above, 0.0), closing)
                count[TALLY.spill] += closing - routed
                closing = routed
            storage = closing
            peak[0] = maximum(peak[0], storage + silt)
            count[TALLY.release] += release
            for flux in range(5):
                count[TALLY.inflow + flux] += found[2 + flux]
        count[TALLY.storage] = storage
