"""The spin-up in every study, the choice of snow, and what `new` makes of gaps and cold."""

import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from support.jobs import LEAF, UNGAUGED, leaf_job, write_job
from support.models.weather import station
from support.paths import STORES

from gilgai import ensemble, jobs, storage
from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.planner import plan_job

RIVER = pd.read_csv(LEAF["file"], index_col=0, parse_dates=True)
DEEP = {"production_capacity": 3000, "exchange_coefficient": 0, "routing_capacity": 90}
MODEL = {"name": "gr4j", "parameters": DEEP | {"time_base": 2}}
LATE = {"period": [1980, 1982]}


@pytest.fixture(scope="module")
def late_runoff():
    """Of a run that began cold, 23 years earlier."""
    forcing = RIVER.rename(columns={"P": "rain", "E0": "pet"})
    return ensemble.simulate(MODEL, forcing, spin_up=False)["runoff"][0].sel(
        time=slice("1980", "1982")
    )


def test_every_study_of_the_record_starts_as_a_long_run_would(late_runoff):
    narrow = {"model": {"parameters": {"time_base": {"uniform": [1.9999, 2.0001]}}}}
    studies = {
        "simulate": {},
        "sweep": {"members": 2, "keep": ["runoff"], **narrow},
        "calibrate": {"max_generations": 1, **narrow},
        "uncertainty": {"method": "glue", "members": 32, "threshold": -9, **narrow},
        "sensitivity": {"method": "one_at_a_time", "parameters": ["time_base"], "keep": ["runoff"]},
        "diagnose": {"checks": ["mass_curves", "warm_up"]},
        "land_use": {"scenarios": {"slower": {"time_base": 3}}, "keep": ["runoff"]},
    }
    job = leaf_job(
        MODEL, **{kind: {"kind": kind, **LATE, **keys} for kind, keys in studies.items()}
    )
    job["studies"]["cold"] = {"kind": "simulate", "warm_up_days": 0, **LATE}
    results = jobs.run(job)
    names = {"calibrate": "best_runoff", "uncertainty": "runoff_quantiles"}
    for kind in studies:
        series = results[kind][names.get(kind, "runoff")].sel(time=slice("1980", "1982"))
        first = series.transpose(..., "time").values.reshape(-1, len(late_runoff))[0]
        known = np.isfinite(first)
        assert known.sum() > 700, kind
        np.testing.assert_allclose(first[known], late_runoff[known], rtol=0.01, err_msg=kind)
    assert results["simulate"]["scored_steps"] == len(late_runoff)
    assert results["cold"]["runoff"][..., :366].sum() < 0.6 * late_runoff[:366].sum()
    assert results["diagnose"]["warm_up_time"][0, 0, 0] > 365  # that check still starts cold


def test_a_dam_on_the_record_is_spun_up_in_each_climate(late_runoff):
    dam = {"kind": "yield", "inflow": "simulated", "capacities_ml": 1e5, "demands_ml": 1e5, **LATE}
    dam |= {"keep": ["runoff"], "water_year_start": 1, "scenarios": {"dry": {"rain": 0.7}}}
    runoff = jobs.run(leaf_job(MODEL, dam=dam) | {"catchments": {"leaf": UNGAUGED}})["dam"][
        "runoff"
    ]
    drier = pd.DataFrame({"rain": 0.7 * RIVER.P, "pet": RIVER.E0})
    dry = ensemble.simulate(MODEL, drier)["runoff"][0].sel(time=slice("1980", "1982"))
    np.testing.assert_allclose(runoff.squeeze(), [late_runoff, dry], rtol=0.01)


def test_generated_floods_start_with_a_slow_aquifer_filled():
    slow = {"name": "awbm", "parameters": {"baseflow_recession": 0.999, "baseflow_index": 1}}
    floods = {"kind": "floods", "replicates": 48, "years": 12, "keep": ["annual_runoff"]}
    job = leaf_job(slow, floods=floods) | {"catchments": {"leaf": UNGAUGED}}
    by_year = jobs.run(job)["floods"]["annual_runoff"].squeeze().mean("member").values
    assert by_year[0] == pytest.approx(by_year[-4:].mean(), rel=0.1)


def test_an_outlook_from_a_short_record_starts_with_a_slow_aquifer_filled():
    slow = {"name": "awbm", "parameters": {"baseflow_recession": 0.9997, "baseflow_index": 1}}
    dam = {"kind": "yield", "start": "today", "replicates": 2, "years": 1, "keep": ["runoff"]}
    dam |= {"capacities_ml": 1e5, "demands_ml": 1e5, "reservoir": {"initial_storage": 1}}
    job = leaf_job(slow, dam=dam | {"period": [1976, 1987]}) | {"catchments": {"leaf": UNGAUGED}}
    forcing = RIVER.rename(columns={"P": "rain", "E0": "pet"})
    last_day = float(ensemble.simulate(slow, forcing)["runoff"][0, -1])
    first_day = jobs.run(job)["dam"]["runoff"].isel(time=0)
    np.testing.assert_allclose(first_day, last_day, rtol=0.05)


