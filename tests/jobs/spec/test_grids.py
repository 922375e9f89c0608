"""Catchment means of grids, against closed forms and another library's overlay."""

import shutil
import zipfile

import numpy as np
import pyproj
import pytest
import shapely
import xarray as xr
from support.grids import (
    CREEK,
    DAYMET,
    LATITUDES,
    LONGITUDES,
    days,
    overlay_mean,
    rain_grid,
    read,
    write_geojson,
    write_layer,
)
from support.jobs import write_job, write_record

from gilgai import jobs
from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.queue.submission import open_snapshot, take_snapshot
from gilgai.jobs.spec.files import Noting
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.records.grids import blocks

EXPECTED = overlay_mean(rain_grid()["rain"].values, CREEK, LATITUDES, LONGITUDES)


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rain_grid().to_netcdf("rain.nc")
    write_geojson(tmp_path / "creek.geojson", CREEK)
    return tmp_path


def record(grid="rain.nc", boundary="creek.geojson", **keys):
    return read(creek={"grid": grid, "boundary": boundary, **keys}).datasets["creek"]


def record_of(folder, data, shape=CREEK, crs=None, **keys):
    data.to_netcdf("other.nc")
    return record({"file": "other.nc", **keys}, write_geojson(folder / "other.json", shape, crs))


def projected(shape, crs):
    to_crs = pyproj.Transformer.from_crs(4326, crs, always_xy=True).transform
    return shapely.transform(shapely.segmentize(shape, 0.002), to_crs, interleaved=False)


def test_a_field_on_the_sphere_has_its_closed_form_mean(folder):
    # Cells hold their means of sin²(latitude) + longitude / 100. The box follows their edges.
    data = rain_grid(y=np.arange(-60, -20) + 0.5, x=np.arange(140, 160) + 0.5)
    south, north = (np.sin(np.radians(data["lat"] + half)) for half in (-0.5, 0.5))
    field = (north**3 - south**3) / 3 / (north - south) + data["lon"] / 100
    data["rain"].values[:] = field.values * np.arange(6)[:, None, None] % 7
    found = record_of(folder, data, shapely.box(143, -55, 151, -24))
    south, north = np.sin(np.radians([-55, -24]))
    mean = (north**3 - south**3) / 3 / (north - south) + 1.47
    np.testing.assert_allclose(found["rain"][:3], mean * np.arange(3), rtol=1e-9)

    def zone(sine, e=0.0818191908426215):  # the ellipsoid's area from the equator, in km² a radian
        return 6356.752314245**2 / 2 * (sine / (1 - (e * sine) ** 2) + np.arctanh(e * sine) / e)

    area = np.radians(8) * (zone(north) - zone(south))
    assert found.attrs["area_km2"] == pytest.approx(area, rel=1e-7)
    assert (found.attrs["longitude"], found.attrs["latitude"]) == (147, -39.5)


def test_cells_that_a_triangle_cuts_count_by_their_share(folder):
    data = rain_grid(y=6e6 + 1e3 * np.arange(4), x=6e5 + 1e3 * np.arange(4), dims=("y", "x"))
    data["rain"].values[:] = np.arange(4)  # its column, of which a triangle has 3.5, 2.5, 1.5, 0.5
    triangle = shapely.Polygon([(599_500, 5_999_500), (603_500, 5_999_500), (599_500, 6_003_500)])
    data.isel(time=[0, 1]).to_netcdf("other.nc")
    boundary = write_geojson(folder / "t.json", triangle, "urn:ogc:def:crs:EPSG::28355")
    found = record({"file": "other.nc", "crs": 28355}, boundary)
    np.testing.assert_allclose(found["rain"], (2.5 + 2 * 1.5 + 3 * 0.5) / 8, rtol=1e-7)


