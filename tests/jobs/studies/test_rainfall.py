"""What studies of synthetic weather find in a record, and what they refuse."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import EXAMPLES, leaf_job, write_job, write_record

from gilgai import jobs

FIT = {
    "production_capacity": 300,
    "exchange_coefficient": 0,
    "routing_capacity": 60,
    "time_base": 3,
}


def dam_job(**keys):
    dam = {
        "kind": "yield",
        "replicates": 4,
        "years": 12,
        "capacities_ml": [2e5],
        "reliabilities": [0.9],
        **keys,
    }
    return leaf_job({"name": "gr4j", "parameters": FIT}, dam=dam)


@pytest.fixture(scope="module")
def leaf():
    record = pd.read_csv(EXAMPLES / "leaf.csv", comment="#")
    return record.rename(columns={"P": "rain", "E0": "pet"})


def test_a_step_in_the_rain_is_stored_and_told(leaf, tmp_path, gilgai):
    days = np.datetime64("1957-01-01") + np.arange(len(leaf))
    rain = leaf["rain"].to_numpy() * np.where(days >= np.datetime64("1972"), 0.55, 1)
    job = dam_job(water_year_start=1)
    job["studies"]["rain"] = {"kind": "rainfall", "replicates": 16, "water_year_start": 1}
    job["catchments"] = {
        "dried": write_record(tmp_path / "r.csv", "1957-01-01", rain=rain, pet=leaf["pet"])
    }
    status, output, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out.zarr")
    assert status == 0
    assert (output + errors).count("so it is wetter than the later years") == 2
    assert "the record's annual rain shows" in output
    totals = pd.Series(rain, days).groupby(days.astype("datetime64[Y]")).sum().to_numpy()
    for study in ("rain", "dam"):
        found = jobs.run(job, tmp_path / "out.zarr")[study]
        assert found["rain_step_year"].item() == 1972
        assert found["rain_step"].item() == pytest.approx(
            100 * totals[15:].mean() / totals[:15].mean() - 100
        )
        assert found["rain_step_p_value"].item() < 0.05
        assert found["rain_trend"].item() < -10
    assert gilgai("report", tmp_path / "out.zarr", "--out", tmp_path / "r.html")[0] == 0
    assert (tmp_path / "r.html").read_text().count("from 1972</td>") == 2


@pytest.mark.parametrize("copies", [1, 3])
def test_a_record_passes_its_own_gates(leaf, tmp_path, copies):
    """Half of its dry days have a trace, as gridded rain does."""
    rain = np.where((leaf["rain"] == 0) & (np.arange(len(leaf)) % 2 == 0), 0.03, leaf["rain"])
    catchment = write_record(tmp_path / "record.csv", "1957-01-01", rain=rain)
    write_record(tmp_path / "copies.csv", "1957-01-01", **{f"r{n}": rain for n in range(copies)})
    job = leaf_job(rain={"kind": "rainfall", "replicates_from": str(tmp_path / "copies.csv")})
    results = jobs.run(job | {"catchments": {"traces": catchment}}, tmp_path / "out")["rain"]
    assert (results["passed"] == 1).all()
    np.testing.assert_allclose(results["error"], 0, atol=1e-3)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"scenarios": {"a": {"evaporation": 0.05}}}, "a.evaporation: .*write 1.05 for 5% more"),
        ({"scenarios": {"a": {"rain": 5}}}, "a.rain: .*or 0.95 for 5% less"),
        ({"scenarios": {"a": {"rain": -10}}}, "a.rain.*or 0.9 for 10% less"),
        ({"scenarios": {"a": {"rain": 90}}}, "a.rain.*or 0.9 for 10% less"),
        ({"scenarios": {"a": {"rain": [0.1] * 12}}}, "a.rain: .*a factor of 0.1 "),
        ({"scenarios": {"a": {"evaporation": [1] * 11 + [0.06]}}}, "write 1.06 for 6% more"),
        ({"stress_test": {"rain": [0.2, 1]}}, "stress_test.rain: .*0.8 for 20% less"),
        ({"stress_test": {"evaporation": [1, 5]}}, "stress_test.evaporation: .*write 1.05"),
    ],
)
def test_a_change_that_no_one_means_is_refused(tmp_path, keys, message):
    with pytest.raises(ValueError, match=message):
        jobs.run(dam_job(**keys), tmp_path / "out")


def test_dry_months_may_change_greatly(tmp_path, gilgai):
    scenarios = {"a": {"rain": [1, 1, 1, 1, 0.2, 3.5, 4, 0.1, 2.5, 1, 1, 1]}}
    job = dam_job(scenarios=scenarios, stress_test={"rain": [0.5, 1.5], "evaporation": [0.8, 1.3]})
    assert gilgai("check", write_job(tmp_path, job))[0] == 0


def test_replicates_break_off_where_the_record_does(leaf, tmp_path):
    """Every eighth year is lost, so neither has ten years in a row."""
    lost = (np.arange(len(leaf)) // 365.25 % 8 == 7) & (np.arange(len(leaf)) % 365 < 40)
    catchment = write_record(tmp_path / "r.csv", "1957-01-01", rain=leaf["rain"].mask(lost))
    job = leaf_job(rain={"kind": "rainfall", "water_year_start": 1})
    results = jobs.run(job | {"catchments": {"gaps": catchment}}, tmp_path / "out")["rain"]
    assert results["ten_year_minimum"].isnull().all()
    assert results["five_year_minimum"].notnull().all()
    assert not (results["passed"] == 0).any()


def test_records_with_next_to_no_variation_are_judged(tmp_path, gilgai):
    one_storm = np.where(np.arange(3652) == 900, 50.0, 0.0)
    job = leaf_job(rain={"kind": "rainfall", "replicates": 16, "correlated": False})
    job["catchments"] = {
        "steady": write_record(tmp_path / "a.csv", rain=np.full(3652, 2.0), pet=np.ones(3652)),
        "desert": write_record(tmp_path / "b.csv", rain=one_storm, pet=np.ones(3652)),
    }
    results = jobs.run(job, tmp_path / "out")["rain"]
    assert results["generated"].sel(statistic="annual_mean")[0] == pytest.approx(730.4, rel=0.01)
    assert results["passed"].sel(statistic="monthly_mean").notnull().all()
    assert gilgai("report", tmp_path / "out", "--out", tmp_path / "r.html")[0] == 0
