"""Annual series in water years, and years that a run only partly covers."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.jobs import TYPICAL, leaf_job, write_record

from gilgai import ensemble, jobs
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report import figures
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

KEPT = {"keep": ["runoff", "annual_runoff", "annual_maximum_runoff"], "period": [1960, 1962]}


@pytest.mark.parametrize(
    "study",
    [
        {"kind": "simulate"},
        {"kind": "simulate", "scenarios": {"dry": {"rain": 0.8}}},
        {"kind": "sweep", "members": 4},
    ],
)
def test_water_years_are_those_of_pandas(study):
    found = jobs.run(leaf_job(TYPICAL, s=study | KEPT | {"water_year_start": 10}))["s"]
    years = found["runoff"].resample(time="YS-OCT")
    np.testing.assert_allclose(found["annual_runoff"], years.sum(), rtol=1e-12)
    np.testing.assert_array_equal(found["annual_maximum_runoff"], years.max())
    assert found["year"].values.tolist() == [1959, 1960, 1961, 1962]
    np.testing.assert_allclose(found["year_coverage"][0], [274 / 366, 1, 1, 92 / 365])


def test_each_catchment_has_its_own_driest_month(tmp_path):
    months = pd.date_range("2001", "2003-12-31").month
    job = leaf_job(s={"kind": "simulate", "keep": "annual_runoff", "water_year_start": "driest"})
    job["catchments"] = {
        name: write_record(tmp_path / f"{name}.csv", rain=4 * (months != dry), pet=0 * months + 2)
        for name, dry in {"a": 3, "b": 8}.items()
    }
    assert jobs.run(job)["s"]["water_year_start"].values.tolist() == [3, 8]


@pytest.mark.parametrize(
    ("keys", "refusal"),
    [({"water_year_start": 10}, "no effect"), (KEPT | {"water_year_start": 13}, "not a month")],
)
def test_a_useless_water_year_is_refused(keys, refusal):
    with pytest.raises(ValueError, match=f"water_year_start: .*{refusal}"):
        plan_job(leaf_job(s={"kind": "simulate"} | keys))


def test_a_part_year_stands_beside_its_coverage_in_every_export(tmp_path):
    run = {"kind": "simulate", "keep": ["annual_runoff", "monthly_runoff"]}
    job = leaf_job(s=run | {"period": ["1961-01-01", "1963-01-20"]}, whole=run | KEPT)
    store, shares = tmp_path / "out.zarr", [1, 1, 20 / 365]
    jobs.run(job, store)

    def exported(ending, **options):
        jobs.export(store, tmp_path / f"out.{ending}", **options)
        return tmp_path / f"out.{ending}"

    for options in ({}, {"variables": ["annual_runoff"]}, {"long": True}):
        table = pd.read_csv(exported("csv", study="s", **options))
        np.testing.assert_allclose(table.filter(like="year_coverage").squeeze(), shares)
    with xr.open_dataset(exported("nc", study="s")) as data:
        np.testing.assert_allclose(data["year_coverage"].squeeze(), shares)
    sheets = pd.read_excel(exported("xlsx"), None, engine="openpyxl")
    np.testing.assert_allclose(sheets["s annual_runoff"].iloc[:, -1], shares)
    assert sheets["s monthly_runoff"].iloc[-1, -1] == pytest.approx(20 / 31)
    assert "coverage" not in exported("csv", study="whole", variables="annual_runoff").read_text()
    notes = {name: " ".join(answer.notes) for name, _, answer in answers(Store(store))}
    assert "only part of 1963" in notes["s"]
    assert not notes["whole"]


def test_days_from_nine_make_a_whole_year():
    days = pd.date_range("2001-01-01 09:00", periods=365)
    run = ensemble.simulate("api", {"rain": pd.Series(2.0, days)}, keep="annual_runoff")
    assert run["year_coverage"].values.tolist() == [1]


def test_observed_flow_is_plotted_by_the_same_water_years(tmp_path):
    study = {"kind": "simulate", "keep": "annual_runoff", "water_year_start": 10}
    results = jobs.run(leaf_job(s=study | {"period": [1960, 1963]}), tmp_path / "out")
    flow = results["inputs/leaf"]["flow"].sel(time=slice("1960-10", "1963-09"))
    observed = figures(tmp_path / "out", "s")["annual_runoff"].axes[0].lines[0]
    np.testing.assert_allclose(observed.get_ydata(), flow.resample(time="YS-OCT").sum())
