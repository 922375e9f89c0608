"""Writes the files of this folder. Every number in them is made up: there is no such creek."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gilgai import ensemble

HERE = Path(__file__).parent
NOTICE = "Made up for an example of gilgai. Not observations, and not of any real place."
DAYS = pd.date_range("1991-01-01", "2020-12-31", name="time")
LATITUDES, LONGITUDES = [-36.0, -36.1, -36.2, -36.3], [147.0, 147.1, 147.2, 147.3]
random = np.random.default_rng(17)


def weather() -> xr.Dataset:
    """Wet winters, wet and dry years, and more rain towards hills in the south-east."""
    winter = -np.cos(2 * np.pi * DAYS.day_of_year.to_numpy() / 365.25)
    wetness = random.lognormal(0, 0.17, 30)[DAYS.year - 1991]
    is_wet, draws = np.zeros(len(DAYS), bool), random.random(len(DAYS))
    for day in range(1, len(DAYS)):
        is_wet[day] = draws[day] < 0.2 + 0.06 * winter[day] + 0.35 * is_wet[day - 1]
    storms = is_wet * wetness * random.gamma(0.7, 11, len(DAYS))
    hills = 0.85 + 0.07 * np.add.outer(np.arange(4), np.arange(4))
    rain = storms[:, None, None] * hills * random.lognormal(0, 0.15, (len(DAYS), 4, 4))
    pet = ((3.5 - 2.4 * winter) * np.where(is_wet, 0.8, 1.05))[:, None, None] / hills**0.3
    dims, units = ("time", "lat", "lon"), {"units": "mm"}
    return xr.Dataset(
        {"rain": (dims, rain.round(1), units), "pet": (dims, pet.round(1), units)},
        {"time": DAYS, "lat": LATITUDES, "lon": LONGITUDES},
        {"comment": NOTICE},
    )


def write_boundary() -> None:
    angles = np.linspace(0, 2 * np.pi, 60)
    radii = 0.115 + 0.025 * np.sin(2 * angles) + 0.012 * np.cos(5 * angles)
    ring = np.c_[147.16 + 1.1 * radii * np.cos(angles), -36.16 + radii * np.sin(angles)].round(4)
    polygon = {"type": "Polygon", "coordinates": [ring.tolist()]}
    feature = {"type": "Feature", "properties": {"comment": NOTICE}, "geometry": polygon}
    (HERE / "boundary.geojson").write_text(json.dumps(feature) + "\n")


def write_gauge(grid: xr.Dataset) -> None:
    """The last 20 years of a model's runoff from the middle cells, with errors that persist."""
    middle = grid.isel(lat=[1, 2], lon=[1, 2]).mean(["lat", "lon"], keep_attrs=True)
    truth = {"production_capacity": 320, "exchange_coefficient": -0.4, "routing_capacity": 60}
    runoff = ensemble.simulate("gr4j", middle, truth)["runoff"].values.ravel()
    errors = pd.Series(random.normal(0, 1.2, len(DAYS))).ewm(span=40).mean().to_numpy()
    flow = pd.DataFrame({"flow (ML/d)": (470 * runoff * np.exp(errors)).round(1)}, DAYS)
    (HERE / "gauge.csv").write_text(f"# {NOTICE}\n" + flow["2001":].to_csv(lineterminator="\n"))


def write_climate_models() -> None:
    """Ten imagined models, most of which dry the winter and spring."""
    lines = [f"# {NOTICE}", "model,pathway,horizon,rain_djf,rain_mam,rain_jja,rain_son,evaporation"]
    for letter in "ABCDEFGHIJ":
        rain = np.array([1.02, 0.98, 0.93, 0.88]) + random.normal(0, 0.06)
        rain += random.normal(0, 0.03, 4)
        factors = [*rain, random.normal(1.06, 0.02)]
        lines.append(f"Imagined-{letter},high,2050," + ",".join(f"{f:.2f}" for f in factors))
    (HERE / "climate-models.csv").write_text("\n".join(lines) + "\n")


if __name__ == "__main__":
    grid = weather()
    packed = {"dtype": "int16", "scale_factor": 0.1, "_FillValue": -32768, "zlib": True}
    grid.to_netcdf(HERE / "weather.nc", encoding=dict.fromkeys(grid.data_vars, packed))
    write_boundary()
    write_gauge(grid)
    write_climate_models()
