"""Made-up grids and boundaries."""

import json

import numpy as np
import pyogrio
import shapely
import xarray as xr

from gilgai.jobs.spec.catchments import read_catchments
from gilgai.jobs.spec.job_file import opened_job

LATITUDES, LONGITUDES = -35 - 0.1 * np.arange(10), 148 + 0.1 * np.arange(12)  # of the centres
CREEK = shapely.Polygon([(148.12, -35.71), (148.83, -35.58), (148.66, -35.13), (148.31, -35.24)])
DAYMET = {
    "grid_mapping_name": "lambert_conformal_conic",
    "longitude_of_central_meridian": -100.0,
    "latitude_of_projection_origin": 42.5,
    "false_easting": 0.0,
    "false_northing": 0.0,
    "standard_parallel": [25.0, 60.0],
    "semi_major_axis": 6378137.0,
    "inverse_flattening": 298.257223563,
}


def days(count=6, first="2001-01-01"):
    return (np.datetime64(first) + np.arange(count)).astype("datetime64[s]")


def rain_grid(y=LATITUDES, x=LONGITUDES, time=None, dims=("lat", "lon"), seed=0):
    time = days() if time is None else time
    rain = np.random.default_rng(seed).gamma(0.6, 5, (len(time), len(y), len(x)))
    coords = {"time": time, dims[0]: y, dims[1]: x}
    return xr.Dataset({"rain": (("time", *dims), rain, {"units": "mm"})}, coords)


def write_geojson(path, shapes, crs=None, **fields):
    features = [
        {
            "type": "Feature",
            "geometry": shapely.geometry.mapping(shape),
            "properties": {name: values[n] for name, values in fields.items()},
        }
        for n, shape in enumerate(np.atleast_1d(shapes))
    ]
    stated = {"crs": {"type": "name", "properties": {"name": crs}}} if crs else {}
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features, **stated}))
    return str(path)


def write_layer(path, shapes, crs="EPSG:4326", layer=None, **fields):
    """A shapefile or a GeoPackage, by its ending."""
    columns = [np.array(v, object if isinstance(v[0], str) else None) for v in fields.values()]
    geometry = shapely.to_wkb(np.atleast_1d(shapes))
    pyogrio.raw.write(
        str(path), geometry, columns, [*fields], layer=layer, geometry_type="Polygon", crs=crs
    )
    return str(path)


def read(**catchments):
    with opened_job({"catchments": catchments}, needs_studies=False) as (job, files):
        return read_catchments(job, files)


def overlay_mean(values, shape, y, x, is_sphere=True):
    """By GEOS's overlay of each cell, which shares no code with exactextract."""
    dy, dx = abs(y[1] - y[0]) / 2, abs(x[1] - x[0]) / 2
    xs, ys = np.meshgrid(x, y)
    weights = shapely.area(shapely.box(xs - dx, ys - dy, xs + dx, ys + dy) & shape)
    weights = weights * (np.cos(np.radians(ys)) if is_sphere else 1) * ~np.isnan(values)
    return np.nansum(values * weights, axis=(-2, -1)) / weights.sum(axis=(-2, -1))
