"""Climate projections in `simulate`, `land_use`, `yield` and `floods`."""

import dataclasses
import shutil

import numpy as np
import pandas as pd
import pytest
from support.climate_models import PERIODS, days_of, model_run, showers
from support.jobs import TYPICAL, leaf_job, write_job, write_record

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.models import MODELS
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.queue.submission import open_snapshot, take_snapshot
from gilgai.jobs.report import figures
from gilgai.jobs.results.answers import answers
from gilgai.jobs.spec.files import Noting
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.store.store import Store

TABLE = """model,pathway,horizon,rain_ndjfma,rain_mjjaso,evaporation
C,high,2050,0.7,0.9,1.1
A,high,2050,1.1,1.1,1.02
B,high,2050,0.9,0.9,1.05
A,low,2050,1,0.95,1
"""
STATED = {"rain": [0.7] * 4 + [0.9] * 6 + [0.7] * 2, "evaporation": 1.1}
DAM = {"kind": "yield", "capacities_ml": 3e5, "reliabilities": 0.9, "years": 10, "replicates": 8}
DAM |= {"generator": "markov_gamma", "runoff_errors": False, "generator_sets": 1}
STUDIES = {
    "river": {"kind": "simulate", "period": [1960, 1963]},
    "regime": {"kind": "land_use", "period": [1960, 1963]},
    "dam": DAM | {"stress_test": {"rain": [0.8, 1], "evaporation": [1, 1.1]}},
    "floods": {"kind": "floods", "inflow": "simulated", "durations": 1},
}
MAIN = {"river": "runoff", "regime": "flow_duration", "dam": "annual_yield"}
MAIN |= {"floods": "flood_frequency"}
HIGH = ["A high 2050", "B high 2050", "C high 2050"]
DAYS = pd.date_range("2001-01-01", "2012-12-31")


@ensemble.daily_model(parameters={"share": {"typical": 1.0}}, stores={"held": "nothing"})
def roof(rain, pet, share, held):
    """Its runoff is the rain that it is given."""
    return share * rain, rain - share * rain, 0.0, held


def saved(folder, text=TABLE, name="models.csv"):
    (folder / name).write_text(text)
    return str(folder / name)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("projections")
    shared = {"projections": saved(folder), "scenarios": {"stated": STATED}}
    job = leaf_job(TYPICAL, **{name: study | shared for name, study in STUDIES.items()})
    jobs.run(job, folder / "a.zarr")
    return folder / "a.zarr"


@pytest.fixture(scope="module")
def answered(store):
    return {name: answer for name, _, answer in answers(Store(store))}


@pytest.mark.parametrize("study", STUDIES)
def test_a_row_gives_what_the_same_scenario_does_and_has_its_labels(store, study):
    found = storage.open_results(store)[study][MAIN[study]]
    np.testing.assert_array_equal(found.sel(scenario=HIGH[2]), found.sel(scenario="stated"))
    assert found["climate_model"].values[-5:].tolist() == ["", "A", "B", "C", "A"]
    assert found["pathway"].values[-2:].tolist() == ["high", "low"]


@pytest.mark.parametrize("study", STUDIES)
def test_the_answer_has_a_row_for_each_model_and_their_spread(answered, study):
    answer = answered[study]
    tables = {table.title: table.rows for table in answer.others}
    rows = tables["paired change under each climate model"]
    assert rows[1][1:6] == ["B", "high", "2050", "-10.0%", "+5.0%"]
    assert tables["spread between climate models"][0][-1] == "2 of 3 less"
    assert any("no probability" in note for note in answer.notes)


def test_the_spread_between_models_is_that_of_their_members(store):
    dam = storage.open_results(store)["dam"].to_dataset().squeeze().load()
    yields = dam["annual_yield"].sel(scenario=HIGH).values
    medians = np.median(yields / dam["annual_yield"].values[0] - 1, axis=1)
    high = dam.sel(future="high 2050")
    np.testing.assert_allclose(
        high["annual_yield_relative_change_between_models"], np.sort(medians)
    )
    assert (high["annual_yield_models_rising"], high["annual_yield_models_falling"]) == (1, 2)
    spread = high["annual_yield_future_spread"].to_series()
    assert spread["climate model"] == pytest.approx(yields.mean(axis=1).std())
    assert spread["climate variability"] ** 2 == pytest.approx(yields.var(axis=1, ddof=1).mean())
    assert dam["annual_yield_future_spread"].sel(future="low 2050", source="climate model").isnull()
    assert dam["monthly_rain_factor"].sel(scenario=HIGH[2]).values.tolist() == STATED["rain"]


