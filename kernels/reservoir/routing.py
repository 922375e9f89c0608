"""Floods through a reservoir's spillway."""

from typing import NamedTuple

from gilgai.kernels.compiler import kernel
from gilgai.kernels.memory import Floats, rows
from gilgai.kernels.reservoir.balance import STEP, Rules, before_supply, hinged
from gilgai.kernels.reservoir.operation import (
    TALLY,
    TRIAL,
    Series,
    first_member,
    inputs_at,
    restrict,
)
from gilgai.kernels.vector import LANES, any_lane, maximum, minimum, where


class Spillway(NamedTuple):
    """For the theta method, with `weight` on the end of a substep. Outflows are ML a substep."""

    by_surcharge: Floats  # hinges, by the storage above the crest
    by_indicator: Floats  # hinges, by that storage plus weight times outflow
    weight: float
    substeps: int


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
        member = first_member(series, lane, 0)
        for step in range(len(series.inflow)):
            today = series.schedule[step]
            silt = minimum(rules.sediment * (series.elapsed + step * today[STEP.days]), capacity)
            room = capacity - silt
            share = series.growth * today[STEP.demand_share]
            share *= restrict(rules, storage, room, 0.0, count)
            found = before_supply(rules, today, inputs_at(series, step, member, 0), storage, silt)
            release = minimum(maximum(found[0] - found[1], 0.0), share * trial[TRIAL.annual_demand])
            closing = found[0] - release
            is_spilling = maximum(storage, closing) > room
            if any_lane(is_spilling):
                gain, above = (closing - storage) / spillway.substeps, storage - room
                outflow = hinged(spillway.by_surcharge, above)
                for _ in range(spillway.substeps):
                    indicator = above + gain - (1.0 - spillway.weight) * outflow
                    outflow = hinged(spillway.by_indicator, indicator)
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
