"""`gilgai run` on the means of a 200 by 200 grid of daily rain and evaporation over 500 polygons"""

import json
import tempfile
from pathlib import Path

import numpy as np
import shapely
import xarray as xr

from benchmarks.measuring import command, row

CELLS, POLYGONS, YEARS = 200, 500, 30
LATITUDES, LONGITUDES = -28 - 0.05 * np.arange(CELLS), 142 + 0.05 * np.arange(CELLS)


def write_years(folder: Path) -> None:
    """A compressed file for each year, with a day in each chunk, and sea in one corner."""
    random = np.random.default_rng(1)
    land = np.where(np.add.outer(np.arange(CELLS), np.arange(CELLS)) > 390, np.nan, 1)
    for year in range(1991, 1991 + YEARS):
        days = np.arange(f"{year}", f"{year + 1}", dtype="datetime64[D]").astype("datetime64[s]")
        storms = random.gamma(0.2, 12, (len(days), 10, 10)).repeat(20, 1).repeat(20, 2)
        rain = (storms * random.uniform(0.8, 1.2, (CELLS, CELLS)) * land).round(1)
        season = 3.5 + 2 * np.cos(np.arange(len(days)) * 2 * np.pi / 365)
        pet = (season[:, None, None] * random.uniform(0.9, 1.1, (CELLS, CELLS)) * land).round(1)
        dims, units = ("time", "lat", "lon"), {"units": "mm"}
        grids = {"rain": (dims, rain, units), "pet": (dims, pet, units)}
        stored = {"dtype": "f4", "zlib": True, "complevel": 1, "chunksizes": (1, CELLS, CELLS)}
        xr.Dataset(grids, {"time": days, "lat": LATITUDES, "lon": LONGITUDES}).to_netcdf(
            folder / f"{year}.nc", encoding=dict.fromkeys(grids, stored)
        )


def write_polygons(path: Path) -> None:
    """Ragged, of 500 points each, and from about 30 to 10,000 km²."""
    random, features = np.random.default_rng(2), []
    for number in range(POLYGONS):
        x, y = random.uniform([142.7, -37.2], [151.2, -28.7])
        angles = np.linspace(0, 2 * np.pi, 500, endpoint=False)
        radii = np.exp(random.uniform(-3.5, -0.6)) * random.uniform(0.85, 1.15, 500)
        shape = shapely.Polygon(np.c_[x + radii * np.cos(angles), y + radii * np.sin(angles)])
        geometry = shapely.geometry.mapping(shape)
        features.append({"type": "Feature", "id": number, "geometry": geometry})
    path.write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def main() -> None:
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        write_years(folder)
        write_polygons(folder / "all.geojson")
        for years in (10, 20, 30):
            (folder / f"of {years}").mkdir()
            for path in sorted(folder.glob("*.nc"))[:years]:
                (folder / f"of {years}" / path.name).hardlink_to(path)
            job = {
                "catchments": {"all": {"boundaries": "all.geojson", "grid": f"of {years}/*.nc"}},
                "model": {"name": "gr4j"},
                "studies": {"run": {"kind": "simulate", "keep": ["annual_runoff"]}},
            }
            (file := folder / "job.json").write_text(json.dumps(job))
            reading, _ = command("inspect", file)
            store = folder / f"{years}.zarr"
            seconds, peak = command("run", file, "--out", store, poll_seconds=0.1)
            figures = f"{reading:.1f} s to read; {seconds:.1f} s to run; {peak:.0f} MB"
            row(f"{years} years", figures)
