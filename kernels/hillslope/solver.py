"""A plane's steps, as `soil.stepping` takes them."""

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.hillslope import banded
from gilgai.kernels.hillslope.arrays import (
    FLUX,
    NODE,
    OUTLET,
    PLANE,
    SEGMENT,
    SOIL_WATER,
    SURFACE,
    TOP,
    TRIAL,
    Plane,
    Setup,
    at_node,
    at_segment,
    view,
)
from gilgai.kernels.hillslope.boundaries import (
    bank_run_on,
    find_gains,
    flow_overland,
    surplus,
    take_weather,
)
from gilgai.kernels.hillslope.subsurface import evaluate
from gilgai.kernels.memory import Floats, Integers, rows, rows_from
from gilgai.kernels.soil.nodes import (
    BRIM,
    along_tail,
    limited_update,
    saturated_height,
    stop_at,
    trusted_share,
)
from gilgai.kernels.soil.stepping import System, implicit_kernel, put, slack_share
from gilgai.kernels.vector import (
    LANES,
    Mask,
    Vector,
    any_lane,
    broadcast,
    floor,
    maximum,
    minimum,
    where,
)

# Each `FLUX` has a row for every step. The rest have one for every `report_every` steps.
OUTPUT = row_names(*FLUX._fields, "storage", "saturated_area", "water_table_depth", "head")

# Added to the matrix alone. Soil that is saturated and closed all round would make it singular.
_LEAST_CAPACITY = 1e-12
_SATURATED = -1e-3  # m; a surface that has just shed its water hovers about zero


@inline
def imbalance(plane: Plane, days: Vector) -> tuple[Vector, Vector]:
    """The error is the water that the trapezium rule would pass differently, down all the lines
    or across the worst section, spread over the plane."""
    find_gains(plane, days)
    residual = downward = sideways = broadcast(0.0)
    kept, groups = 1.0 - slack_share(days), plane.setup.groups
    for node in range(plane.node_count):
        node_rows, soil, trial = at_node(plane, node)
        trial[TRIAL.balanced] = balanced = soil[SOIL_WATER.water] + days * trial[TRIAL.gain]
        mismatch = abs(trial[TRIAL.water] - balanced - kept * soil[SOIL_WATER.slack])
        mismatch *= node_rows[NODE.per_area]
        residual = where(mismatch == mismatch, maximum(residual, mismatch), mismatch)
    for group in range(len(groups) - 1):
        greatest = total = broadcast(0.0)
        for edge in range(groups[group], groups[group + 1]):
            swing = abs(plane.flows[edge] - plane.old_flows[edge])
            greatest, total = maximum(greatest, swing), total + swing
        if group < len(plane.setup.lines) - 1:
            downward += greatest
        else:
            sideways = maximum(sideways, total)
    return residual, 0.5 * days * maximum(downward, sideways) * plane.scalars[PLANE.per_area]


@inline
def _newton_equations(plane: Plane, days: Vector) -> None:
    """Add storage, uptake and held heads to the slopes of the flows."""
    setup, matrix, change, band = plane.setup, plane.matrix, plane.change, plane.setup.bandwidth
    per_day, kept = 1.0 / days, 1.0 - slack_share(days)
    for node in range(plane.node_count):
        node_rows, _, trial = at_node(plane, node)
        capacity = trial[TRIAL.capacity] + _LEAST_CAPACITY * node_rows[NODE.area]
        diagonal = banded.entry(band, node, node)
        matrix[diagonal] = matrix[diagonal] * (1.0 + _LEAST_CAPACITY) + capacity * per_day
        change[node] = surplus(plane, node, per_day, kept)
    for segment in range(len(setup.zones)):
        top, first = at_segment(plane, segment)[2], setup.lines[segment]
        for node in range(first, setup.lines[segment + 1]):
            by_head = at_node(plane, node)[2][TRIAL.by_head]
            matrix[banded.entry(band, node, node)] += top[TOP.transpiration] * by_head
        # A held node's unknown is what it sheds, so that the solve carries run-on down the slope.
        held = top[TOP.held] > 0.0
        if any_lane(held):
            banded.replace_unknown(matrix, band, plane.node_count, first, held)
            if segment + 1 < len(setup.zones):
                below = banded.entry(band, setup.lines[segment + 1], first)
                matrix[below] -= top[TOP.passed_on]
    for outlet in range(len(setup.outlets)):
        node, level = setup.outlets[outlet], plane.outlets[outlet * len(OUTLET) + OUTLET.level]
        move = level - at_node(plane, node)[2][TRIAL.head]
        banded.hold(matrix, change, band, node, plane.held[outlet] > 0.0, move)