def test_random_polygons_with_holes_match_an_overlay(folder):
    rng, shapes = np.random.default_rng(3), []
    for _ in range(25):
        angles, radii = np.sort(rng.uniform(0, 2 * np.pi, 30)), rng.uniform(0.1, 0.3, 30)
        x, y = rng.uniform([148.3, -35.6], [148.8, -35.3])
        star = shapely.Polygon(np.c_[x + radii * np.cos(angles), y + radii * np.sin(angles)])
        shapes.append(star - shapely.Point(x, y).buffer(0.04))
    boundaries = write_geojson(folder / "all.json", shapes, id=[*range(25)])
    found = read(all={"boundaries": boundaries, "grid": "rain.nc"})
    for number, shape in enumerate(shapes):
        expected = overlay_mean(rain_grid()["rain"].values, shape, LATITUDES, LONGITUDES)
        np.testing.assert_allclose(found.datasets[str(number)]["rain"], expected, rtol=1e-6)


@pytest.mark.parametrize(
    "change",
    [
        lambda d: d.isel(lat=slice(None, None, -1), lon=slice(None, None, -1)),
        lambda d: d.transpose("lon", "time", "lat"),
        lambda d: d.rename(lat="latitude", lon="longitude", time="valid_time"),
        lambda d: d.assign_coords(lat=d["lat"].astype("f4"), lon=d["lon"].astype("f4")),
        lambda d: d.expand_dims(level=[1], axis=1),
        lambda d: d.assign_coords(lon=d["lon"] - 360),
    ],
)
def test_the_order_and_names_of_axes_do_not_matter(folder, change):
    np.testing.assert_allclose(record_of(folder, change(rain_grid()))["rain"], EXPECTED, rtol=1e-6)


@pytest.mark.parametrize("first", [0, -180])
@pytest.mark.parametrize("west", [-100.3, -2.3, 177.7])
def test_a_global_grid_wraps(folder, first, west):
    y, x = np.arange(40.0, 50), np.arange(first, first + 360.0)
    data, shape = rain_grid(y, x), shapely.box(west, 42.2, west + 4.1, 45.9)
    round_twice = np.tile(data["rain"].values, 3), shape, y, np.arange(first - 360, first + 720)
    wrapped = shapely.transform(shape, lambda p: np.c_[(p[:, 0] + 180) % 360 - 180, p[:, 1]])
    found = record_of(folder, data, wrapped)
    np.testing.assert_allclose(found["rain"], overlay_mean(*round_twice), rtol=1e-6)
    assert found.attrs["area_km2"] == pytest.approx(135_000, rel=0.01)


@pytest.mark.parametrize(("unit", "metres"), [("m", 1), ("km", 1000)])
def test_a_projected_grid_is_placed_by_its_grid_mapping(folder, unit, metres):
    y, x = 530e3 - 1e3 * np.arange(40), 2330e3 + 1e3 * np.arange(45)
    data = rain_grid(y / metres, x / metres, dims=("y", "x")).assign(lcc=((), 0, DAYMET))
    data["rain"].attrs["grid_mapping"] = "lcc"
    data["x"].attrs["units"] = data["y"].attrs["units"] = unit
    lambert = "+proj=lcc +lat_1=25 +lat_2=60 +lat_0=42.5 +lon_0=-100 +datum=WGS84"
    lon, lat = pyproj.Proj(lambert)(2352e3, 510e3, inverse=True)
    shape = shapely.Point(lon, lat).buffer(0.1, 64)
    expected = overlay_mean(data["rain"].values, projected(shape, lambert), y, x, False)
    np.testing.assert_allclose(record_of(folder, data, shape)["rain"], expected, rtol=1e-6)


def test_uneven_cells_take_their_bounds(folder):
    data = rain_grid(y=np.array([0.0005, 0.003]), x=np.array([10.5, 12.5]))
    data["lon"].attrs["bounds"] = "edges"
    data["edges"] = ("lon", "two"), [[10, 11], [11, 14]]
    expected = data["rain"][:, 0].values @ [0.25, 0.75]
    found = record_of(folder, data, shapely.box(10.5, 0, 12.5, 0.001))
    np.testing.assert_allclose(found["rain"], expected, rtol=1e-6)


