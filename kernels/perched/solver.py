"""The lane contract. Each member cuts a step of weather into its own sub-steps."""

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import OUTCOME, STATUS, TOTAL, Clock, row_names
from gilgai.kernels.memory import Floats, Integers, Rows, rows, series_at
from gilgai.kernels.perched.arrays import (
    EFFORT,
    SCALAR,
    SEGMENT,
    STORE,
    Setup,
    Slope,
    segment,
    stores,
    view,
)
from gilgai.kernels.perched.soil import table_depth
from gilgai.kernels.perched.substep import find_flows, limit_flows, settle
from gilgai.kernels.vector import LANES, Vector, any_lane, broadcast, maximum, minimum, where

OUTPUT = row_names(
    "runoff",
    "evaporation",
    "deep_loss",
    "throughflow",
    "overland_flow",
    "runoff_volume",
    "throughflow_volume",
    "overland_volume",
    "storage",
    "saturated_share",
    "water_table_depth",
    "soil_water",
    "ponded_water",
    "conductivity_factor",
)
# A member may take so many sub-steps a second on average, and so many more in a burst.
_ALLOWANCE, _BURST = 2.0, 200_000.0
_DAY = 86400  # seconds


@inline
def _find_tables(slope: Slope) -> None:
    for index in range(slope.setup.segments):
        store = stores(slope, index)
        found = table_depth(slope, store[STORE.water])
        store[STORE.depth] = where(store[STORE.depth] < 0.0, found, store[STORE.depth])
        before = store[STORE.depth_before]
        store[STORE.depth_before] = where(before < 0.0, found, before)


@inline
def _step(
    slope: Slope, result: Rows, began: int, seconds: int, rain: Vector, demand: Vector
) -> tuple[Vector, Vector, Vector]:
    """One step of weather, given in metres. Gives the volumes that `settle` does."""
    span, effort = seconds / _DAY, slope.state[EFFORT] - _ALLOWANCE * seconds
    left = where(result[OUTCOME.code] == STATUS.done, span, 0.0)
    throughflow = overland_flow = evaporation = broadcast(0.0)
    while any_lane(left > 0.0):
        moving, days, stable = left > 0.0, slope.scalars[SCALAR.max_substep], find_flows(slope)
        if slope.setup.stable:
            days = minimum(days, stable)
        days = where(days < left * (1.0 - 1e-9), days, left)  # rounding leaves no sliver
        limit_flows(slope, days)
        share = days * (1.0 / span)
        volumes = settle(slope, moving, days, rain * share, demand * share)
        throughflow += volumes[0]
        overland_flow += volumes[1]
        evaporation += volumes[2]

        effort += where(moving, 1.0, 0.0)
        tired = moving & (effort > _BURST)
        result[OUTCOME.code] = where(tired, STATUS.too_slow, result[OUTCOME.code])
        result[OUTCOME.days] = where(tired, began / _DAY, result[OUTCOME.days])
        left = where(tired, 0.0, left - days)
    slope.state[EFFORT] = maximum(effort, 0.0)
    return throughflow, overland_flow, evaporation


@inline
def _keep(output: Rows, first: int, row: int, value: Vector) -> None:
    if first >= 0:
        output[first + row] = value


@inline
def _keep_stores(slope: Slope, kept: Integers, output: Rows, row: int) -> None:
    count = slope.setup.segments
    volume = saturated = broadcast(0.0)
    for index in range(count):
        segment_rows, store = segment(slope, index), stores(slope, index)
        water, ponded, depth = store[STORE.water], store[STORE.ponded], store[STORE.depth]
        volume += segment_rows[SEGMENT.area] * (water + ponded)
        saturated += where(depth <= 0.0, segment_rows[SEGMENT.area], 0.0)
        place = row * count + index
        _keep(output, kept[OUTPUT.water_table_depth], place, depth)
        _keep(output, kept[OUTPUT.soil_water], place, 1e3 * water)
        _keep(output, kept[OUTPUT.ponded_water], place, 1e3 * ponded)
        _keep(output, kept[OUTPUT.conductivity_factor], place, segment_rows[SEGMENT.factor])
    _keep(output, kept[OUTPUT.storage], row, 1e3 * volume / slope.scalars[SCALAR.area])
    _keep(output, kept[OUTPUT.saturated_share], row, saturated / slope.scalars[SCALAR.area])


@kernel
def advance(
    setup: Setup,
    parameters: Floats,
    state: Floats,
    clock: Clock,
    forcing: tuple[Floats, ...],
    kept: Integers,
    outputs: Floats,
    totals: Floats,
    outcome: Floats,
) -> None:
    rain, pet = forcing
    keeps_stores = False
    for index in range(OUTPUT.storage, len(kept)):
        keeps_stores |= kept[index] >= 0
    for lane in range(0, state.shape[1], LANES):
        slope, result = view(setup, parameters, state, lane), rows(outcome, lane)
        output, total = rows(outputs, lane), rows(totals, lane)
        to_depth = 1e3 / slope.scalars[SCALAR.area]
        _find_tables(slope)
        for row in range(len(rain) // clock.substeps):
            fallen = below = above = evaporated = broadcast(0.0)
            for now in range(row * clock.substeps, (row + 1) * clock.substeps):
                depth, demand = series_at(rain, now, lane), series_at(pet, now, lane)
                began = clock.elapsed + now * clock.step
                volumes = _step(slope, result, began, clock.step, 1e-3 * depth, 1e-3 * demand)
                fallen += depth
                below += volumes[0]
                above += volumes[1]
                evaporated += volumes[2]

            both, none = below + above, broadcast(0.0)
            runoff, evaporation = both * to_depth, evaporated * to_depth
            total[TOTAL.rain] += fallen
            total[TOTAL.runoff] += runoff
            total[TOTAL.evaporation] += evaporation
            throughflow, overland_flow = below * to_depth, above * to_depth
            fluxes = (runoff, evaporation, none, throughflow, overland_flow, both, below, above)
            for index in range(len(fluxes)):
                _keep(output, kept[index], row, fluxes[index])
            if keeps_stores:
                _keep_stores(slope, kept, output, row)