def test_each_model_has_its_point_on_the_stress_map(store):
    drawn = figures(store, "dam")
    assert "climate_models" in drawn
    high, _ = drawn["annual_yield_stress_test"].axes[0].lines
    np.testing.assert_allclose(high.get_xydata()[:2], [[1.5, 0.2], [0.5, 0.5]])


def test_a_changed_table_is_another_study_and_a_resaved_one_is_not(tmp_path):
    def fingerprint(text, name):
        study = STUDIES["river"] | {"projections": saved(tmp_path, text, name)}
        return plan_job(leaf_job(s=study)).studies["s"].recipe.fingerprint

    header, *rows = TABLE.replace(",", ";").replace(".", ",").splitlines()
    first = fingerprint(TABLE, "a.csv")
    assert fingerprint("\r\n".join(["Projections", header, *rows[::-1]]), "b.txt") == first
    assert fingerprint(TABLE.replace("1.02", "1.03"), "a.csv") != first


def test_the_queue_keeps_the_files_of_projections(tmp_path):
    (folder := tmp_path / "job").mkdir()
    model_run(days_of(1991, 2050), pr=2.0).to_zarr(folder / "a.zarr", consolidated=False)
    saved(folder)
    sources = {"table": "models.csv", "series": {"series": "*.zarr", **PERIODS}}
    studies = {name: STUDIES["river"] | {"projections": each} for name, each in sources.items()}
    job = JobText.of(write_job(folder, leaf_job(**studies)))
    plan = plan_job(dataclasses.replace(job, files=(used := Noting(job.files))))
    take_snapshot(job, used, tmp_path / "copy")
    shutil.rmtree(folder)
    for name, study in plan_job(open_snapshot(tmp_path / "copy")).studies.items():
        assert study.recipe.fingerprint == plan.studies[name].recipe.fingerprint


def warm_record(folder, warming=0.0):
    cycle = np.cos(2 * np.pi * DAYS.day_of_year.values / 365)
    air = {"tmin": 6 + 6 * cycle + warming, "tmax": 16 + 6 * cycle + warming}
    rain = (showers(len(DAYS)) - 0.05).round(1)
    return write_record(folder / f"{np.any(warming)}.csv", rain=rain, **air) | {"latitude": -35}


@pytest.mark.slow
def test_monthly_warming_is_that_of_a_warmer_record_and_is_not_counted_twice(tmp_path):
    table = saved(tmp_path, "model,warming_jfmamj,warming_jasond,evaporation\nA,4,0,1.2\n")
    model = TYPICAL | {"weather": {"evaporation": "oudin"}}
    run = {"kind": "simulate", "keep": ["runoff", "potential_evaporation"]}
    job = leaf_job(model, s=run | {"projections": table})
    job["studies"]["dam"] = DAM | {"projections": table, "keep": "potential_evaporation"}
    job["catchments"] = {"a": warm_record(tmp_path)}
    job["catchments"]["warmer"] = warm_record(tmp_path, np.where(DAYS.month <= 6, 4, 0))
    job["studies"]["dam"]["catchments"] = "a"
    results = jobs.run(job, tmp_path / "a.zarr")
    runoff = results["s"]["runoff"].values
    np.testing.assert_allclose(runoff[0, 1], runoff[1, 0], rtol=1e-9)
    pet = results["dam"]["potential_evaporation"].squeeze().load()
    rise, is_warmed = (pet[1] / pet[0]).values, pet["time"].dt.month.values <= 6
    np.testing.assert_allclose(rise[:, ~is_warmed], 1, rtol=1e-9)
    assert rise[:, is_warmed].min() > 1.1