def test_every_format_of_boundary_gives_the_same(folder):
    in_metres = projected(CREEK, 32755)
    write_layer(folder / "creek.shp", in_metres, "EPSG:32755")
    with zipfile.ZipFile("creek.zip", "w") as archive:
        for part in ("shp", "shx", "dbf", "prj"):
            archive.write(f"creek.{part}", f"gis/creek.{part}")
    write_layer(folder / "creek.gpkg", [CREEK.envelope, CREEK], gauge=[7, 410730])
    (folder / "bom.json").write_text((folder / "creek.geojson").read_text(), encoding="utf-8-sig")
    area = record().attrs["area_km2"]
    for boundary in (
        "creek.shp",
        "creek.zip",
        "bom.json",
        {"file": "creek.gpkg", "feature": "0410730"},
    ):
        found = record(boundary=boundary)
        np.testing.assert_allclose(found["rain"], EXPECTED, rtol=1e-6)
        assert found.attrs["area_km2"] == pytest.approx(area, rel=1e-6)


def test_a_file_for_each_year_and_variable_in_any_chunks(folder, monkeypatch):
    monkeypatch.setattr(blocks, "_BLOCK_VALUES", 300)
    rain = rain_grid(time=days(20, "2000-12-22"))
    pet = (rain / 4).rename(rain="pet").isel(time=slice(0, 18))
    pet["pet"].attrs["units"] = "mm"
    (folder / "years").mkdir()
    chunks = {"rain": {"chunksizes": (5, 3, 4)}}
    rain.sel(time="2001").to_netcdf("years/a.nc", encoding=chunks)
    rain.sel(time="2000").isel(lon=slice(1, None)).to_netcdf("years/b.nc", format="NETCDF3_64BIT")
    pet.to_zarr("years/pet.zarr", encoding={"pet": {"chunks": (18, 2, 2)}}, consolidated=False)
    found = record("years/*")
    expected = overlay_mean(rain["rain"].values, CREEK, LATITUDES, LONGITUDES)
    np.testing.assert_allclose(found["rain"], expected, rtol=1e-6)
    np.testing.assert_allclose(found["pet"], np.r_[expected[:18] / 4, np.nan, np.nan], rtol=1e-6)


@pytest.mark.parametrize("code", [np.nan, -9999, -99.9, 9.96921e36])
def test_empty_cells_are_left_out_and_too_many_make_a_gap(folder, code):
    data = rain_grid()
    data["rain"][:, 3, 4:6] = data["rain"][2, :, :7] = np.nan
    expected = overlay_mean(data["rain"].values, CREEK, LATITUDES, LONGITUDES)
    expected[2] = np.nan
    found = record_of(folder, data.fillna(code).astype("f4"))
    np.testing.assert_allclose(found["rain"], expected, rtol=1e-6)
    assert "in 5 steps, rain has empty cells under up to 8." in found.attrs["warnings"][0]


def test_a_catchment_that_is_mostly_empty_or_outside_needs_a_key(folder):
    masked = rain_grid().where(rain_grid()["lon"] > 148.55)
    expected = overlay_mean(masked["rain"].values, CREEK, LATITUDES, LONGITUDES)
    for data in (masked, masked.dropna("lon")):
        with pytest.raises(JobError, match=r"other\.nc: .*least_cover = 0\.38"):
            record_of(folder, data)
        found = record_of(folder, data, least_cover=0.38)
        np.testing.assert_allclose(found["rain"], expected, rtol=1e-6)
        assert found.attrs["warnings"]


