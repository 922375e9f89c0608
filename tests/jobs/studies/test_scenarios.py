"""Changes of climate and of land use, in `simulate`, `land_use`, `yield` and `floods`."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import assert_same_results, leaf_job, write_record

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.core import checkpoints
from gilgai.ensemble.models import MODELS, example_model
from gilgai.ensemble.running.simulation import Simulation
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report import figures
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

DAYS = pd.date_range("2001-01-01", "2024-12-31")
WINTER = [0.8] * 6 + [1.0] * 6
SCENARIOS = {
    "drier": {"rain": WINTER},
    "thirsty": {"evaporation": 1.2},
    "paved": {"share": {"times": 1.5}},
    "both": {"rain": 0.9, "share": {"plus": 0.1}},
}
SHARES, LOSS = np.array([0.3, 0.4, 0.5]), 0.05


@ensemble.daily_model(
    parameters={"share": {"typical": 0.4, "limits": (0, 1)}, "loss": {"typical": 0.0}},
    stores={"channel": "water on its way"},
)
def linear(rain, pet, share, loss, channel):
    """Its runoff is a share of the rain, less a share of the pet, on the same day."""
    runoff = share * rain - loss * pet
    return runoff, rain - runoff, 0.0, channel


def weather(days=DAYS):
    """Most rain falls from January to June, and some on every day."""
    rain = 1 + np.random.default_rng(3).gamma(0.3, np.where(days.month <= 6, 20, 4))
    return {"rain": rain.round(1), "pet": np.where(days.month <= 6, 1.0, 3.0)}


def job_on(folder, model, series, **studies):
    record = write_record(folder / "a.csv", **series)
    return leaf_job(model, **studies) | {"catchments": {"a": record}}


@pytest.fixture(scope="module")
def offered():
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(MODELS, "linear", linear)
        yield


@pytest.fixture(scope="module")
def folder(offered, tmp_path_factory):
    folder = tmp_path_factory.mktemp("linear")
    model = {"name": "linear", "parameters": {"share": {"values": SHARES.tolist()}, "loss": LOSS}}
    shared = {"scenarios": SCENARIOS}
    dam = shared | {"kind": "yield", "replicates": 4, "years": 10, "generator": "markov_gamma"}
    lossless = shared | {"inflow": "simulated", "water_year_start": 1}
    lossless["model"] = {"parameters": {"loss": 0}}
    job = job_on(
        folder,
        model,
        weather(),
        run=shared | {"kind": "simulate", "stress_test": {"rain": [0.9, 1]}},
        years=shared | {"kind": "land_use"},
        dam=dam | {"capacities_ml": 3000, "demands_ml": 4000, "keep": "annual_rain"},
        floods=lossless | {"kind": "floods", "durations": 1},
    )
    jobs.run(job, folder / "out")
    return folder / "out"


def stored(folder, study):
    found = storage.open_results(folder)[study].dataset
    return found.isel(catchment=0, reservoir=0, missing_dims="ignore")


@pytest.mark.parametrize("study", ["run", "years"])
def test_a_linear_model_has_its_known_changes_and_elasticities(folder, study):
    found, (rain, pet) = stored(folder, study), weather().values()
    runoff = SHARES * rain.mean() - LOSS * pet.mean()

    def assert_band(name, scenario, members):
        expected = np.quantile(members, [0.05, 0.5, 0.95])
        np.testing.assert_allclose(found[f"{name}_quantiles"].sel(scenario=scenario), expected)

    true_change = -0.2 * rain[DAYS.month <= 6].sum() / rain.sum()
    assert true_change < -0.14  # and not the -0.1 of the twelve factors' mean
    assert found["rain_relative_change"].sel(scenario="drier") == pytest.approx(true_change)
    assert_band("rain_elasticity", "drier", SHARES * rain.mean() / runoff)
    assert_band("evaporation_elasticity", "thirsty", -LOSS * pet.mean() / runoff)
    assert_band("mean_runoff_change", "paved", 0.5 * SHARES * rain.mean() * 365.2425)
    both = (0.9 * (SHARES + 0.1) - SHARES) * rain.mean() / runoff
    assert_band("mean_runoff_relative_change", "both", both)
    without = ["baseline", "thirsty", "paved", "both"]
    assert found["rain_elasticity_quantiles"].sel(scenario=without).isnull().all()
    np.testing.assert_allclose(found["scenario_share"].sel(scenario="both"), SHARES + 0.1)


def test_a_dams_elasticity_uses_the_rain_that_each_member_had(folder):
    found = stored(folder, "dam")
    rain, pet = found["annual_rain"].mean("year").values, found["pet_mean"].values
    np.testing.assert_allclose(found["rain_mean"], rain)
    np.testing.assert_allclose(pet[2], 1.2 * pet[0])
    shares = found["scenario_share"].values
    np.testing.assert_allclose(found["inflow_mean"], 10 * (shares * rain - LOSS * pet))
    elasticity = shares[0] * rain[0] / (shares[0] * rain[0] - LOSS * pet[0])
    band = found["rain_elasticity_quantiles"].sel(scenario="drier")
    np.testing.assert_allclose(band, np.quantile(elasticity, [0.05, 0.5, 0.95]))
    met = found["annual_reliability_at_demand"].squeeze()
    changes = found["annual_reliability_at_demand_change_quantiles"].squeeze()
    expected = (met - met[0]).quantile([0.05, 0.5, 0.95], "member").T
    np.testing.assert_allclose(changes, expected, atol=1e-12)
    assert changes.any()


def test_floods_that_are_in_proportion_change_by_that_share_in_every_resample(folder):
    changes = stored(folder, "floods")["flood_frequency_relative_change_quantiles"].squeeze()
    np.testing.assert_allclose(changes.sel(scenario="paved"), 0.5)
    np.testing.assert_array_equal(changes.sel(scenario=["baseline", "thirsty"]), 0)
    by_set = 0.9 * (SHARES + 0.1) / SHARES - 1
    np.testing.assert_allclose(changes.sel(scenario="both"), by_set[::-1])


def test_answers_and_reports_show_each_change_and_what_its_band_leaves_out(folder):
    said = {name: answer for name, _, answer in answers(Store(folder))}
    for answer in said.values():
        assert "may well lie outside it" in " ".join(answer.notes)
        (table,) = [each for each in answer.others if "change in mean" in each.title]
        assert table.header[-2:] == ["elasticity to rain", "elasticity to evaporation"]
    assert said["floods"].others[0].rows[2][1::3] == ["paved", "+50.0%"]
    assert {"paired_changes", "mean_runoff_stress_test", "runoff"} <= {*figures(folder, "run")}


@pytest.mark.slow
def test_every_study_draws_its_changes(folder):
    for study, key in {
        "years": "paired_changes",
        "dam": "paired_changes",
        "floods": "flood_change",
    }.items():
        assert key in figures(folder, study)


def by_month(factors, days):
    return np.resize(factors, 12)[days.month - 1]


def test_a_scenario_is_a_separate_run_spin_up_and_all_whatever_the_tasks(tmp_path):
    days, change = DAYS[:1461], {"production_capacity": {"times": 3}, "rain": WINTER}
    series, capacities = weather(days), [100.0, 300.0, 900.0]
    model = {"name": "gr4j", "parameters": {"production_capacity": {"values": capacities}}}
    run = {"kind": "simulate", "scenarios": {"x": change | {"evaporation": 1.1}}}
    studies = {"run": run, "plain": {"kind": "simulate"}}
    together = jobs.run(job_on(tmp_path, model, series, **studies))
    apart = jobs.run(job_on(tmp_path, model, series, run=run | {"members_per_task": 2}))
    assert_same_results(together, apart, ["run"])
    changed = {"rain": series["rain"] * by_month(WINTER, days), "pet": series["pet"] * 1.1}
    expected = ensemble.simulate("gr4j", changed, {"production_capacity": 3 * np.array(capacities)})
    np.testing.assert_array_equal(together["run"]["runoff"][0, 1], expected["runoff"])
    np.testing.assert_array_equal(together["run"]["runoff"][:, 0], together["plain"]["runoff"])
    assert "scenario" not in together["plain"].dims


def test_heavy_days_of_a_record_grow_and_its_months_keep_their_rain(offered, tmp_path):
    days, storms = DAYS[:1461], {"warming": 2, "heavy_rain_per_degree": 0.05}
    run = {"kind": "simulate", "scenarios": {"x": storms}}
    job = job_on(tmp_path, {"name": "linear", "parameters": {"share": 1}}, weather(days), run=run)
    rain = pd.DataFrame(jobs.run(job)["run"]["runoff"][0, :, 0].values.T, days)
    months = rain.resample("MS").sum()
    np.testing.assert_allclose(months[1], months[0])
    is_heavy, gain = rain[0] >= rain[0].quantile(0.95), rain[1] / rain[0]
    assert gain[is_heavy].median() == pytest.approx(1.05**2)
    assert gain[~is_heavy].max() <= 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "changes"),
    [
        ("column", {"bare_fraction": 0.6, "layers.0.texture": "clay_loam"}),
        ("column", {"layers.0.thickness": 1.2}),
        ("hillslope", {"bare_fraction": 0.5}),
        ("perched", {"saturated_conductivities.0": 100}),
        ("stanford", {"infiltration_index": 3}),
    ],
)
def test_every_kind_of_model_gives_a_separate_run(name, changes, tmp_path):
    """A column's mesh must suit the bare soil that only the scenario has."""
    series, table = weather(DAYS[:20]), example_model(name).settings.stated()
    keep = ["runoff", "evaporation", *(["head"] if name == "column" else [])]
    run = {"kind": "simulate", "scenarios": {"x": changes | {"rain": 1.5}}, "keep": keep}
    found = jobs.run(job_on(tmp_path, table, series, run=run))["run"].isel(catchment=0, scenario=1)
    alone = {"kind": "simulate", "model": {"parameters": changes}, "keep": keep}
    wetter = series | {"rain": 1.5 * series["rain"]}
    expected = jobs.run(job_on(tmp_path, table, wetter, run=alone))["run"].isel(catchment=0)
    for output in ("runoff", "evaporation"):  # the default mesh is made for the baseline's soil
        np.testing.assert_allclose(found[output].sum(), expected[output].sum(), rtol=5e-3)
    if "layers.0.thickness" in changes:
        assert found["scenario_depth"].max() == pytest.approx(1.2)


