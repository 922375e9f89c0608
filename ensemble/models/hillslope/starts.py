"""A plane's heads at the start."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.lanes import total
from gilgai.ensemble.core.terms import Values, beneath
from gilgai.ensemble.models.base import Block
from gilgai.ensemble.models.hillslope.plane import Geometry, SoilPlane
from gilgai.kernels.hillslope.arrays import NODE, PARAMETERS, SOIL_WATER
from gilgai.kernels.hillslope.solver import fill
from gilgai.kernels.memory import Floats
from gilgai.kernels.soil.stepping import NEWTON_SHARE

_DEEPEST_TABLE, _HALVINGS = 100.0, 30  # m; for the steady start


def _set_heads(plane: SoilPlane, block: Block, heads: Floats) -> None:
    plane.table(block.state, "soil")[:, SOIL_WATER.head] = heads
    fill(block.setup, block.parameters, block.state)


def set_start(plane: SoilPlane, block: Block, geometry: Geometry, values: Values) -> None:
    (prefix, form), mesh = plane.start, plane.mesh
    start = beneath(prefix, values)
    if form == "head":
        heads = start["head"] + 0 * geometry.depth
    elif form == "water_table_depth":
        heads = geometry.depth - start["water_table_depth"]
    elif form == "water_table_height":
        table = geometry.height[-1, -1] + start["water_table_height"]
        heads = (1 - start["gravity_fraction"]) * (table - geometry.height)
    else:
        heads = _steady_heads(plane, block, geometry, values)
    heads = np.maximum(heads, start.get("minimum_head", -np.inf))[mesh.present]

    # Boundaries hold from the first instant.
    surface, outlets = mesh.line_starts[: plane.segments], plane.outlets.nodes
    rows = plane.outlets.rows(geometry.height[mesh.present], values)
    heads[surface] = np.minimum(heads[surface], 0)
    heads[outlets] = np.where(rows["fixed"], rows["level"], np.minimum(heads[outlets], 0))
    _set_heads(plane, block, heads)


def _steady_heads(plane: SoilPlane, block: Block, geometry: Geometry, values: Values) -> Floats:
    """Hydrostatic lines, each with the water table at which the mesh passes the flow of all the
    land above. That counts the flow in the capillary fringe too."""
    mesh, start, lines = plane.mesh, beneath(plane.start[0], values), len(plane.mesh.lines.nodes)
    wanted = start["steady_flow"] / 1e3 * np.cumsum(geometry.areas(lines), axis=0)
    floor, flows = start.get("minimum_head", -np.inf), plane.table(block.state, "flows")[:, 0]
    at_bank = geometry.depth[-1, mesh.bed_row] - values.get(f"{plane.prefix}.water_depth", 0.0)
    heads = np.maximum(geometry.depth - at_bank, floor)
    for line in range(lines - 2, -1, -1):
        across = slice(*mesh.groups[len(mesh.present) + line :][:2])
        shallow: Any = np.zeros_like(at_bank)  # as asinh of the table's depth
        deep: Any = shallow + np.arcsinh(_DEEPEST_TABLE + geometry.depth[line, -1])
        for _ in range(_HALVINGS):
            middle = (shallow + deep) / 2
            heads[line] = np.maximum(geometry.depth[line] - np.sinh(middle), floor)
            _set_heads(plane, block, heads[mesh.present])
            too_wet = total(flows[across]) > wanted[line]
            shallow, deep = np.where(too_wet, middle, shallow), np.where(too_wet, deep, middle)
        heads[line] = np.maximum(geometry.depth[line] - np.sinh(shallow), floor)
    return heads


def resume(plane: SoilPlane, block: Block, state: Floats) -> None:
    """The block holds `state`. Keep only its heads, unless the soil is the same as it was."""
    fill(block.setup, block.parameters, block.state)
    now, before = (plane.table(s, "soil")[:, SOIL_WATER.water] for s in (block.state, state))
    first, stop = block.setup.parameter_rows[PARAMETERS.nodes :][:2]
    per_area = block.parameters[first + NODE.per_area : stop : len(NODE)]
    mismatch = (abs(now - before) * per_area).max(axis=0)
    same_soil = mismatch <= 2 * NEWTON_SHARE * block.setup.tolerance
    block.state[...] = np.where(same_soil, state, block.state)