@pytest.mark.filterwarnings("ignore:'crs' was not provided")
def test_refusals_name_the_cause(folder):
    def refused(text, *arguments, **keys):
        with pytest.raises(JobError, match=text):
            record(*arguments, **keys)

    far = write_geojson(folder / "far.json", shapely.box(10, 45, 11, 46))
    refused(r"creek\.grid: rain\.nc: the boundary is outside the grid.* 10 to 11", boundary=far)
    in_metres = projected(CREEK, 32755)
    refused("coordinate system is missing", boundary=write_geojson(folder / "m.json", in_metres))
    write_layer(folder / "bare.shp", in_metres, None)
    refused(r"bare\.shp: it has no coordinate system.*\.prj", boundary="bare.shp")
    stated = record(boundary={"file": "bare.shp", "crs": "EPSG:32755"})
    np.testing.assert_allclose(stated["rain"], EXPECTED, rtol=1e-6)
    swapped = shapely.transform(CREEK, lambda points: points[:, ::-1])
    refused("longitudes first", boundary=write_geojson(folder / "s.json", swapped))
    refused("is a Point", boundary=write_geojson(folder / "p.json", CREEK.centroid))
    two = write_geojson(folder / "two.json", [CREEK, CREEK], name=["upper", "lower"])
    refused('none of its 2 features is named "creek".*upper, lower', boundary=two)
    refused("cannot be read as GeoJSON", boundary="rain.nc")
    refused("neither netCDF nor zarr", "creek.geojson")
    refused("no file matches", "*.grib")
    refused("averaged over a polygon", boundary=None)
    refused('no file has a grid of "tp"', {"file": "rain.nc", "variables": "tp"})

    rain_grid(LATITUDES * 1e4, LONGITUDES * 1e4, dims=("y", "x")).to_netcdf("xy.nc")
    refused(r"xy\.nc: it has no coordinate system", "xy.nc")
    rain_grid().expand_dims(member=[1, 2]).to_netcdf("members.nc")
    refused("rain has 2 of member", "members.nc")
    shutil.copy("rain.nc", "rain copy.nc")
    refused("both have rain from 2001-01-01", "rain*.nc")
    later = rain_grid(time=days(6, "2001-01-07"))
    later["rain"].attrs["units"] = "m"
    later.to_netcdf("rain copy.nc")
    refused('the unit of rain is "m" in rain copy.nc, but "mm" in rain.nc', "rain*.nc")


def test_listed_catchments_find_their_polygons_and_share_one_reading(folder, monkeypatch):
    shapes = [CREEK, CREEK.envelope, shapely.box(10, 45, 11, 46)]
    write_layer(folder / "all.gpkg", shapes, name=["a", "b", "far"], forest=[0.2, -99, 0.1])
    (folder / "all.csv").write_text("name,slope\nb,1\nfar,2\nnone,3\na,4\n")
    opened, open_grid = [], blocks.open_grid
    monkeypatch.setattr(blocks, "open_grid", lambda path: opened.append(path) or open_grid(path))
    by_table = read(all={"table": "all.csv", "boundary": "all.gpkg", "grid": "rain.nc"})
    assert len(opened) == 1
    assert "outside the grid" in by_table.unread["far"]
    assert 'named "none"' in by_table.unread["none"]
    by_polygon = read(all={"boundaries": "all.gpkg", "grid": "rain.nc"})
    assert by_polygon.attributes["a"]["forest"] == 0.2
    assert "forest" not in by_polygon.attributes["b"]
    for found in (by_table, by_polygon):
        assert sorted(found.records) == ["a", "b"]
        np.testing.assert_array_equal(found.datasets["a"]["rain"], record()["rain"])


def gauged_job(folder):
    data = rain_grid(time=days(40))
    data.assign(pet=xr.full_like(data["rain"], 3) + data["rain"] / 50).to_zarr(
        "grid.zarr", consolidated=False
    )
    write_layer(folder / "creek.shp", CREEK)
    write_record(folder / "gauge.csv", flow=np.linspace(1, 9, 40))
    creek = {"grid": "grid.zarr", "boundary": "creek.shp", "file": "gauge.csv"}
    return {
        "seed": 1,
        "catchments": {"creek": creek | {"units": {"flow": "ML/d"}}},
        "model": {"name": "gr4j"},
        "studies": {"run": {"kind": "simulate", "warm_up_days": 0}},
    }