@inline
def improve(plane: Plane, mask: Mask, days: Vector, damping: Vector) -> None:
    setup, moved = plane.setup, plane.change
    find_gains(plane, days)
    _newton_equations(plane, days)
    banded.solve(plane.matrix, plane.change, setup.bandwidth, plane.node_count)
    for segment in range(len(setup.zones)):
        held, first = at_segment(plane, segment)[2][TOP.held] > 0.0, setup.lines[segment]
        moved[first] = where(held, 0.0, moved[first])
    struggling = damping < 1.0
    for segment in range(len(setup.zones)):
        # If a surface alone stops at its driest, the soil below can pull it to and fro for ever.
        first, driest = setup.lines[segment], at_segment(plane, segment)[0][SEGMENT.minimum_head]
        room = at_node(plane, first)[2][TRIAL.head] - driest
        too_far = struggling & (room > 0.0) & (moved[first] < -room)
        damping = minimum(damping, where(too_far, -1.001 * room / moved[first], 1.0))
    for node in range(plane.node_count):
        node_rows, _, trial = at_node(plane, node)
        trusted = trusted_share(
            trial[TRIAL.head], moved[node], node_rows[NODE.entry], node_rows[NODE.scale]
        )
        damping = minimum(damping, trusted)
    reach = slack_share(days)
    for node in range(plane.node_count):
        node_rows, _, trial = at_node(plane, node)
        head = trial[TRIAL.head]
        limits = node_rows[NODE.entry], node_rows[NODE.scale], node_rows[NODE.cusp], reach
        change = along_tail(head, damping * plane.change[node], node_rows[NODE.tail])
        proposed = limited_update(head, change, *limits)
        moved[node] = maximum(proposed, minimum(head, plane.scalars[PLANE.floor]))
    for segment in range(len(setup.zones)):
        (segment_rows, _, top), first = at_segment(plane, segment), setup.lines[segment]
        for node in range(first, setup.lines[segment + 1]):
            head = at_node(plane, node)[2][TRIAL.head]
            moved[node] = stop_at(head, moved[node], segment_rows[SEGMENT.wilting_head])
        head = at_node(plane, first)[2][TRIAL.head]
        free = minimum(stop_at(head, moved[first], segment_rows[SEGMENT.minimum_head]), BRIM)
        moved[first] = where(top[TOP.held] > 0.0, minimum(head, BRIM), free)
    for outlet in range(len(setup.outlets)):
        node, level = setup.outlets[outlet], plane.outlets[outlet * len(OUTLET) + OUTLET.level]
        moved[node] = where(plane.held[outlet] > 0.0, level, minimum(moved[node], 0.0))
    for node in range(plane.node_count):
        trial = at_node(plane, node)[2]
        trial[TRIAL.head] = where(mask, moved[node], trial[TRIAL.head])


@inline
def restore(plane: Plane, mask: Mask) -> None:
    for node in range(plane.node_count):
        _, soil, trial = at_node(plane, node)
        trial[TRIAL.head] = where(mask, soil[SOIL_WATER.head], trial[TRIAL.head])


@inline
def _settle(plane: Plane, mask: Mask) -> None:
    for node in range(plane.node_count):
        _, soil, trial = at_node(plane, node)
        slack = trial[TRIAL.water] - trial[TRIAL.balanced]
        soil[SOIL_WATER.head] = where(mask, trial[TRIAL.head], soil[SOIL_WATER.head])
        soil[SOIL_WATER.water] = where(mask, trial[TRIAL.balanced], soil[SOIL_WATER.water])
        soil[SOIL_WATER.slack] = where(mask, slack, soil[SOIL_WATER.slack])
    for edge in range(len(plane.setup.edges)):
        plane.old_flows[edge] = where(mask, plane.flows[edge], plane.old_flows[edge])


