"""Operating reservoirs, and keeping a tally of what becomes of them.

A trial is a capacity and a demand, and its arrays are (rows, lanes). Series are (steps, members),
or (steps, 1) if shared. With `each` above zero, that many lanes of trials read one member's
series; with zero, the lanes are the members over and over. A call covers one year, or part of one.
"""

import functools
from typing import Any, NamedTuple

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Rows, rows, rows_from, series_at
from gilgai.kernels.reservoir.balance import MET_SHARE, STEP, Rules, before_supply
from gilgai.kernels.vector import LANES, Vector, any_lane, broadcast, maximum, minimum, where

TRIAL = row_names("capacity", "annual_demand")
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


class Series(NamedTuple):
    inflow: Floats
    rain: Floats
    evaporation: Floats
    schedule: Floats
    elapsed: float  # days before its first step
    growth: float  # the factor on the demand


@inline
def _width(series: Series) -> int:
    return max(series.inflow.shape[1], series.rain.shape[1], series.evaporation.shape[1])


@inline
def first_member(series: Series, lane: int, each: int) -> int:
    """The member that a vector's first lane reads."""
    return min(lane // each, _width(series) - 1) if each else lane % _width(series)


@inline
def _lane_in_turn(series: Series, lanes: int, turn: int, each: int) -> int:
    """Vectors that read the same members follow each other, while those are in the cache."""
    width = _width(series)
    repeats = lanes // width
    if each or width < LANES or turn * LANES >= repeats * width:
        return turn * LANES
    return turn // repeats * LANES + turn % repeats * width


@inline
def _at(series: Floats, step: int, member: int, each: int) -> Vector:
    if each:
        return broadcast(series[step, min(member, series.shape[1] - 1)])
    return series_at(series, step, member)


@inline
def inputs_at(series: Series, step: int, member: int, each: int) -> tuple[Vector, ...]:
    return (
        _at(series.inflow, step, member, each),
        _at(series.rain, step, member, each),
        _at(series.evaporation, step, member, each),
    )


@inline
def restrict(rules: Rules, storage: Vector, room: Vector, days: float, count: Rows) -> Vector:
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
def _totals(series: Series, member: int, each: int, annual_demand: Vector) -> tuple[Vector, ...]:
    """The year's demand and inflow."""
    share, inflow = 0.0, broadcast(0.0)
    for step in range(len(series.inflow)):
        share += series.schedule[step, STEP.demand_share]
        inflow += _at(series.inflow, step, member, each)
    return share * annual_demand, inflow


@inline
def _note_deficit(
    series: Series, member: int, each: int, annual_demand: Vector, count: Rows
) -> None:
    """This and the departure give the sequent peak over the series twice."""
    deficit, greatest = count[TALLY.deficit], count[TALLY.greatest_deficit]
    for step in range(len(series.inflow)):
        demand = series.schedule[step, STEP.demand_share] * annual_demand
        deficit = maximum(deficit + (demand - _at(series.inflow, step, member, each)), 0.0)
        greatest = maximum(greatest, deficit)
    count[TALLY.deficit], count[TALLY.greatest_deficit] = deficit, greatest


@inline
def _note_greatest_departure(
    series: Series, member: int, each: int, annual_demand: Vector, count: Rows
) -> None:
    departure, greatest = count[TALLY.departure], count[TALLY.greatest_departure]
    for step in range(len(series.inflow)):
        demand = series.schedule[step, STEP.demand_share] * annual_demand
        departure += demand - _at(series.inflow, step, member, each)
        greatest = maximum(greatest, departure)
    count[TALLY.greatest_departure] = greatest


@functools.cache
def operating_kernel(is_plain: bool, is_search: bool, is_traced: bool) -> Any:
    """A plain reservoir has no rules, and only the demand in its schedule."""

    def operate(
        series: Series, rules: Rules, trials: Floats, tally: Floats, each: int, trace: Floats
    ) -> None:
        """`trace` is (TRACE * steps, lanes), if it `is_traced`."""
        steps = len(series.inflow)
        for turn in range(tally.shape[1] // LANES):
            lane = _lane_in_turn(series, tally.shape[1], turn, each)
            trial, count = rows(trials, lane), rows(tally, lane)
            capacity, storage = trial[TRIAL.capacity], count[TALLY.storage]
            failures = shortfall = spill = broadcast(0.0)
            lowest, is_failing = count[TALLY.lowest_storage], any_lane(count[TALLY.failure] > 0.0)
            drawdown, longest = count[TALLY.drawdown], count[TALLY.longest_drawdown]
            member = first_member(series, lane, each)
            now, annual_demand = series.elapsed, series.growth * trial[TRIAL.annual_demand]
            for step in range(steps):
                today = series.schedule[step]
                demand = target = today[STEP.demand_share] * annual_demand
                now += today[STEP.days]
                if is_plain:
                    room, water = capacity, storage + _at(series.inflow, step, member, each)
                    release = minimum(water, target)
                else:
                    silt = minimum(rules.sediment * now, capacity)
                    room = capacity - silt
                    target = demand * restrict(rules, storage, room, today[STEP.days], count)
                    inputs = inputs_at(series, step, member, each)
                    found = before_supply(rules, today, inputs, storage, silt)
                    water = found[0]
                    release = minimum(maximum(water - found[1], 0.0), target)
                    if not is_search:
                        for flux in range(5):
                            count[TALLY.inflow + flux] += found[2 + flux]
                storage = minimum(water - release, room)
                if not is_search:
                    spilt = water - release - storage
                    spill += spilt
                    drawdown = where(storage < room, drawdown + today[STEP.days], 0.0)
                    longest = maximum(longest, drawdown)
                if is_traced:
                    traced = rows(trace, lane)
                    traced[TRACE.storage * steps + step] = storage
                    traced[TRACE.release * steps + step] = release
                    traced[TRACE.spill * steps + step] = spilt
                # On most steps no lane is short, or lower than ever before.
                if is_plain:
                    is_notable = any_lane(water - demand < lowest)
                else:
                    is_notable = is_search or any_lane((release < demand) | (storage < lowest))
                if is_failing or is_notable:
                    failed = release < target * MET_SHARE
                    failures += where(failed, 1.0, 0.0)
                    shortfall += demand - release
                    if not is_search:
                        when = count[TALLY.lowest_storage_time]
                        count[TALLY.lowest_storage_time] = where(storage < lowest, now, when)
                        _note_failure(count, failed, release / target, today[STEP.days], now)
                        is_failing = any_lane(failed)
                    lowest = minimum(lowest, storage)
            count[TALLY.storage], count[TALLY.lowest_storage] = storage, lowest
            count[TALLY.days] = now
            count[TALLY.failed_steps] += failures
            count[TALLY.failed_years] += minimum(failures, 1.0)
            count[TALLY.shortfall] += shortfall
            if not is_search:
                count[TALLY.drawdown], count[TALLY.longest_drawdown] = drawdown, longest
                asked, inflow = _totals(series, member, each, annual_demand)
                if is_plain:
                    count[TALLY.inflow] += inflow
                supply = maximum(asked - shortfall, 0.0)
                count[TALLY.release] += supply
                count[TALLY.spill] += spill
                supplied = where(shortfall > 0.0, supply / asked, 1.0)
                count[TALLY.worst_year_supply] = minimum(count[TALLY.worst_year_supply], supplied)
                _note_deficit(series, member, each, annual_demand, count)
                # The departure soon falls too far for any year to bring it back to its greatest.
                if any_lane(count[TALLY.departure] + 2.0 * asked > count[TALLY.greatest_departure]):
                    _note_greatest_departure(series, member, each, annual_demand, count)
                count[TALLY.departure] += asked - inflow
            for level in range(len(rules.restrictions)):
                level_tally = rows_from(count, len(TALLY) + level * len(RESTRICTED))
                held = level_tally[RESTRICTED.days] > level_tally[RESTRICTED.days_before]
                level_tally[RESTRICTED.years] += where(held, 1.0, 0.0)
                level_tally[RESTRICTED.days_before] = level_tally[RESTRICTED.days]

    variant = "plain" if is_plain else "ruled"
    if is_search:
        variant += "_search"
    if is_traced:
        variant += "_traced"
    return kernel(operate, variant=variant)
