"""Made-up grids in the layouts of ERA5-Land, AGCD, SILO and Daymet, each beside a flow gauge."""

import numpy as np
import pytest
import shapely
import xarray as xr
from support.grids import CREEK, DAYMET, LATITUDES, LONGITUDES, days, read, write_geojson

RAIN = np.array([0, 2, 30, 4, 0, 0.0])  # from 2000-12-28
PET = np.array([5, 4, 2, 3, 5, 6.0])
HOUR = np.timedelta64(3600, "s")
# The Bureau's reference stations date a day by the 9 am reading that ends it.
GAUGE = """#,"Australian Bureau of Meteorology"
#,"Hydrologic Reference Stations"
#,"Daily streamflow (ML/day) and quality code"
Date,Flow (ML),Bureau QCode
""" + "".join(
    f"{str(d)[:10]},{50 + 9 * r},A\n" for d, r in zip(days(6, "2000-12-28"), RAIN, strict=True)
)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_geojson(tmp_path / "creek.json", CREEK)
    (tmp_path / "gauge.csv").write_text(GAUGE)
    return tmp_path


def uniform(dims, values, shape=(10, 12), **attrs):
    return dims, np.broadcast_to(np.reshape(values, (-1, 1, 1)), (len(values), *shape)), attrs


def record(grid, **keys):
    return read(creek={"grid": grid, "boundary": "creek.json", **keys}).datasets["creek"]


def by_year(data, stem, time="time", **options):
    for year, part in data.groupby(f"{time}.year"):
        part.to_netcdf(f"{stem}.{year}.nc", **options)


def test_era5_land_adds_up_through_each_day():
    ends = np.datetime64("2000-12-28T01", "s") + np.arange(144) * HOUR
    shape = np.r_[np.zeros(6), np.full(10, 0.1), np.zeros(8)].cumsum()
    dims = "valid_time", "latitude", "longitude"
    data = xr.Dataset(
        {
            "tp": uniform(dims, np.outer(RAIN / 1000, shape).ravel(), units="m"),
            "pev": uniform(dims, np.outer(-PET / 1000, shape).ravel(), units="m"),
            "t2m": uniform(dims, 290 + 4 * np.sin(np.arange(144) / 3.8), units="K"),
        },
        {"valid_time": ends, "latitude": LATITUDES, "longitude": LONGITUDES, "number": 0},
    ).assign_coords(expver=("valid_time", ["0001"] * 144))
    by_year(data.astype("f4"), "era5", "valid_time")
    found = record("era5.*.nc")
    daily = found.resample(time="1D").sum()
    assert daily["time"].values[0] == np.datetime64("2000-12-28")
    np.testing.assert_allclose(daily["rain"], RAIN, atol=1e-5)
    np.testing.assert_allclose(daily["pet"], PET, atol=1e-5)
    assert found["temperature"].mean() == pytest.approx(16.85, abs=0.1)


def silo(name, values, **attrs):
    coords = {"time": days(6, "2000-12-28"), "lat": LATITUDES[::-1], "lon": LONGITUDES}
    grid = uniform(("time", "lat", "lon"), values, **attrs)
    packed = {name: {"dtype": "i2", "scale_factor": 0.1, "_FillValue": -32768}}
    by_year(xr.Dataset({name: grid, "crs": ((), b" ")}, coords), f"silo.{name}", encoding=packed)


def test_silo_has_a_file_for_each_variable_and_year():
    silo("daily_rain", RAIN, units="mm")
    silo("et_morton_wet", PET, units="mm")
    silo("max_temp", PET + 22, units="Celsius")
    found = record("silo.*.nc", file="gauge.csv")
    for name, expected in {"rain": RAIN, "pet": PET, "tmax": PET + 22}.items():
        np.testing.assert_allclose(found[name], expected, atol=1e-6)
    assert found["flow"].argmax("time") == 2


def test_agcd_days_end_at_nine_and_meet_their_flow():
    ends = days(6, "2000-12-28") + 9 * HOUR
    data = xr.Dataset(
        {
            "precip": uniform(("time", "lat", "lon"), RAIN, units="mm"),
            "time_bnds": (("time", "bnds"), np.c_[ends - 24 * HOUR, ends]),
        },
        {"time": ("time", ends, {"bounds": "time_bnds"}), "lat": LATITUDES, "lon": LONGITUDES},
    )
    stored = {"units": "days since 1850-01-01", "dtype": "f8"}
    by_year(data, "agcd", encoding={"time": stored, "time_bnds": stored})
    silo("et_morton_wet", PET, units="mm")
    found = record(["agcd.*.nc", "silo.*.nc"], file="gauge.csv")
    np.testing.assert_allclose(found["rain"], RAIN, atol=1e-6)
    np.testing.assert_allclose(found["pet"], PET, atol=1e-6)
    assert found["flow"].argmax("time") == 2
    assert found["time"].values[2] == np.datetime64("2000-12-29T09")


def test_daymet_lacks_the_last_day_of_a_leap_year(folder):
    kept = [0, 1, 2, 4, 5]
    coords = {
        "time": days(6, "2000-12-28")[kept] + 12 * HOUR,
        "y": ("y", 4500 - 1000 * np.arange(10, dtype="f4"), {"units": "m"}),
        "x": ("x", 1000 * np.arange(12, dtype="f4") - 5500, {"units": "m"}),
    }
    for name, values, unit in (
        ("prcp", RAIN, "mm/day"),
        ("srad", 60 * PET, "W/m2"),
        ("dayl", np.full(6, 32400), "s"),
    ):
        grid = uniform(("time", "y", "x"), values[kept], units=unit, grid_mapping="lcc")
        data = xr.Dataset({name: grid, "lcc": ((), 0, DAYMET)}, coords, {"source": "Daymet"})
        by_year(data, f"daymet.{name}")
    write_geojson(folder / "creek.json", shapely.Point(-100, 42.5).buffer(0.03))
    found = record("daymet.*.nc", fill={"rain": "zero"})
    assert found["time"].values[0] == np.datetime64("2000-12-28")
    np.testing.assert_allclose(found["rain"], [0, 2, 30, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(found["solar_radiation"][kept], 60 * PET[kept] * 0.375)