@pytest.mark.slow
def test_weather_steps_take_warming_and_a_factor_on_their_own_evaporation(tmp_path):
    days = DAYS[:800]
    series = {"rain": weather(days)["rain"], "temperature": 8 + 10 * np.cos(days.day_of_year / 58)}
    model = {"name": "gr4j", "weather": {"evaporation": "oudin", "snow": "degree_day"}}
    change = {"warming": 2, "evaporation": 1.1, "weather": {"melt_factor": {"times": 2}}}

    def runoff(series, **keys):
        job = job_on(tmp_path, model, series, run={"kind": "simulate", **keys})
        job["catchments"]["a"]["latitude"] = -36
        return jobs.run(job)["run"]["runoff"].squeeze()

    numbers = {"weather": {"evaporation_multiplier": 1.1, "melt_factor": 6}}
    expected = runoff(series | {"temperature": series["temperature"] + 2}, model=numbers)
    np.testing.assert_allclose(runoff(series, scenarios={"x": change})[1], expected, rtol=1e-9)


@pytest.mark.slow
def test_a_dam_of_two_catchments_with_a_sample_changes_both_whatever_the_tasks():
    def run(**keys):
        fit = {"kind": "uncertainty", "method": "glue", "members": 256, "period": [1960, 1969]}
        dam = {"kind": "yield", "parameters_from": {"study": "fit", "members": 3}}
        dam |= {"capacities_ml": 5e5, "reliabilities": 0.9, "replicates": 4, "years": 20}
        dam["reservoir"] = {"inflow_from": ["leaf", "twin"]}
        dam["scenarios"] = {"x": {"production_capacity": {"times": 0.5}, "rain": 1.1}}
        job = leaf_job(fit=fit, dam=dam | keys)
        job["catchments"]["twin"] = job["catchments"]["leaf"]
        return jobs.run(job)

    assert_same_results(together := run(), run(members_per_task=5), ["dam"])
    low, median, high = together["dam"]["annual_yield_relative_change_quantiles"][0, 1].squeeze()
    assert 0 < low < median < high