def test_the_store_has_the_cells_and_weights_that_remake_the_record(folder):
    results = jobs.run(gauged_job(folder), "out.zarr")
    kept, cells = results["inputs/creek"], results["inputs/weights of creek"]
    rain = rain_grid(time=days(40))["rain"].values[:, cells["row"], cells["column"]]
    np.testing.assert_allclose(rain @ cells["weight"].values, kept["rain"], rtol=1e-12)
    np.testing.assert_allclose(cells["latitude"], LATITUDES[cells["row"]])
    np.testing.assert_allclose(kept["flow"][0], 1 / kept.attrs["area_km2"])
    assert cells.attrs["sources"] == ["grid.zarr"]


def test_a_queued_job_has_its_own_copy_of_the_grid_and_the_shapefile(folder):
    job = JobText.of(write_job(folder, gauged_job(folder)))
    planned = plan_job(JobText(job.name, job.content, used := Noting(job.files)))
    take_snapshot(job, used, folder / "queued")
    shutil.rmtree("grid.zarr")
    for part in folder.glob("creek.*"):
        part.unlink()
    again = plan_job(open_snapshot(folder / "queued"))
    assert again.inputs["creek"].attrs["checksum"] == planned.inputs["creek"].attrs["checksum"]


def test_inspect_takes_a_grid_without_a_job(gilgai):
    status, _, errors = gilgai("inspect", "rain.nc")
    assert status == 2
    assert 'grid = "FILE" with a polygon as boundary = "FILE"' in errors
    keys = "--with", 'grid = "rain.nc"', "--with", 'boundary = "creek.geojson"'
    assert gilgai("inspect", *keys, "--to", "means.csv")[0] == 0
    copied = read(creek={"file": "means.csv"}).datasets["creek"]
    np.testing.assert_allclose(copied["rain"], EXPECTED, rtol=1e-6)
    assert copied.attrs["area_km2"] == record().attrs["area_km2"]


def test_gridmet_s_quantities_of_one_name_are_told_apart():
    for code, name, value, unit in [
        ("pr", "precipitation_amount", 2, "mm"),
        ("tmmx", "air_temperature", 300, "K"),
        ("tmmn", "air_temperature", 285, "K"),
        ("rmax", "relative_humidity", 90, "Percent"),
        ("rmin", "relative_humidity", 30, "Percent"),
        ("pet", "potential_evapotranspiration", 3, "mm"),
        ("etr", "potential_evapotranspiration", 4, "mm"),
    ]:
        array = xr.full_like(rain_grid()["rain"], value)
        array.attrs = {"units": unit, "standard_name": code, "long_name": code}
        array.to_dataset(name=name).rename(time="day").to_netcdf(f"{code}_2001.nc")
    found = record("*_2001.nc")
    means = {name: found[name].mean().item() for name in found}
    assert means == pytest.approx({"rain": 2, "pet": 3, "tmax": 26.85, "tmin": 11.85})
    alfalfa = record({"file": "*_2001.nc", "columns": {"pet": "etr"}})
    np.testing.assert_allclose(alfalfa["pet"], 4)
    hottest = record(["rain.nc", {"file": "tmmx_2001.nc", "variables": ["air_temperature"]}])
    assert {*hottest} == {"rain", "tmax"}


def test_era5_s_preliminary_release_follows_its_final_one(folder):
    data = rain_grid()
    final = data.where(data["time"] < data["time"][4])
    preliminary = data.where(data["time"] >= data["time"][4])
    both = xr.concat([final, preliminary], "expver").assign_coords(expver=[1, 5])
    found = record_of(folder, both.transpose("time", ...))
    np.testing.assert_allclose(found["rain"], EXPECTED, rtol=1e-6)
