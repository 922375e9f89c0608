"""The trials of a search, on a reservoir with no restrictions.

A trial is one member's inflow with a capacity and a demand. The run is cut into spans of whole
years, and a trial runs only those that can change its verdict. Its *shortage* in a span is the
years or the steps that fail, or the volume that is not supplied.
"""

import functools
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Integers, gather, rows, series_at
from gilgai.kernels.reservoir.balance import MET_SHARE, STEP, Rules, before_supply
from gilgai.kernels.vector import LANES, Vector, broadcast, maximum, minimum, where

Flags = NDArray[np.uint8]

# The columns of a stretch's years. A year's steps start at `first_step` of the series, and at
# `first_row` of the schedules.
YEAR = row_names(
    "first_step", "steps", "first_row", "elapsed", "growth", "duration", "demand_share"
)
TRIAL = row_names("member", "capacity", "annual_demand", "storage")
WORK = row_names(*TRIAL._fields, "shortage", "spare")
# What a trial does with a span. It `LEADS` through one only to find the storage at its end.
SKIPS, LEADS, COUNTS = range(3)


class Stretch(NamedTuple):
    """Many years of a reservoir's inputs. Series are (steps, members), or (steps, 1) if shared."""

    inflow: Floats
    rain: Floats
    evaporation: Floats
    schedules: Floats  # years that have the same one share its rows
    years: Floats


class Trials(NamedTuple):
    numbers: Floats  # (TRIAL, trials)
    use: Flags  # (spans, trials), as are the next two
    shortage: Floats
    fills: Flags  # whether the reservoir is full at some time in the span
    most_a_year: float  # the shortage that one year can add
    reserve: float  # a share of the capacity; to go below it is an infinite shortage
    running: Integers  # working space, for each trial
    work: Floats  # working space, as (WORK, LANES)


@kernel
def choose_spans(of_met: Floats, of_unmet: Floats, is_open: Flags, trials: Trials) -> None:
    """Prepare trials that lie between one that met its reliability and one that did not.

    A span in which those two have the same shortage has it in this trial too. Any other must be
    run, from the last span before it that `fills`: whatever a reservoir holds as that one begins,
    it holds the same at its end.
    """
    last = len(of_met) - 1
    for span in range(last, -1, -1):
        for trial in range(len(is_open)):
            is_needed = (span < last) & (trials.use[min(span + 1, last), trial] == COUNTS)
            is_unsure = (of_met[span, trial] != of_unmet[span, trial]) & (is_open[trial] != 0)
            counts = is_unsure | (is_needed & (trials.fills[span, trial] == 0))
            trials.use[span, trial] = COUNTS if counts else LEADS if is_needed else SKIPS
            trials.shortage[span, trial] = 0.0 if counts else of_met[span, trial]


@inline
def _at(series: Floats, step: int, members: Vector, first: int) -> Vector:
    """If the members follow each other, `first` is the first of them. Otherwise it is -1."""
    if first >= 0 or series.shape[1] == 1:
        return series_at(series, step, first)
    return gather(series[step], members)


@inline
def _list_running(trials: Trials, span: int) -> int:
    """Returns how many there are. One that skips this span will start its next full."""
    count = 0
    for trial in range(len(trials.running)):
        if trials.use[span, trial] == SKIPS:
            trials.numbers[TRIAL.storage, trial] = trials.numbers[TRIAL.capacity, trial]
        else:
            trials.running[count] = trial
            count += 1
    return count


@inline
def _into_lanes(trials: Trials, start: int, count: int) -> int:
    """Copy running trials to `work`, repeating the last to fill it. Returns `first` for `_at`."""
    first = int(trials.numbers[TRIAL.member, trials.running[start]])
    for lane in range(LANES):
        trial = trials.running[min(start + lane, count - 1)]
        for row in range(len(TRIAL)):
            trials.work[row, lane] = trials.numbers[row, trial]
        if trials.work[WORK.member, lane] != first + lane:
            first = -LANES
    return max(first, -1)


@inline
def _from_lanes(trials: Trials, start: int, count: int, span: int) -> None:
    for lane in range(min(LANES, count - start)):
        trial = trials.running[start + lane]
        trials.numbers[TRIAL.storage, trial] = trials.work[WORK.storage, lane]
        if trials.use[span, trial] == COUNTS:
            trials.shortage[span, trial] += trials.work[WORK.shortage, lane]
            trials.fills[span, trial] |= trials.work[WORK.spare, lane] >= 0.0


@functools.cache
def trying_kernel(is_plain: bool, is_by_volume: bool) -> Any:
    """A plain reservoir has no rules, and only the demand in its schedule."""

    def try_years(stretch: Stretch, spans: Integers, rules: Rules, trials: Trials) -> None:
        """`spans` gives that of each year."""
        work = rows(trials.work, 0)
        for index in range(len(spans)):
            year, count = stretch.years[index], _list_running(trials, spans[index])
            first_step, first_row = int(year[YEAR.first_step]), int(year[YEAR.first_row])
            for start in range(0, count, LANES):
                first, members = _into_lanes(trials, start, count), work[WORK.member]
                capacity, storage = work[WORK.capacity], work[WORK.storage]
                annual_demand = year[YEAR.growth] * work[WORK.annual_demand]
                now, lowest = year[YEAR.elapsed], storage
                shortage, spare = broadcast(0.0), broadcast(-1.0)
                for step in range(int(year[YEAR.steps])):
                    today, at = stretch.schedules[first_row + step], first_step + step
                    demand = today[STEP.demand_share] * annual_demand
                    inflow = _at(stretch.inflow, at, members, first)
                    if is_plain:
                        room = capacity
                        water = usable = storage + inflow
                    else:
                        now += today[STEP.days]
                        silt = minimum(rules.sediment * now, capacity)
                        rain = _at(stretch.rain, at, members, first)
                        inputs = inflow, rain, _at(stretch.evaporation, at, members, first)
                        water, dead = before_supply(rules, today, inputs, storage, silt)[:2]
                        room, usable = capacity - silt, maximum(water - dead, 0.0)
                    release = minimum(usable, demand)
                    storage = minimum(water - release, room)
                    spare = maximum(spare, storage - room)
                    if is_by_volume:
                        shortage += demand - release
                    else:
                        shortage += where(usable < demand * MET_SHARE, 1.0, 0.0)
                    if not is_plain:
                        lowest = minimum(lowest, storage)
                shortage = minimum(shortage, trials.most_a_year)
                work[WORK.shortage] = where(lowest < trials.reserve * capacity, np.inf, shortage)
                work[WORK.storage], work[WORK.spare] = storage, spare
                _from_lanes(trials, start, count, spans[index])

    variant = "plain" if is_plain else "ruled"
    return kernel(try_years, variant=f"{variant}_by_volume" if is_by_volume else variant)


@kernel
def add_up(series: Floats, firsts: Integers, lengths: Integers, totals: Floats) -> None:
    """Add each run of a series' rows to one row of `totals`."""
    for run in range(len(firsts)):
        total = totals[run]
        for step in range(firsts[run], firsts[run] + lengths[run]):
            row = series[step]
            for column in range(len(row)):
                total[column] += row[column]