def test_land_use_resumes_part_way(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoints, "_WORK_FOR_EACH_SAVE", 0)
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", 100)
    study = {"kind": "land_use", "scenarios": {"x": {"time_base": 3}}, "warm_up_days": 10}
    job = job_on(tmp_path, "gr4j", weather(DAYS[:800]), change=study)
    expected, tiles = jobs.run(job), []

    def counted(*arguments, real=Simulation.run):
        tiles.append(1)
        if len(tiles) == 6:
            raise MemoryError
        return real(*arguments)

    monkeypatch.setattr(Simulation, "run", counted)
    with pytest.raises(RuntimeError):
        jobs.run(job, tmp_path / "out")
    assert_same_results(expected, jobs.run(job, tmp_path / "out"), ["change"])
    assert len(tiles) == 9  # the eight, and the one that failed


ZONED = {"name": "gr4j", "weather": {"rain_multiplier": 1.1}}
DAM = {"kind": "yield", "inflow": "simulated", "capacities_ml": 10, "demands_ml": 10}


@pytest.mark.parametrize(
    ("model", "keys", "change", "message"),
    [
        ("gr4j", {}, {"rian": 0.9}, "x.rian: .*did you mean 'rain'"),
        ("gr4j", DAM, {"time_bsae": 2}, "x.time_bsae: .*did you mean 'time_base'"),
        ("gr4j", {}, {"rain": {"times": 0.9}}, "x.rain: .*as rain = 0.9"),
        (ZONED, {}, {"rain_multiplier": 2}, "whole path .*'weather.rain_multiplier'"),
        ("gr4j", {}, {"rain": 1}, "x: this changes nothing"),
        ("gr4j", {}, {"warming": 2}, "x.warming: this has no effect"),
        ("gr4j", {}, {"heavy_rain_per_degree": 0.07}, "needs some warming"),
        ("column", {}, {"minimum_head": -50}, "x.minimum_head: this has no effect"),
        ("gr4j", DAM, {"start": {"routing": 5}}, "x.start.routing: .*forgotten"),
        ("gr4j", {"keep": "end_state"}, {"rain": 0.9}, "keep: .*no scenarios"),
    ],
)
def test_bad_scenarios_are_refused(model, keys, change, message, tmp_path):
    study = {"kind": "simulate", "scenarios": {"x": change}} | keys
    with pytest.raises(ValueError, match=message):
        plan_job(job_on(tmp_path, model, weather(DAYS[:30]), study=study))


def test_a_name_that_is_both_a_parameter_and_a_change_of_climate_is_refused(tmp_path, monkeypatch):
    @ensemble.daily_model(parameters={"warming": {"typical": 1}}, stores={"soil": "soil water"})
    def warm(rain, pet, warming, soil):
        """It passes the rain on."""
        return rain, 0.0, 0.0, soil

    monkeypatch.setitem(MODELS, "warm", warm)
    study = {"kind": "simulate", "scenarios": {"x": {"warming": 2}}}
    with pytest.raises(ValueError, match=r"x.warming: this is both .*rename"):
        plan_job(job_on(tmp_path, "warm", weather(DAYS[:30]), study=study))


def test_a_start_that_leaves_a_transient_is_warned_of(tmp_path):
    study = {"kind": "simulate", "scenarios": {"x": {"rain": 0.9}}}
    job = job_on(
        tmp_path, "gr4j", weather(DAYS[:400]), cold=study | {"warm_up_days": 0}, spun=study
    )
    (warning,) = plan_job(job).warnings
    assert "cold" in warning
    assert "as they adjust" in warning
