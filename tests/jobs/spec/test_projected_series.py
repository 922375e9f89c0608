"""Climate models' series, from their files to changes by month."""

import numpy as np
import pytest
import shapely
import xarray as xr
from support.climate_models import PERIODS, days_of, model_run, showers
from support.grids import write_geojson, write_layer

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.studies import build_study
from gilgai.jobs.spec.files import Beside
from gilgai.jobs.spec.projections import with_projections

RAIN, WARMING = np.linspace(0.7, 1.25, 12), np.linspace(1, 3.2, 12)


def pair(calendar="noleap"):
    """The future repeats the past's days, changed by the month. Leap days fall alike in both."""
    past, future = days_of(1989, 2000, calendar), days_of(2041, 2052, calendar)
    rain, months = showers(len(past)), past.month - 1
    after = {"pr": rain * RAIN[months], "tas": 12.2 + WARMING[months]}
    return model_run(past, pr=rain, tas=12.2), model_run(future, pathway="ssp245", **after)


def projected(folder, series, **keys):
    source = {"series": series, "baseline": [1989, 2000], "horizons": [2041, 2052]} | keys
    source = {key: value for key, value in source.items() if value is not None}
    study = build_study({"kind": "simulate", "projections": source})
    study, warnings = with_projections(study, Beside(folder))
    return study.keys.projected, warnings


def assert_changes(found):
    np.testing.assert_allclose(found.rain, RAIN, atol=1e-5)
    np.testing.assert_allclose(found.warmings, WARMING, atol=1e-5)
    np.testing.assert_allclose(found.evaporation, 1 + WARMING / 30, atol=1e-5)  # T + 17.8 is 30


def as_table(run, path, date="%Y-%m-%d", header="date,pr,tas"):
    rows = zip(run.indexes["time"].strftime(date), run["pr"].values, run["tas"].values, strict=True)
    path.write_text("\n".join([header, *(",".join(map(str, row)) for row in rows)]))


@pytest.fixture(scope="module")
def runs():
    return pair()


@pytest.mark.parametrize("calendar", ["standard", "noleap", "360_day"])
def test_a_file_for_each_variable_and_experiment_gives_the_monthly_changes(tmp_path, calendar):
    for number, run in enumerate(pair(calendar)):
        for name in run:
            run[[name]].to_netcdf(tmp_path / f"{name}{number}.nc")
    (found,), warnings = projected(tmp_path, "*.nc", method="quantile_mapping")
    assert found.name == "A ssp245 2041-2052"
    assert_changes(found)
    np.testing.assert_allclose(found.shape, 1, atol=3e-5)
    assert warnings == [
        "A ssp245: with no evspsblpot, evaporation changes as Hargreaves's formula does"
    ]


@pytest.mark.parametrize("date", ["%Y-%m-%d 12:00:00", "%d/%m/%Y", "%m/%d/%Y", "%Y,%m,%d"])
def test_a_table_may_have_30_february_and_is_named_by_its_file(tmp_path, date):
    header = "year,month,day,pr,tas (K)" if "," in date else "time,pr,tas"
    for run in pair("360_day"):
        as_table(run, tmp_path / f"day_B_{run.experiment_id}_r1.csv", date, header)
    (found,), _ = projected(tmp_path, "*.csv")
    assert found.name == "B ssp245 2041-2052"
    assert_changes(found)


def test_one_zarr_store_may_hold_several_models_in_everyday_units(tmp_path, runs):
    whole = xr.concat(runs, "time")
    whole["pr"] = (whole["pr"] * 86400).assign_attrs(units="mm d-1")
    whole["evspsblpot"] = (whole["tas"] - 273.15).assign_attrs(units="mm/day")
    whole = whole.expand_dims(model=np.array(["X", "Y"], object))
    whole.to_zarr(tmp_path / "a.zarr", consolidated=False)
    found, warnings = projected(tmp_path, {"file": "a.zarr", "pathway": "high"})
    assert ([each.model for each in found], found[1].pathway, warnings) == (["X", "Y"], "high", [])
    np.testing.assert_allclose(found[1].rain, RAIN, atol=1e-5)
    np.testing.assert_allclose(found[1].evaporation, 1 + WARMING / 12.2, atol=1e-5)


def test_monthly_means_serve_for_change_factors_alone(tmp_path, runs):
    for number, run in enumerate(runs):
        run.resample(time="MS").mean(keep_attrs=True).to_netcdf(tmp_path / f"{number}.nc")
    assert_changes(projected(tmp_path, "*.nc")[0][0])
    with pytest.raises(SettingsError, match="its rain is by the month"):
        projected(tmp_path, "*.nc", method="quantile_mapping")


