"""Each cell's share of a catchment."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
import shapely.affinity
from exactextract import exact_extract
from exactextract.raster import NumPyRasterSource

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Floats, Integers
from gilgai.storage.records.grids.boundaries import WGS84, Boundary, polygons_of, transformer
from gilgai.storage.records.grids.mesh import Mesh

_LEAST_WEIGHT = 1e-12  # less is the rounding of an edge that a cell and the boundary share
_MOST_CELLS = 50_000_000  # in the rectangle round one catchment


@dataclass(frozen=True)
class Weights:
    """The cells under a catchment, by their places in the file. The weights sum to 1."""

    mesh: Mesh
    rows: Integers
    columns: Integers
    values: Floats
    outside: float  # the share of the catchment that is beyond the grid

    def centres(self) -> tuple[Floats, Floats]:
        """Each cell's longitude and latitude."""
        x = (self.mesh.x_edges[self.columns] + self.mesh.x_edges[self.columns + 1]) / 2
        y = (self.mesh.y_edges[self.rows] + self.mesh.y_edges[self.rows + 1]) / 2
        return transformer(self.mesh.crs, WGS84).transform(x, y)


def weigh(boundary: Boundary, mesh: Mesh, most_outside: float) -> Weights:
    """A cell's weight is its area, times the share of it that the boundary encloses."""
    shape = boundary.seen_in(mesh.crs)
    # A grid may count longitudes from -180 or from 0, and a catchment may span where it wraps.
    turns = (-360, 0, 360) if mesh.crs.is_geographic else (0,)
    found = [_covered(shapely.affinity.translate(shape, turn), mesh) for turn in turns]
    rows, columns, covered = (np.concatenate(parts) for parts in zip(*found, strict=True))
    widths, heights = np.abs(np.diff(mesh.x_edges))[columns], np.abs(np.diff(mesh.y_edges))[rows]
    outside = max(1 - (covered * widths * heights).sum() / shape.area, 0) if len(rows) else 1.0
    if outside > most_outside or not len(rows):
        raise StorageError(_outside(boundary, mesh, outside))
    if mesh.crs.is_geographic:  # on a sphere, cells narrow towards the poles
        heights = np.abs(np.diff(np.sin(np.radians(mesh.y_edges))))[rows]
    areas = covered * widths * heights
    order = np.lexsort((columns, rows))
    kept = order[areas[order] > _LEAST_WEIGHT * areas.sum()]
    return Weights(mesh, rows[kept], columns[kept], areas[kept] / areas[kept].sum(), outside)


def _covered(shape: Any, mesh: Mesh) -> tuple[Integers, Integers, Floats]:
    """The row and column of each cell that the shape touches, and the share of it enclosed."""
    (west, east), (south, north) = _range(mesh.x_edges), _range(mesh.y_edges)
    frame, none = shapely.box(west, south, east, north), np.zeros(0, np.int64)
    if not np.isfinite(shape.bounds).all() or not frame.intersects(shape.envelope):
        return none, none, np.zeros(0)
    if not frame.covers(shape.envelope):
        shape = polygons_of(shapely.make_valid(shape) & frame)
    if shape.is_empty:
        return none, none, np.zeros(0)

    # Counted in cells, any grid is regular, as exactextract needs. Straight edges then bend a
    # little where the spacing changes, so they are cut short.
    def in_cells(x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return _position(x, mesh.x_edges), -_position(y, mesh.y_edges)

    spacing = min(np.median(np.abs(np.diff(edges))) for edges in (mesh.x_edges, mesh.y_edges))
    shape = shapely.transform(shapely.segmentize(shape, spacing / 4), in_cells, interleaved=False)
    left, bottom = np.floor(shape.bounds[:2]).astype(int)
    right, top = np.maximum(np.ceil(shape.bounds[2:]).astype(int), (left + 1, bottom + 1))
    if (top - bottom) * (right - left) > _MOST_CELLS:
        raise StorageError(f"the boundary spans over {_MOST_CELLS:,} cells. Use a coarser grid.")
    blank = np.zeros((top - bottom, right - left), np.int8)
    feature = {"type": "Feature", "geometry": shapely.geometry.mapping(shape)}
    window = NumPyRasterSource(blank, left, bottom, right, top)
    found = exact_extract(window, [feature], ["cell_id", "coverage"])[0]["properties"]
    rows, columns = np.divmod(found["cell_id"].astype(np.int64), right - left)
    return rows - top, columns + left, found["coverage"].astype(float)


def _range(values: Floats) -> tuple[float, float]:
    return values.min(), values.max()


def _position(values: Floats, edges: Floats) -> Floats:
    order = np.argsort(edges)
    return np.interp(values, edges[order], order)


def _outside(boundary: Boundary, mesh: Mesh, share: float) -> str:
    (west, east), (south, north) = _range(mesh.x_edges), _range(mesh.y_edges)
    if mesh.crs != WGS84:
        to_globe = transformer(mesh.crs, WGS84)
        west, south, east, north = to_globe.transform_bounds(west, south, east, north)
    left, bottom, right, top = boundary.on_globe.bounds
    spans = (
        f"The boundary spans longitudes {left:.5g} to {right:.5g} and latitudes {bottom:.4g} to "
        f"{top:.4g}, and the grid {west:.5g} to {east:.5g} and {south:.4g} to {north:.4g}."
    )
    if share == 1:
        remedy = "Check both coordinate systems, or fetch a grid that covers the catchment."
        return f"the boundary is outside the grid. {spans} {remedy}"
    least = np.floor(100 * (1 - share)) / 100
    return (
        f"{share:.1%} of the catchment is outside the grid. {spans} Fetch a wider area or, to let "
        f'the rest stand for the whole, write grid = {{ file = "...", least_cover = {least:g} }}.'
    )
