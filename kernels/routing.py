"""The kinematic wave down a row of cells, in cubic metres and days: overland, or in a channel.

Each cell releases Q = rate * (water - dead) ** exponent to the next. The scheme is upwind, and
explicit up to a Courant number of one, where it has almost no numerical diffusion. Beyond that,
in short cells or long steps, it is just implicit enough to keep every cell's water positive.
"""

from typing import NamedTuple

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Rows, rows, rows_from, series_at
from gilgai.kernels.soil.powers import power, power_two_thirds
from gilgai.kernels.vector import LANES, Vector, any_lane, broadcast, maximum, minimum, where

# After one row for the exponent, each name has a row for every cell. `size` is a cell's length
# as a share of the usual one, and `share` its part of the inflow from the side.
CELL = row_names("rate", "dead", "size", "share")
# Each of these has a row of work for every cell.
CELL_WORK = row_names("source", "flow", "speed")
# Once cells change by less than this share of the outflow, they hold still until the step ends.
_STEADY = 2e-3
MANNING_EXPONENT = 5 / 3


class Cells(NamedTuple):
    number: int
    exponent: Vector
    rate: Rows
    dead: Rows
    size: Rows
    share: Rows
    water: Rows
    source: Rows  # the rate of inflow from the side; it may be negative
    flow: Rows  # these two are of one sub-step
    speed: Rows


@inline
def cells_of(count: int, parameters: Rows, water: Rows, work: Rows) -> Cells:
    return Cells(
        count,
        parameters[0],
        rows_from(parameters, 1 + CELL.rate * count),
        rows_from(parameters, 1 + CELL.dead * count),
        rows_from(parameters, 1 + CELL.size * count),
        rows_from(parameters, 1 + CELL.share * count),
        water,
        rows_from(work, CELL_WORK.source * count),
        rows_from(work, CELL_WORK.flow * count),
        rows_from(work, CELL_WORK.speed * count),
    )


@inline
def release(cells: Cells, cell: int, water: Vector) -> tuple[Vector, Vector]:
    """A cell's outflow with so much water, and the speed of its wave in usual cells a day."""
    live = maximum(water - cells.dead[cell], 0.0)
    if not any_lane(live > 0.0):
        return broadcast(0.0), broadcast(0.0)
    rise, other_rating = power_two_thirds(maximum(live, 1e-300)), cells.exponent != MANNING_EXPONENT
    if any_lane(other_rating):
        rise = where(other_rating, power(live, cells.exponent - 1.0), rise)
    turnover = where(live > 0.0, cells.rate[cell] * rise, 0.0)
    return turnover * live, cells.exponent * turnover * cells.size[cell]


@inline
def _sweep(cells: Cells, inflow: Vector, days: Vector) -> tuple[Vector, Vector, Vector]:
    """One sub-step. Gives the water that leaves the last cell, the fastest wave, and the sum of
    the cells' gains and losses."""
    for cell in range(cells.number):  # in a loop of its own, as no cell waits for another here
        halfway = cells.water[cell] + 0.5 * (cells.source[cell] * days)
        cells.flow[cell], cells.speed[cell] = release(cells, cell, halfway)
    passing, fastest, moved = inflow * days, broadcast(0.0), broadcast(0.0)
    for cell in range(cells.number):
        water, added = cells.water[cell], cells.source[cell] * days
        flow, speed = cells.flow[cell], cells.speed[cell]
        fastest = maximum(fastest, speed)  # so that a wave is not held up in a short, dry cell
        explicit = cells.size[cell] / maximum(fastest * days, cells.size[cell])
        arriving = passing + added
        passing = explicit * flow * days + (1.0 - explicit) * arriving
        passing = maximum(minimum(passing, water + arriving - cells.dead[cell]), 0.0)
        cells.water[cell] = water + arriving - passing
        moved += abs(arriving - passing)
    return passing, fastest, moved


@inline
def _repay(cells: Cells) -> Vector:
    """Refill overdrawn cells from upstream, or else downstream. Gives what is still owed."""
    owed = broadcast(0.0)
    for turn in range(2 * cells.number):
        cell = cells.number - 1 - turn if turn < cells.number else turn - cells.number
        water = cells.water[cell] - owed
        cells.water[cell], owed = maximum(water, 0.0), maximum(-water, 0.0)
    return owed


@inline
def route(cells: Cells, inflow: Vector, days: Vector) -> Vector:
    """Move the water on, with steady sources and inflow at the head. Gives the water that leaves,
    which is negative if the sources took more than there was."""
    fastest, supply = broadcast(0.0), inflow
    for cell in range(cells.number):  # an upper bound, for the first sub-step
        supply += cells.source[cell]
        gain = maximum(cells.source[cell] + (inflow if cell == 0 else broadcast(0.0)), 0.0)
        fastest = maximum(fastest, release(cells, cell, cells.water[cell] + gain * days)[1])
    # Sub-steps this short are reached only if the water crosses all the cells in half a step.
    shortest = days * (0.5 / cells.number)
    left, step, outflow = days, days, broadcast(0.0)
    while any_lane(left > 0.0):
        step = maximum(where(fastest * step > 0.5, 1.0 / fastest, 2.0 * step), shortest)
        taken = where(step < left, step, left)
        leaving, fastest, moved = _sweep(cells, inflow, taken)
        outflow, left = outflow + leaving, left - taken
        steady = moved <= _STEADY * leaving
        outflow, left = outflow + where(steady, supply * left, 0.0), where(steady, 0.0, left)
    return outflow - _repay(cells)


@kernel
def route_reach(
    parameters: Floats,
    state: Floats,
    work: Floats,
    days: float,
    inflows: tuple[Floats, Floats, Floats],
    results: tuple[Floats, Floats, Floats],
) -> None:
    """Route a channel or a sealed plane through a tile.

    `inflows` are the water from the head and the side, and the demand for evaporation. `results`
    receive outflow, evaporation and storage. Each is a volume by step.
    """
    from_head, from_side, demand = inflows
    for lane in range(0, state.shape[1], LANES):
        cells = cells_of(len(state), rows(parameters, lane), rows(state, lane), rows(work, 0))
        for step in range(len(from_head)):
            side, wanted = series_at(from_side, step, lane), series_at(demand, step, lane)
            evaporation = storage = broadcast(0.0)
            for cell in range(cells.number):
                share = cells.share[cell]
                loss = minimum(wanted * share, cells.water[cell] + maximum(side * share, 0.0))
                cells.source[cell] = (side * share - loss) / days
                evaporation += loss
            outflow = route(cells, series_at(from_head, step, lane) / days, broadcast(days))
            # The water may flow away before it can all evaporate.
            short = minimum(maximum(-outflow, 0.0), evaporation)
            for cell in range(cells.number):
                storage += cells.water[cell]
            rows(results[0], lane)[step] = outflow + short
            rows(results[1], lane)[step] = evaporation - short
            rows(results[2], lane)[step] = storage
