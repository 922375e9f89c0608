"""A plane's surface and outlets. Where a head is held, the flow is what balances its node."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.hillslope.arrays import (
    FLUX,
    OUTLET,
    PLANE,
    SEGMENT,
    SOIL_WATER,
    SURFACE,
    TOP,
    TRIAL,
    Plane,
    at_node,
    at_segment,
)
from gilgai.kernels.memory import Floats, rows_from
from gilgai.kernels.routing import release, route
from gilgai.kernels.soil.nodes import BRIM, UNLIMITED, intercept, outflow_at_limit
from gilgai.kernels.soil.stepping import pick, slack_share
from gilgai.kernels.vector import Mask, Vector, broadcast, maximum, minimum, where


@inline
def take_weather(
    plane: Plane, mask: Mask, forcing: tuple[Floats, ...], lane: int, step: Vector, days: float
) -> Vector:
    """Pass a step's rain and demand through each canopy. Forcing is (steps, zones, members)."""
    zones, sums, split = plane.setup.zones, plane.sums, 0
    rain = pet = jump = broadcast(0.0)
    for segment in range(len(zones)):
        segment_rows, surface, top = at_segment(plane, segment)
        area, throughfall, demand = segment_rows[SEGMENT.area], broadcast(0.0), broadcast(0.0)
        is_split = segment > 0 and zones[segment] != zones[segment - 1]
        if is_split:  # `rain` and `pet` are still those of the zone above
            upper, held = segment_rows[SEGMENT.upper_area], plane.upper_canopies[split]
            canopy, throughfall, evaporated = intercept(
                held, upper * segment_rows[SEGMENT.upper_capacity], upper * rain, upper * pet
            )
            plane.upper_canopies[split] = where(mask, canopy, held)
            sums[FLUX.evaporation] += where(mask, evaporated, 0.0)
            area, demand, split = area - upper, upper * pet - evaporated, split + 1
        if segment == 0 or is_split:
            rain = 1e-3 * pick(forcing[0][:, zones[segment]], lane, step)
            pet = 1e-3 * pick(forcing[1][:, zones[segment]], lane, step)
        canopy, dripped, evaporated = intercept(
            surface[SURFACE.canopy],
            area * segment_rows[SEGMENT.interception_capacity],
            area * rain,
            area * pet,
        )
        throughfall += dripped
        demand += area * pet - evaporated
        jump += maximum(throughfall / days - surface[SURFACE.rain], 0.0)
        surface[SURFACE.canopy] = where(mask, canopy, surface[SURFACE.canopy])
        surface[SURFACE.rain] = where(mask, throughfall / days, surface[SURFACE.rain])
        top[TOP.demand] = where(mask, demand / days, top[TOP.demand])
        sums[FLUX.evaporation] += where(mask, evaporated, 0.0)
    return jump * plane.scalars[PLANE.per_area]


@inline
def surplus(plane: Plane, node: int, per_day: Vector, kept: Vector) -> Vector:
    """The rate at which a node gains more than it needs to reach its trial head."""
    _, soil, trial = at_node(plane, node)
    needed = trial[TRIAL.water] - soil[SOIL_WATER.water] - kept * soil[SOIL_WATER.slack]
    return trial[TRIAL.gain] - needed * per_day


@inline
def _run_on(
    plane: Plane, segment: int, excess: Vector, fastest: Vector, days: Vector
) -> tuple[Vector, Vector, Vector]:
    """The mean rate at which a segment's excess will reach the next, its slope with that excess,
    and the fastest wave so far. The flow relaxes towards the supply, as in a linear store."""
    cells, surface = plane.overland, at_segment(plane, segment)[1]
    first, last = plane.setup.cells[segment], plane.setup.cells[segment + 1] - 1
    ponded, leaving = surface[SURFACE.ponded], surface[SURFACE.leaving]
    halfway = cells.water[last] + 0.5 * days * surface[SURFACE.rain] * cells.share[last]
    fastest = maximum(fastest, release(cells, last, halfway)[1])
    weight = fastest * days / (fastest * days + 2.0 * (last + 1 - first) * cells.size[last])
    expected = leaving + weight * (excess - ponded / days - leaving)
    slope = where(expected >= excess, 1.0, where(expected > 0.0, weight, 0.0))
    return minimum(maximum(expected, 0.0), excess), slope, fastest


@inline
def _surface(plane: Plane, days: Vector, per_day: Vector, kept: Vector) -> None:
    """Go down the slope, offering each node its rain, its ponded water and what runs on to it."""
    lines = plane.setup.lines
    passing = fastest = evaporation = broadcast(0.0)
    for segment in range(len(plane.setup.zones)):
        segment_rows, surface, top = at_segment(plane, segment)
        ponded = surface[SURFACE.ponded] * per_day
        from_pond = minimum(ponded, top[TOP.demand])
        bare = (top[TOP.demand] - from_pond) * segment_rows[SEGMENT.bare_fraction]
        top[TOP.transpiration] = transpiration = top[TOP.demand] - from_pond - bare
        for node in range(lines[segment], lines[segment + 1]):
            trial = at_node(plane, node)[2]
            trial[TRIAL.gain] -= transpiration * trial[TRIAL.uptake]
            evaporation += transpiration * trial[TRIAL.uptake]

        trial, driest = at_node(plane, lines[segment])[2], segment_rows[SEGMENT.minimum_head]
        offered = ponded - from_pond + passing if plane.setup.run_on else broadcast(0.0)
        supply, head = surface[SURFACE.rain] + offered, trial[TRIAL.head]
        spare = supply + surplus(plane, lines[segment], per_day, kept)
        from_soil, dried = outflow_at_limit(head, driest, spare, bare)
        excess, brimming = outflow_at_limit(minimum(head, BRIM), BRIM, spare - from_soil, UNLIMITED)
        trial[TRIAL.gain] += supply - from_soil - excess
        evaporation += from_pond + from_soil
        top[TOP.held] = where(dried | brimming, 1.0, 0.0)
        top[TOP.source], top[TOP.passing] = excess - offered - from_pond, passing
        top[TOP.absorbing] = where((excess == 0.0) & plane.setup.run_on, 1.0, 0.0)
        if plane.setup.run_on:
            top[TOP.rain_taken] = minimum(maximum(supply - excess, 0.0), surface[SURFACE.rain])
            top[TOP.run_on_taken] = maximum(offered - excess, 0.0)
            passing, slope, fastest = _run_on(plane, segment, excess, fastest, days)
            top[TOP.passed_on] = where(brimming, slope, 0.0)
    plane.rates[FLUX.evaporation] = evaporation


