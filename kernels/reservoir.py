"""A reservoir's water balance, with trial demands in the lanes.

Inflow is (steps, members). The other arrays are (rows, members * trials): each member has a
whole number of vectors of trials, which all read its inflow. A call covers one year, or the part
of one that a record holds. Volumes are in any one unit.
"""

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, rows
from gilgai.kernels.vector import LANES, Mask, Vector, broadcast, maximum, minimum, where

TRIAL = row_names("capacity", "annual_demand")
TALLY = row_names(
    *("storage", "failed_steps", "failed_years", "shortfall"),
    # Only `operate` keeps these up.
    *("release", "spill", "failure_runs", "worst_in_run", "sum_of_worst"),
)

_ROUNDING = 1e-12


@inline
def balance(
    storage: Vector, net_inflow: Vector, target: Vector, dead_storage: Vector, capacity: Vector
) -> tuple[Vector, Vector, Vector, Mask]:
    """One step: the closing storage, the release, the spill, and whether supply failed."""
    water = maximum(storage + net_inflow, 0.0)
    release = minimum(maximum(water - dead_storage, 0.0), target)
    closing = minimum(water - release, capacity)
    return closing, release, water - release - closing, release < target * (1.0 - _ROUNDING)


@kernel
def count_failures(inflow: Floats, share: float, trials: Floats, tally: Floats, each: int) -> None:
    """The yield search's hot loop. `share` of the annual demand falls on every step."""
    for lane in range(0, tally.shape[1], LANES):
        member, trial, count = lane // each, rows(trials, lane), rows(tally, lane)
        target, storage = share * trial[TRIAL.annual_demand], count[TALLY.storage]
        failures = shortfall = broadcast(0.0)
        for step in range(len(inflow)):
            storage, release, _, failed = balance(
                storage, inflow[step, member], target, 0.0, trial[TRIAL.capacity]
            )
            failures += where(failed, 1.0, 0.0)
            shortfall += target - release
        count[TALLY.storage] = storage
        count[TALLY.failed_steps] += failures
        count[TALLY.failed_years] += minimum(failures, 1.0)
        count[TALLY.shortfall] += shortfall


@kernel
def operate(inflow: Floats, share: float, trials: Floats, tally: Floats, each: int) -> None:
    """As `count_failures`, and also the volumes and the runs of failure."""
    for lane in range(0, tally.shape[1], LANES):
        member, trial, count = lane // each, rows(trials, lane), rows(tally, lane)
        target, storage = share * trial[TRIAL.annual_demand], count[TALLY.storage]
        failures = shortfall = broadcast(0.0)
        for step in range(len(inflow)):
            storage, release, spill, failed = balance(
                storage, inflow[step, member], target, 0.0, trial[TRIAL.capacity]
            )
            failures += where(failed, 1.0, 0.0)
            shortfall += target - release
            count[TALLY.release] += release
            count[TALLY.spill] += spill
            before = count[TALLY.worst_in_run]
            worst = where(failed, maximum(1.0 - release / target, before), 0.0)
            count[TALLY.failure_runs] += where(failed & (before == 0.0), 1.0, 0.0)
            count[TALLY.sum_of_worst] += where(failed, worst - before, 0.0)
            count[TALLY.worst_in_run] = worst
        count[TALLY.storage] = storage
        count[TALLY.failed_steps] += failures
        count[TALLY.failed_years] += minimum(failures, 1.0)
        count[TALLY.shortfall] += shortfall