@pytest.fixture
def old_store(tmp_path):
    zipfile.ZipFile(STORES / "format-1.zip").extractall(tmp_path / "old")
    days = Path(LEAF["file"]).read_text().splitlines()
    (tmp_path / "leaf.csv").write_text("\n".join(days[:4384]))
    (tmp_path / "short.csv").write_text("\n".join(days[:731]))
    shutil.copy(STORES / "format-1.toml", tmp_path)
    return tmp_path / "old"


def test_a_stored_cold_start_is_refused_with_both_remedies(gilgai, old_store, tmp_path):
    job = tomllib.loads((tmp_path / "format-1.toml").read_text())
    job["studies"] = {name: job["studies"][name] for name in ("fit", "run")}
    status, _, errors = gilgai("run", write_job(tmp_path, job), "--out", old_store)
    assert status == 2
    assert "study 'run' differs in its start (the stores are now spun up" in errors
    assert "warm_up_days = 0 keeps" in errors
    assert "'fit' differs" not in errors


def test_a_stored_cold_start_is_flagged_to_whoever_reads_it(gilgai, old_store, tmp_path):
    for study, is_cold in (("run", True), ("fit", False)):
        status, _, errors = gilgai(
            "export", old_store, "--study", study, "--out", tmp_path / "a.csv"
        )
        assert (status, "was run with no warm-up" in errors) == (0, is_cold)


def test_a_soil_whose_default_start_was_written_out_is_kept(gilgai, tmp_path):
    run = {"kind": "simulate", "period": ["1960-01-01", "1960-01-05"]}
    column = {"name": "column", "nodes": 8}
    jobs.run(leaf_job(column | {"start": {"head": -1}}, run=run), tmp_path / "out")
    for keys, words in (({"warm_up_days": 0}, "already done"), ({}, "differs in its start")):
        job = write_job(tmp_path, leaf_job(column, run=run | keys))
        assert words in gilgai("run", job, "--out", tmp_path / "out")[2]


def test_a_study_with_nothing_to_spin_up_has_the_recipe_that_it_always_had(tmp_path):
    def warm_up(job):
        return plan_job(job).studies["run"].recipe.settings["warm_up_days"]

    run = {"kind": "simulate"}
    RIVER[:364].to_csv(tmp_path / "short.csv")
    short = {"catchments": {"leaf": LEAF | {"file": str(tmp_path / "short.csv")}}}
    storm = {"period": ["1960-02-01", "1960-02-20"], "start": {"routing": 5}}
    assert warm_up(leaf_job(run=run)) is None
    assert warm_up(leaf_job(run=run) | short) == 0
    assert warm_up(leaf_job({"name": "gr4j", "start": {"routing": 5}}, run=run)) == 0
    assert warm_up(leaf_job({"name": "column", "start": {"head": -1}}, run=run)) == 0
    assert warm_up(leaf_job(run={"kind": "calibrate", "storms": [storm]})) == 0


# Snow


def cold_river(warming=0):
    """Its flow is that of GR4J with snow."""
    days = station(2200)[["rain", "tmin", "tmax"]] + [0, warming, warming]
    days["pet"] = np.maximum(days["tmax"] / 6, 0.1)
    model = {"name": "gr4j", "weather": {"snow": "degree_day"}}
    return days.assign(flow=ensemble.simulate(model, days)["runoff"][0].values)


def catchment(folder, name, days):
    days.to_csv(folder / f"{name}.csv")
    return {"file": str(folder / f"{name}.csv"), "area_km2": 10, "units": {"flow": "mm"}}


@pytest.mark.parametrize(
    "study", [{"kind": "calibrate"}, {"kind": "floods"}, {"kind": "simulate", "period": [2002] * 2}]
)
def test_snow_is_not_ignored_in_silence(tmp_path, study):
    job = leaf_job(a=study) | {"catchments": {"alp": catchment(tmp_path, "alp", cold_river())}}
    with pytest.raises(JobError, match=r'in alp, 34% of the precipitation.*snow = "degree_day"'):
        plan_job(job)


def test_one_choice_of_snow_serves_cold_and_warm_catchments(tmp_path):
    for name, warming in {"alp": 0, "coast": 15}.items():
        catchment(tmp_path, name, cold_river(warming))
    (tmp_path / "all.csv").write_text("name,file\nalp,alp.csv\ncoast,coast.csv")
    table = {"all": {"table": str(tmp_path / "all.csv"), "units": {"flow": "mm"}}}
    job = leaf_job(run={"kind": "simulate"}) | {"catchments": table}
    with pytest.raises(JobError, match="in alp, 34%"):  # and not merely left out
        plan_job(job)
    with pytest.raises(JobError, match="run leaf in a study of its own"):
        plan_job(job | {"catchments": table | {"leaf": LEAF}})
    fits = {}
    for snow in ("none", "degree_day"):
        job["model"] = {"name": "gr4j", "weather": {"snow": snow}}
        fits[snow] = jobs.run(job)["run"]["nse"].values.ravel()
    assert fits["degree_day"].min() > 0.999
    assert fits["none"][0] < 0.7 < 0.99 < fits["none"][1]