@inline
def _outlets(plane: Plane, per_day: Vector, kept: Vector) -> None:
    """A fixed head passes water either way; a seepage face only lets it out."""
    plane.rates[FLUX.throughflow] = plane.rates[FLUX.deep_loss] = 0.0
    for outlet in range(len(plane.setup.outlets)):
        node = plane.setup.outlets[outlet]
        outlet_rows = rows_from(plane.outlets, outlet * len(OUTLET))
        trial, spare = at_node(plane, node)[2], surplus(plane, node, per_day, kept)
        seepage, seeping = outflow_at_limit(minimum(trial[TRIAL.head], 0.0), 0.0, spare, UNLIMITED)
        fixed = outlet_rows[OUTLET.fixed] > 0.0
        outflow = where(fixed, spare, seepage)
        trial[TRIAL.gain] -= outflow
        plane.held[outlet] = where(fixed | seeping, 1.0, 0.0)
        on_bank = outlet < plane.setup.bank_outlets
        plane.rates[FLUX.throughflow if on_bank else FLUX.deep_loss] += outflow


@inline
def find_gains(plane: Plane, days: Vector) -> None:
    """Each node's net inflow at the trial heads, and which nodes are held."""
    per_day, kept = 1.0 / days, 1.0 - slack_share(days)
    for node in range(plane.node_count):
        trial = at_node(plane, node)[2]
        trial[TRIAL.gain] = -trial[TRIAL.outflow]
    _surface(plane, days, per_day, kept)
    _outlets(plane, per_day, kept)


@inline
def bank_run_on(plane: Plane) -> Vector:
    """The part of the bank's outflow that is run-on, which sank in near the bank a moment ago.

    It is followed down the slope. Wherever a line passes on less than it is given, because it
    stores, evaporates or returns water, the loss comes out of the run-on first. So run-on that
    wets dry soil is soil water from then on, and only what passes straight through is counted.
    """
    groups, segments = plane.setup.groups, len(plane.setup.zones)
    carried = inflow = broadcast(0.0)
    for segment in range(segments):
        segment_rows, _, top = at_segment(plane, segment)
        outflow = plane.rates[FLUX.throughflow]
        if segment < segments - 1:
            pair, outflow = len(plane.setup.lines) - 1 + segment, broadcast(0.0)
            for edge in range(groups[pair], groups[pair + 1]):
                outflow += plane.flows[edge]
        near = segment_rows[SEGMENT.near_bank] * top[TOP.run_on_taken]
        soil_water = maximum(inflow - carried + top[TOP.rain_taken], 0.0)
        soil_water += top[TOP.run_on_taken] - near
        carried = maximum(minimum(carried + near, outflow - soil_water), 0.0)
        inflow = outflow
    return carried


@inline
def flow_overland(plane: Plane, mask: Mask, days: Vector) -> Vector:
    """Route what the soil left on the surface in a step. Gives the water that leaves the plane."""
    cells, firsts, outflow = plane.overland, plane.setup.cells, broadcast(0.0)
    days = where(mask, days, 0.0)
    for segment in range(len(plane.setup.zones)):
        top = at_segment(plane, segment)[2]
        source = where(mask, top[TOP.source], 0.0)
        outflow += source * days
        # A segment that took all on offer is dry, and swallows the run-on as it comes.
        emptied, owed = mask & (top[TOP.absorbing] > 0.0), top[TOP.passing] * days
        for cell in range(firsts[segment], firsts[segment + 1]):
            cells.source[cell] = where(emptied, 0.0, source * cells.share[cell])
            cells.water[cell] = where(emptied, 0.0 - owed, cells.water[cell])
            owed = broadcast(0.0)
    if cells.number > 0:
        outflow = route(cells, broadcast(0.0), days)
        note_ponding(plane)
    return maximum(outflow, 0.0)  # it is below zero only by rounding


@inline
def note_ponding(plane: Plane) -> None:
    cells, firsts = plane.overland, plane.setup.cells
    for segment in range(len(plane.setup.zones) if cells.number > 0 else 0):
        surface, last = at_segment(plane, segment)[1], firsts[segment + 1] - 1
        surface[SURFACE.ponded] = cells.water[last]
        for cell in range(firsts[segment], last):
            surface[SURFACE.ponded] += cells.water[cell]
        surface[SURFACE.leaving] = release(cells, last, cells.water[last])[0]