@pytest.mark.slow
def test_quantile_mapping_sharpens_recorded_and_generated_rain_and_keeps_the_mean(
    tmp_path, monkeypatch
):
    monkeypatch.setitem(MODELS, "roof", roof)
    times = days_of(1991, 2050)
    rain = np.tile(showers(3650, seed=5), 6)
    rain[3650:] = 0.6 * rain[3650:] ** 1.2
    model_run(times, pr=rain).to_netcdf(tmp_path / "a.nc")
    source = {"series": str(tmp_path / "a.nc"), "method": "quantile_mapping", **PERIODS}
    kept = {"projections": source, "keep": "runoff"}
    job = leaf_job({"name": "roof", "parameters": {"share": 1}}, s={"kind": "simulate"} | kept)
    job["studies"]["dam"] = DAM | kept | {"replicates": 24}
    daily = (showers(len(DAYS)) - 0.05).round(1)
    job["catchments"] = {"a": write_record(tmp_path / "a.csv", rain=daily, pet=daily * 0 + 3)}
    results = jobs.run(job, tmp_path / "a.zarr")

    before, after = results["s"]["runoff"].values[0, :, 0]
    factors = results["s"]["monthly_rain_factor"].values[1]
    totals = [np.bincount(DAYS.month - 1, each) for each in (before, after)]
    np.testing.assert_allclose(totals[1] / totals[0], factors, rtol=1e-9)
    change = results["s"]["rain_relative_change"].values[0, 1]
    assert change == pytest.approx(after.sum() / before.sum() - 1)
    for study in ("s", "dam"):
        old, new = results[study]["runoff"].values[0]
        assert new.sum() / old.sum() == pytest.approx(1 + change, abs=0.01)
        for depth in (3, 25):  # the model's days are like the record's, so its rule holds
            is_near = abs(old - depth) < 0.1 * depth
            assert np.mean(new[is_near] / old[is_near]) == pytest.approx(0.6 * depth**0.2, rel=0.04)


@pytest.mark.parametrize(
    ("study", "table", "message"),
    [
        (STUDIES["river"], "model,rain,warming\nA,0.9,2", "would not raise evaporation"),
        (STUDIES["river"], "model,rain\nbaseline,0.9", "another scenario is also named"),
        (
            STUDIES["river"],
            "model,rain\nA,-5",
            's.projections: .*models.csv: line 2, column "rain"',
        ),
        (DAM | {"start": "today"}, TABLE, "an outlook starts from today's climate"),
        ({"kind": "floods", "inflow": "observed"}, TABLE, "has no use for this"),
    ],
)
def test_projections_that_do_not_suit_the_study_are_refused(tmp_path, study, table, message):
    with pytest.raises(ValueError, match=message):
        plan_job(leaf_job(TYPICAL, s=study | {"projections": saved(tmp_path, table)}))


@pytest.mark.slow
def test_the_steps_of_a_day_take_the_quantile_mapping_of_their_total(tmp_path):
    rain = np.tile(showers(3650, seed=5), 6)
    rain[3650:] = 0.6 * rain[3650:] ** 1.2
    model_run(days_of(1991, 2050), pr=rain).to_netcdf(tmp_path / "a.nc")
    source = {"series": str(tmp_path / "a.nc"), "method": "quantile_mapping", **PERIODS}
    steps = np.outer(showers(len(DAYS)) - 0.05, [0.5, 0.25, 0, 0.25])
    study = DAM | {"inflow": "simulated", "projections": source, "keep": "rain"}
    for key in ("years", "replicates", "generator", "runoff_errors", "generator_sets"):
        del study[key]
    job = leaf_job({"name": "stanford", "parameters": {"impervious_fraction": 0.1}}, s=study)
    job["catchments"] = {
        name: write_record(tmp_path / f"{name}.csv", step=step, rain=depths, pet=depths * 0 + pet)
        for name, step, depths, pet in (
            ("a", "6h", steps.ravel(), 0.75),
            ("b", "1D", steps.sum(1), 3),
        )
    }
    by_steps, by_days = jobs.run(job, tmp_path / "a.zarr")["s"]["rain"].values
    np.testing.assert_allclose(by_steps, by_days, atol=1e-9)
    before, after = by_steps
    assert after[before > 30].sum() > before[before > 30].sum()
    assert after[before < 5].sum() < before[before < 5].sum()