def test_a_month_with_next_to_no_rain_takes_the_factor_of_the_year(tmp_path):
    times = days_of(1991, 2050)
    is_july, is_future = times.month == 7, times.year > 2000
    rain = np.where(is_july, np.where(is_future, 0.05, 0.001), np.where(is_future, 2.7, 3))
    model_run(times, pr=rain).to_netcdf(tmp_path / "a.nc")
    np.testing.assert_allclose(projected(tmp_path, "a.nc", **PERIODS)[0][0].rain, 0.9, atol=2e-3)


def in_units(run, unit):
    return run.assign(pr=run["pr"].assign_attrs(units=unit))


@pytest.mark.parametrize(
    ("spoil", "keys", "message"),
    [
        (None, {"baseline": None}, "projections.baseline: .*its own baseline period"),
        (None, {"horizons": None}, "projections.horizons: give the years"),
        (None, {"baseline": [1981, 2000]}, "does not cover the baseline.* runs from 1989-01-01"),
        (None, {"horizons": [2041, 2060]}, "does not cover the horizon.*96 months from 2053-01"),
        (None, {"horizons": [1995, 2010]}, "does not follow the baseline"),
        (None, {"baseline": [1999, 2000]}, "too short"),
        (None, {"series": {"file": "*.nc", "units": {"rr": "mm"}}}, "units.rr: this has no effect"),
        (None, {"series": "*.csv"}, "no file matches"),
        (None, {"series": "c.nc"}, "c.nc: No such file"),
        (lambda run: run.drop_vars("tas"), {}, "temperature does not cover the horizon"),
        (lambda run: run.assign_attrs(source_id="B"), {}, "A: its rain does not cover the horizon"),
        (lambda run: run.drop_vars("lat").expand_dims(lat=[1, 2]), {}, "b.nc: it has 2 places al"),
        (lambda run: run.assign_coords(lat=10), {}, "a.nc is at latitude -35, and b.nc at 10"),
        (lambda run: in_units(run, "mm/day"), {}, "b.nc: pr has a mean of .* no climate has"),
        (lambda run: in_units(run, "W m-2"), {}, 'the unit of pr, "W m-2", is not known'),
    ],
)
def test_series_that_cannot_give_a_change_are_refused(tmp_path, runs, spoil, keys, message):
    runs[0].to_netcdf(tmp_path / "a.nc")
    (spoil(runs[1]) if spoil else runs[1]).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(SettingsError, match=message):
        projected(tmp_path, **{"series": "*.nc"} | keys)


def test_two_runs_under_one_name_are_refused(tmp_path, runs):
    runs[1].to_netcdf(tmp_path / "a.nc")
    runs[1].assign(tas=(runs[1]["tas"] + 1).assign_attrs(units="K")).to_netcdf(tmp_path / "b.nc")
    with pytest.raises(SettingsError, match=r"a.nc and b.nc give A different temperature on 2041"):
        projected(tmp_path, "*.nc")


def test_grids_are_averaged_over_a_polygon(tmp_path):
    # The polygon is in the western cells. The eastern ones have no change.
    past, future = pair("360_day")
    for name, west in {"past": past, "future": future}.items():
        east = past.assign_coords(time=west["time"])
        grid = xr.concat([west, east], xr.DataArray([358.0, 360], dims="lon", name="lon"))
        grid.expand_dims(lat=[50.0, 52], axis=1).to_netcdf(tmp_path / f"{name}.nc")
    write_geojson(tmp_path / "creek.json", shapely.box(-2.4, 50.8, -2.1, 51.1))
    with pytest.raises(SettingsError, match='polygon as boundary = "FILE"'):
        projected(tmp_path, "*.nc")
    (found,), _ = projected(tmp_path, "*.nc", boundary="creek.json")
    assert found.name == "A ssp245 2041-2052"
    assert_changes(found)
    shapes = [shapely.box(0.1, 50.8, 0.4, 51.1), shapely.box(-2.4, 50.8, -2.1, 51.1)]
    write_layer(tmp_path / "basins.gpkg", shapes, station=[7, 8])
    with pytest.raises(SettingsError, match=r"it has 2 features\. Name one"):
        projected(tmp_path, "*.nc", boundary="basins.gpkg")
    (found,), _ = projected(tmp_path, "*.nc", boundary={"file": "basins.gpkg", "feature": 8})
    assert_changes(found)
