"""From a plane's parameter values to the kernel's arrays, in metres and days."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.lanes import by_item, stack, total
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Block
from gilgai.ensemble.models.hillslope.plane import SoilPlane
from gilgai.ensemble.models.hillslope.reaches import overland_cells
from gilgai.ensemble.models.hillslope.segments import segment_rows
from gilgai.ensemble.models.hillslope.starts import set_start
from gilgai.ensemble.models.soil import bare_soil
from gilgai.ensemble.models.soil.layers import node_limits
from gilgai.ensemble.models.soil.roots import head_floor
from gilgai.ensemble.surface.zones import Zones
from gilgai.kernels.hillslope import arrays
from gilgai.kernels.memory import lane_zeros
from gilgai.kernels.soil.stepping import CONTROL, FIRST_STEP, USAGE
from gilgai.kernels.vector import LANES


def begin(plane: SoilPlane, values: Values, zones: Zones, order: Sequence[str | None]) -> Block:
    """`order` is that of the zones in the forcing."""
    geometry = plane.geometry(values)
    mesh, width = plane.mesh, geometry.width.shape[1]
    areas = geometry.areas(len(mesh.lines.nodes))
    soils, shapes = zip(*(layer.rows(values) for layer in plane.layers), strict=True)
    anisotropy = np.array([layer.properties(values)["anisotropy"] for layer in plane.layers])
    segments, roots = segment_rows(plane, geometry, anisotropy, values, zones)
    volumes, edges = mesh.integrate(geometry.distance, geometry.width, geometry.height, anisotropy)
    line_areas = geometry.areas(len(mesh.present))[:, None]
    nodes = {
        "area": line_areas,
        "per_area": 1 / line_areas,
        "depth": geometry.depth,
        "length": np.diff(geometry.depth, axis=1, append=geometry.depth[:, -1:]),
        "roots": roots,
        **node_limits(shapes, mesh.rows.boundaries, width),
    }
    nodes = {name: np.broadcast_to(rows, roots.shape)[mesh.present] for name, rows in nodes.items()}
    heights, ends = geometry.height[mesh.present], mesh.edges.T
    rises = heights[ends[arrays.ENDS.near_1 :]] - heights[np.repeat(ends[:2], 2, axis=0)]
    edges[:, arrays.EDGE.reach] = abs(rises).max(axis=0) + nodes["scale"][ends[:2]].min(axis=0)
    outlets = plane.outlets.rows(heights, values)
    floor = np.minimum(head_floor(values), 2 * outlets["level"].min(axis=0, initial=0))
    cells = np.ones((1, width))
    if plane.cells[-1]:
        cell_edges = plane.outline.surface_at(plane.cell_edges, values)
        cells = overland_cells(cell_edges, list(plane.cells), areas, plane.prefix, values)
    tables = {
        "plane": by_item(arrays.PLANE, {"per_area": 1 / total(areas)[None], "floor": floor[None]}),
        "segments": segments,
        "nodes": by_item(arrays.NODE, nodes),
        "slots": volumes,
        "edges": edges.reshape(-1, width),
        "outlets": by_item(arrays.OUTLET, outlets),
        "soils": stack([row for soil in soils for row in soil], width),
        "cells": cells,
    }
    ordered = [tables[name] for name in arrays.PARAMETERS._fields]
    firsts = np.cumsum([0, *map(len, ordered)])
    parameters = np.concatenate(ordered, out=lane_zeros(firsts[-1], width))
    block = Block(_setup(plane, firsts, order), parameters, lane_zeros(plane.state_rows, width))
    block.state[CONTROL.next_step] = FIRST_STEP
    set_start(plane, block, geometry, values)
    return block


def _setup(plane: SoilPlane, parameter_rows: Any, order: Sequence[str | None]) -> arrays.Setup:
    mesh, nodes = plane.mesh, plane.mesh.line_starts[-1]
    sizes = {
        "sums": len(arrays.FLUX),
        "rates": len(arrays.FLUX),
        "top": len(arrays.TOP) * plane.segments,
        "trial": len(arrays.TRIAL) * nodes,
        "conductivity": len(arrays.CONDUCTIVITY) * len(mesh.slots),
        "flows": len(mesh.edges),
        "held": len(plane.outlets.nodes),
        "sources": plane.cells[-1],
        "change": nodes,
        "matrix": nodes * (2 * mesh.bandwidth + 1),
    }
    work_rows = np.cumsum([0, *(sizes[name] for name in arrays.WORK._fields)])
    rained_on = plane.line_zones[: plane.segments]
    return arrays.Setup(
        tolerance=plane.shared.settings.tolerance / 1e3,
        most_iterations=bare_soil.most_iterations(plane.has_crust),
        usage=lane_zeros(len(USAGE), LANES),
        work=lane_zeros(work_rows[-1], LANES),
        parameter_rows=parameter_rows,
        state_rows=plane.state_tables,
        work_rows=work_rows,
        lines=mesh.line_starts,
        curves=np.array([layer.code for layer in plane.layers]),
        slots=mesh.slots,
        edges=mesh.edges,
        groups=mesh.groups,
        outlets=plane.outlets.nodes,
        bank_outlets=plane.outlets.on_bank,
        zones=np.array([order.index(zone) for zone in rained_on], np.int64),
        cells=plane.cells,
        split_count=plane.split_count,
        bandwidth=mesh.bandwidth,
        run_on=plane.has_run_on,
        report_every=1,
    )
