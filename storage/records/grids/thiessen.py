"""Thiessen's weights: the share of a catchment that is nearer to each gauge than to any other."""

import numpy as np
import pyproj
import shapely

from gilgai.storage.records.core.table import Floats
from gilgai.storage.records.grids.boundaries import WGS84, Boundary, transformer


def thiessen(boundary: Boundary, longitudes: Floats, latitudes: Floats) -> tuple[Floats, Floats]:
    """Each gauge's weight, and its distance from the catchment in km. No two share a place."""
    centre = boundary.on_globe.centroid
    flat = pyproj.CRS(proj="laea", lat_0=centre.y, lon_0=centre.x, datum="WGS84")  # equal areas
    shape = shapely.make_valid(boundary.seen_in(flat))
    gauges = shapely.points(*transformer(WGS84, flat).transform(longitudes, latitudes))
    distances = shapely.distance(gauges, shape) / 1000
    if len(gauges) == 1:
        return np.ones(1), distances
    cells = shapely.voronoi_polygons(shapely.multipoints(gauges), extend_to=shape, ordered=True)
    areas = shapely.area(shapely.intersection(shapely.get_parts(cells), shape))
    return areas / areas.sum(), distances