@pytest.mark.parametrize(
    "keys",
    [
        {"weather": {"elevation": 2600}},
        {"weather": {}, "zones": {"low": {"area_fraction": 0.5}, "high": {"elevation": 2600}}},
    ],
)
def test_snow_is_judged_at_the_models_elevation(tmp_path, keys):
    days, model = cold_river(15), {"name": "gr4j", **keys}
    valley = {"valley": catchment(tmp_path, "valley", days) | {"elevation": 300}}
    plan_job(leaf_job(run={"kind": "simulate"}) | {"catchments": valley})
    with pytest.raises(JobError, match="34% of the precipitation falls below freezing"):
        plan_job(leaf_job(model, run={"kind": "simulate"}) | {"catchments": valley})
    with pytest.raises(ValueError, match="falls below freezing"):
        ensemble.simulate(model, days, elevation=300)


def test_simulate_in_memory_asks_about_snow_too():
    with pytest.raises(ValueError, match="falls below freezing"):
        ensemble.simulate("gr4j", cold_river())
    assert ensemble.simulate("gr4j", cold_river(15))["status"] == 1


# Starters


def new(gilgai, folder, kind, days, *more):
    file = catchment(folder, "creek", days)["file"]
    status, text, errors = gilgai("new", kind, "--from", file, "--flow-unit", "mm", *more)
    return tomllib.loads(text) if status == 0 else None, errors


def test_a_starter_adds_snow_beside_recorded_evaporation(gilgai, tmp_path):
    job, errors = new(gilgai, tmp_path, "calibrate", cold_river())
    assert "degree-day snow" in errors
    job["studies"]["fit"]["max_generations"] = 40
    assert jobs.run(job)["fit"]["kge"][0, 0] > 0.95


def test_a_starter_fits_the_piscataquis(gilgai, outside):
    file = outside("data/catchments/01031500_05_model_output.txt")
    job = tomllib.loads(gilgai("new", "calibrate", "--from", file)[1])
    job["studies"]["fit"] |= {"max_generations": 40, "period": [1981, 1990]}
    assert jobs.run(job)["fit"]["nse"][0, 0] > 0.75


def test_a_starter_neither_invents_dry_days_nor_loses_rain(gilgai, tmp_path):
    days = RIVER.copy()
    days.loc[(days.index.month == 3) & (days.index.year % 3 == 0), "P"] = np.nan
    job, errors = new(gilgai, tmp_path, "calibrate", days)
    keys = job["catchments"]["creek"]
    rain = storage.read_record(keys["file"], units=keys["units"], fill=keys["fill"])["rain"].values
    gaps = days["P"].isna().values
    assert rain[gaps].min() > 0
    assert rain[gaps].sum() == pytest.approx(RIVER["P"][gaps].sum(), rel=0.3)
    assert f"in {gaps.sum()} of" in errors


def test_a_starter_asks_what_many_gaps_in_rain_mean(gilgai, tmp_path):
    days = RIVER.assign(P=RIVER["P"].where(RIVER.index.day_of_week < 5))
    job, errors = new(gilgai, tmp_path, "calibrate", days)
    assert job is None
    assert "missing 29% of the time" in errors
    job, _ = new(gilgai, tmp_path, "calibrate", days, "--with", 'fill = { rain = "spread" }')
    assert job["catchments"]["creek"]["fill"] == {"rain": "spread"}


def test_a_starter_keeps_to_the_period_that_has_flow(gilgai, tmp_path):
    days = RIVER.copy()
    days.loc["1979", "P"] = days.loc[:"1979", "Qo"] = np.nan
    job, _ = new(gilgai, tmp_path, "calibrate", days)
    assert job["studies"]["fit"] == {
        "kind": "calibrate",
        "objective": "kge",
        "period": ["1980-01-01", "1987-12-31"],
    }


def test_a_starter_refuses_implausible_evaporation(gilgai, tmp_path):
    job, errors = new(gilgai, tmp_path, "calibrate", RIVER.assign(E0=5 * RIVER["E0"]))
    assert job is None
    assert "needs plausible evaporation, not 5,24" in errors


@pytest.mark.parametrize(("last", "inflow"), [("1967", "generated"), ("1964", "simulated")])
def test_a_starter_generates_rain_wherever_it_can(gilgai, tmp_path, last, inflow):
    job, errors = new(gilgai, tmp_path, "yield", RIVER[:last], "--area-km2", 1949)
    assert job["studies"]["dam"]["inflow"] == inflow
    assert ("only the recorded weather" in errors) == (inflow == "simulated")
