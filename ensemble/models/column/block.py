"""From a column's parameter values to the kernel's arrays, in metres and days."""

import functools
from typing import Any, Protocol

import numpy as np

from gilgai.ensemble.core.lanes import stack
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Block
from gilgai.ensemble.models.column.settings import ColumnSettings
from gilgai.ensemble.models.soil import bare_soil
from gilgai.ensemble.models.soil.layers import Layer, node_limits
from gilgai.ensemble.models.soil.roots import head_floor, root_rows, root_shares
from gilgai.ensemble.models.soil.spacing import Spacing
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.column import arrays
from gilgai.kernels.column.solver import fill
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.soil.nodes import BRIM
from gilgai.kernels.soil.stepping import CONTROL, FIRST_STEP, NEWTON_SHARE, USAGE
from gilgai.kernels.vector import LANES


class Column(Protocol):
    """What a column's settings have settled."""

    settings: ColumnSettings
    layers: list[Layer]
    options: dict[str, tuple[str, Any]]  # of `top`, `base` and `start`
    evaporation: str
    mesh: Spacing
    has_crust: bool
    start_profile: Floats | None
    state_rows: int


def node_depths(lengths: Floats) -> Floats:
    return np.r_[0 * lengths[:1], np.cumsum(lengths, axis=0)]


def storage(block: Block) -> Floats:
    """In mm."""
    water = by_node(block.state, "water")
    return 1e3 * functools.reduce(np.add, water, block.state[arrays.STATE.canopy])


def by_node(state: Floats, name: str) -> Floats:
    """A view of one of the state's tables, as (nodes, members)."""
    tables = state[len(arrays.STATE) :].reshape(len(arrays.STATE_BY_NODE), -1, state.shape[1])
    return tables[getattr(arrays.STATE_BY_NODE, name)]


def begin(column: Column, values: Values) -> Block:
    soils = [layer.properties(values) for layer in column.layers]
    lengths = column.mesh.lengths([soil["thickness"] for soil in soils])
    width, nodes, none = lengths.shape[1], len(lengths) + 1, 0 * lengths[:1]
    depths = node_depths(lengths)
    rooted = column.evaporation == "roots"
    edges = np.r_[none, depths[:-1] + lengths / 2, depths[-1:]]
    soil_rows, shapes = zip(*(layer.rows(values) for layer in column.layers), strict=True)
    mesh = {
        "length": np.r_[lengths, none],
        "per_length": np.r_[1 / lengths, none],
        "roots": root_shares(values, column.settings.root_profile, edges) if rooted else 0 * depths,
        **node_limits(shapes, column.mesh.boundaries, width),
    }
    single = _single_rows(column, values, soils) | {"depth": depths[-1]}
    rows = [single.get(name, 0.0) for name in arrays.PARAMETER._fields]
    rows += [row for name in arrays.PARAMETER_BY_NODE._fields for row in mesh[name]]
    setup = arrays.Setup(
        tolerance=column.settings.tolerance / 1e3,
        most_iterations=bare_soil.most_iterations(column.has_crust),
        usage=lane_zeros(len(USAGE), LANES),
        work=lane_zeros(len(arrays.WORK) + len(arrays.WORK_BY_NODE) * nodes, LANES),
        curves=np.array([layer.code for layer in column.layers]),
        boundaries=column.mesh.boundaries.astype(np.int64),
        top=getattr(arrays.TOP, column.options["top"][0]),
        base=getattr(arrays.BASE, column.options["base"][0]),
        routed="manning_n" in values and "overland_rate" in single,
        rooted=rooted,
    )
    parameters = stack(rows + [row for soil in soil_rows for row in soil], width)
    block = Block(setup, parameters, lane_zeros(column.state_rows, width))
    block.state[CONTROL.next_step] = FIRST_STEP
    _start(column, values, block, depths)
    _hold_base_where_it_starts(block)
    return block


def _hold_base_where_it_starts(block: Block) -> None:
    rows, starts_at = block.parameters, by_node(block.state, "head")[-1]
    follows = rows[arrays.PARAMETER.base_follows_start] > 0
    rows[arrays.PARAMETER.base_head][follows] = starts_at[follows]


def _single_rows(column: Column, values: Values, soils: list[dict[str, Floats]]) -> dict[str, Any]:
    rows: dict[str, Any] = {"bare_fraction": 1.0, "minimum_head": -1e300, "drying_offset": 1e300}
    rows |= values
    rows["interception_capacity"] = values.get("interception_capacity", 0.0) / 1e3
    rows["detention_head"] = BRIM + values.get("detention_capacity", 0.0) / 1e3
    rows["top_value"] = values.get("top.flux", 0.0) / 1e3
    if "top.head" in values:
        rows["top_value"] = np.where(values["top.head"] == 0, BRIM, values["top.head"])
    rows["floor"] = head_floor(values)
    rows["base_head"] = values.get("base.head", 0.0)
    rows["base_follows_start"] = column.options["base"][0] == "head" and "base.head" not in values
    if column.evaporation == "roots":
        rows |= root_rows(values)
    if column.evaporation == "boughton":
        rate = values["max_evaporation"] / 1e3 / (1 - values["wilting_fraction"])
        rows["drying_rate"] = rate / soils[0]["saturated_water_content"]
        rows["drying_offset"] = -rate * values["wilting_fraction"]
    if {"manning_n", "flow_length", "surface_slope"} <= values.keys():
        resistance = values["manning_n"] * values["flow_length"]
        rows["overland_rate"] = DAY * np.sqrt(values["surface_slope"]) / resistance
    if "outflow_constant" in values:
        rows["outflow_rate"] = (
            values["outflow_constant"] * soils[-1]["saturated_conductivity"] / 1e3
        )
    return rows


def _start(column: Column, values: Values, block: Block, depths: Floats) -> None:
    def water_with(heads: Any) -> Floats:
        by_node(block.state, "head")[...] = heads
        fill(block.setup, block.parameters, block.state)
        return storage(block)

    if "start.deficit" in values:
        wanted = water_with(depths) - values["start.deficit"]
        shallow, deep = np.zeros_like(wanted), np.full_like(wanted, 30.0)  # as asinh of the depth
        for _ in range(55):
            between = (shallow + deep) / 2
            too_wet = water_with(depths - np.sinh(between)) > wanted
            shallow, deep = np.where(too_wet, between, shallow), np.where(too_wet, deep, between)
        water_with(depths - np.sinh(shallow))
    elif "start.water_table_depth" in values:
        water_with(depths - values["start.water_table_depth"])
    elif "start.head" in values:
        water_with(values["start.head"])
    else:
        given: Any = column.start_profile
        water_with(given[:, None] if given.ndim == 1 else np.interp(depths, *given.T))


def resume(block: Block, state: Floats) -> None:
    """Take the heads. In the same soil, take all the rest too, so that two halves equal a whole."""
    block.state[...] = state
    fill(block.setup, block.parameters, block.state)
    mismatch = abs(by_node(block.state, "water") - by_node(state, "water")).max(axis=0)
    same_soil = mismatch <= 2 * NEWTON_SHARE * block.setup.tolerance
    block.state[...] = np.where(same_soil, state, block.state)
    _hold_base_where_it_starts(block)
