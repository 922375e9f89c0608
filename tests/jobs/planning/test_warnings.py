"""What could mislead is said aloud."""

import shutil

import numpy as np
import pytest
import xarray as xr
from support.jobs import LEAF, TYPICAL, leaf_job, write_job, write_record
from support.models import hillslope

from gilgai import ensemble, jobs, storage

DAM = {"kind": "yield", "capacities_ml": [2e5], "reliabilities": ["95%"]}


def test_inflow_is_compared_like_for_like_when_only_dry_years_are_gauged(tmp_path):
    leaf = storage.read_record(LEAF["file"])
    flow = ensemble.simulate("gr4j", leaf, spin_up=False)["runoff"][0] / 1.25
    annual = flow.groupby("time.year").sum()
    flow = flow.where((annual < annual.median()).sel(year=flow["time"].dt.year))
    columns = {"rain": leaf["rain"].values, "pet": leaf["pet"].values, "flow": flow.values}
    job = leaf_job(
        TYPICAL, dam=DAM | {"inflow": "simulated", "warm_up_days": 365, "water_year_start": 1}
    )
    job["catchments"] = {"dry": write_record(tmp_path / "dry.csv", "1957-01-01", **columns)}
    dam = jobs.run(job, tmp_path / "out")["dam"].dataset.squeeze()
    assert dam["inflow_mean"] > 1.5 * dam["observed_inflow_mean"]
    assert float(dam["inflow_mean_error"]) == pytest.approx(0.25)
    assert float(dam["inflow_standard_deviation_error"]) == pytest.approx(0.25)


def test_one_more_day_is_not_one_more_year_of_success(tmp_path):
    observed = DAM | {"inflow": "observed", "reliabilities": 0.94, "water_year_start": 1}
    observed["reservoir"] = {"initial_storage": 1}
    job = leaf_job(
        whole=observed | {"period": [1969, 1987]}, part=observed | {"period": ["1968-12-31", 1987]}
    )
    results = jobs.run(job, tmp_path)
    np.testing.assert_allclose(results["part"]["annual_yield"], results["whole"]["annual_yield"])


def test_warnings_of_a_doubtful_job(gilgai, tmp_path):
    dam = DAM | {
        "inflow": "simulated",
        "capacities_ml": [1e8],
        "reliabilities": 1,
        "period": [1980, 2000],
    }
    job = leaf_job(TYPICAL, dam=dam)
    job["catchments"]["inches"] = LEAF | {"units": {"flow": "in"}}
    job["studies"]["dam"]["reservoir"] = {"initial_storage": 1}
    status, output, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")
    for warning in ("times the rain", "typical values", "beyond the record"):
        assert warning in errors
    assert "exceed the mean inflow" in output
    assert status == 2
    assert "times the gauged volume" in errors


def test_a_record_is_never_written_over(gilgai, tmp_path):
    job, record = leaf_job(run={"kind": "simulate"}), shutil.copy(LEAF["file"], tmp_path)
    job["catchments"]["leaf"]["file"] = "leaf.csv"
    file = write_job(tmp_path, job)
    gilgai("run", file, "--out", tmp_path / "out")
    assert gilgai("export", tmp_path / "out", "--study", "run", "--out", record)[0] == 2
    assert gilgai("inspect", file, "--to", record)[0] == 2
    assert "519" in gilgai("inspect", file)[1]


@pytest.mark.parametrize(("units", "depth"), [("in", 254), ("mm/h", 240), ("mm day-1", 10)])
def test_forcing_in_memory_keeps_its_units(units, depth):
    rain = xr.DataArray([10.0], dims="time", attrs={"units": units})
    results = ensemble.simulate("api", {"rain": rain}, {"capacity": 0})
    assert results["runoff"].item() == pytest.approx(depth)


def checked_slope(gilgai, tmp_path, *planes, **keys):
    job = leaf_job(hillslope.model(*planes, **keys), run={"kind": "simulate"})
    job["catchments"]["leaf"]["area_km2"] = 640e-6
    status, *printed = gilgai("check", write_job(tmp_path, job), "--quick")
    return status, " ".join(" ".join(printed).split())


@pytest.mark.parametrize(
    ("plane", "keys", "status", "message"),
    [
        ({"length": 64}, {}, 0, "cover 6.4e-05 km², and area_km2 is 0.00064"),
        ({"gradient": "45 degree"}, {}, 2, "give a number with no unit"),
        ({"gradient": 10}, {}, 0, "not a percentage"),
        ({"manning_n": 30}, {}, 0, "not its inverse"),
        ({"manning_n": 0.2}, {"manning_n": 0.3}, 2, "every plane has its own"),
        ({"manning_n": 0.2}, {"overland_routing": "instant"}, 2, "manning_n: this has no effect"),
        ({}, {"evaporation": "none", "root_depth": 0.5}, 2, "root_depth: this has no effect"),
        ({}, {"vegetation": {"fir": {"root_depth": 0.5}}}, 2, "fir: this has no effect"),
        ({}, {"step": "1 day", "output_step": "1 day"}, 0, "understates intensities"),
        ({}, {"weather": {"rain_gradient": 0.1}}, 2, "at most 0.01 1/m"),
        ({"zone": "top"}, {"zones": {"top": {"elevation": 900}}}, 2, "[model.weather] table"),
        ({"zone": "top"}, {"zones": {"top": {"area_fraction": 1}}}, 2, "set each zone's area"),
    ],
)
def test_slips_in_a_hillslope(gilgai, tmp_path, plane, keys, status, message):
    found, printed = checked_slope(gilgai, tmp_path, hillslope.plane(**plane), **keys)
    assert (found, message in printed) == (status, True), printed
    assert message not in checked_slope(gilgai, tmp_path)[1] or "step" in keys


def test_a_yield_needs_a_whole_year():
    dam = DAM | {"inflow": "observed", "reliabilities": 1, "period": ["1960-01-01", "1960-06-30"]}
    with pytest.raises(ValueError, match=r"reliabilities: .* holds no whole water year"):
        jobs.run(leaf_job(dam=dam))