@inline
def commit(plane: Plane, mask: Mask, days: Vector) -> None:
    for flux in (FLUX.evaporation, FLUX.deep_loss, FLUX.throughflow):
        plane.sums[flux] += where(mask, days * plane.rates[flux], 0.0)
    if plane.setup.run_on:
        sunk = where(mask, days * bank_run_on(plane), 0.0)
        plane.sums[FLUX.bank_run_on] += sunk
        plane.sums[FLUX.throughflow] -= sunk
        plane.sums[FLUX.overland_flow] += sunk
    plane.sums[FLUX.overland_flow] += flow_overland(plane, mask, days)
    _settle(plane, mask)


@inline
def _storage_and_saturated_area(plane: Plane) -> tuple[Vector, Vector]:
    storage = saturated = broadcast(0.0)
    for node in range(plane.node_count):
        storage += at_node(plane, node)[1][SOIL_WATER.water]
    for segment in range(len(plane.setup.zones)):
        segment_rows, surface, _ = at_segment(plane, segment)
        head = at_node(plane, plane.setup.lines[segment])[1][SOIL_WATER.head]
        storage += surface[SURFACE.canopy] + surface[SURFACE.ponded]
        saturated += where(head >= _SATURATED, segment_rows[SEGMENT.area], 0.0)
    for split in range(plane.setup.split_count):
        storage += plane.upper_canopies[split]
    return storage, saturated


@inline
def report(
    plane: Plane,
    mask: Mask,
    step: Vector,
    kept: Integers,
    outputs: Floats,
    totals: Floats,
    lane: int,
) -> None:
    for flux in range(len(FLUX)):
        put(outputs, lane, mask, kept[flux] + step, plane.sums[flux])
        plane.sums[flux] = where(mask, 0.0, plane.sums[flux])
    row = floor(step / plane.setup.report_every)
    mask &= (row + 1.0) * plane.setup.report_every == step + 1.0
    if kept[OUTPUT.storage] >= 0 and any_lane(mask):
        storage, saturated = _storage_and_saturated_area(plane)
        put(outputs, lane, mask, kept[OUTPUT.storage] + row, storage)
        put(outputs, lane, mask, kept[OUTPUT.saturated_area] + row, saturated)
    lines, count = plane.setup.lines, len(plane.setup.lines) - 1
    for line in range(count if kept[OUTPUT.water_table_depth] >= 0 and any_lane(mask) else 0):
        node_rows, soil, _ = at_node(plane, lines[line])
        elements = lines[line + 1] - lines[line] - 1
        heads, lengths = rows_from(soil, SOIL_WATER.head), rows_from(node_rows, NODE.length)
        height = saturated_height(heads, len(SOIL_WATER), lengths, len(NODE), elements)
        depth = maximum(node_rows[elements * len(NODE) + NODE.depth] - height, 0.0)
        put(outputs, lane, mask, kept[OUTPUT.water_table_depth] + row * count + line, depth)
    for node in range(plane.node_count if kept[OUTPUT.head] >= 0 and any_lane(mask) else 0):
        head = at_node(plane, node)[1][SOIL_WATER.head]
        put(outputs, lane, mask, kept[OUTPUT.head] + row * plane.node_count + node, head)


@kernel
def fill(setup: Setup, parameters: Floats, state: Floats) -> None:
    """Make the state's water and flows those of its heads."""
    for lane in range(0, state.shape[1], LANES):
        plane = view(setup, rows(parameters, lane), rows(state, lane))
        all_lanes = broadcast(0.0) == 0.0
        restore(plane, all_lanes)
        evaluate(plane, all_lanes)
        for node in range(plane.node_count):
            trial = at_node(plane, node)[2]
            trial[TRIAL.balanced] = trial[TRIAL.water]
        _settle(plane, all_lanes)


advance = implicit_kernel(
    System(view, take_weather, evaluate, imbalance, commit, improve, restore, report)
)
