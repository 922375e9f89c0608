"""Calibrations whose right answers are known."""

import numpy as np
import pytest
from support.jobs import leaf_job, write_job, write_record
from support.models.daily import weather

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.models import example_model

TRUTH = {
    "production_capacity": 420,
    "exchange_coefficient": -1.5,
    "routing_capacity": 55,
    "time_base": 2.6,
}
WEATHER = weather("wet", 1461)
RUN = ensemble.simulate("gr4j", WEATHER, TRUTH, keep=["runoff", "storage"]).squeeze("member")
FLOW = RUN["runoff"].values


def calibrate(folder, model="gr4j", columns=None, **studies):
    job = leaf_job(model, **{n: {"kind": "calibrate", **keys} for n, keys in studies.items()})
    columns = WEATHER | (columns or {"flow": FLOW})
    job["catchments"] = {"creek": write_record(folder / "creek.csv", **columns) | {"elevation": 0}}
    return jobs.run(job, folder / "out")


def best(study):
    return study.dataset.isel(catchment=0, member=0)


def answer(gilgai, folder):
    assert gilgai("report", folder / "out")[0] == 0
    return (folder / "out.html").read_text()


@pytest.mark.parametrize(
    "keys",
    [
        {"method": "cma_es", "objective": "kge_prime", "restarts": 3},
        {"method": "sce_ua", "objective": {"nse": 2, "nse_log": 1}},
        {"objective": "squared_error", "validation": "dry_to_wet", "restarts": 2},
    ],
    ids=str,
)
def test_the_truth_is_recovered(keys, tmp_path):
    found = best(calibrate(tmp_path, fit=keys)["fit"])
    assert {name: float(found[name]) for name in TRUTH} == pytest.approx(TRUTH, rel=0.02)
    assert (np.diff(found["history_loss"]) <= 0).all()
    assert found["history_loss"].min() == pytest.approx(found["loss"])


def test_schemes_hold_out_what_they_say(tmp_path, gilgai):
    quick, flow = {"max_generations": 3, "members": 16}, FLOW.copy()
    flow[100:131] = np.nan
    schemes = ("split_sample", "dry_to_wet", "wet_to_dry", "k_fold")
    studies = {scheme: quick | {"validation": scheme} for scheme in schemes}
    results = calibrate(tmp_path, columns={"flow": flow}, **studies)
    for scheme in schemes[:3]:
        found = best(results[scheme])
        for flag, prefix in enumerate(["", "validation_"], start=1):
            error = (found["best_runoff"] - flow)[found["scored_in"].values == flag]
            assert found[f"{prefix}rmse"] == pytest.approx(np.sqrt((error**2).mean()))
            assert found[f"{prefix}scored_steps"] == error.count()
    assert best(results["split_sample"])["scored_steps"] == (1461 - 31) / 2
    annual = results["inputs/creek"]["rain"].groupby("time.year").sum()
    for scheme, flags in (("dry_to_wet", [1, 1, 2, 2]), ("wet_to_dry", [2, 1, 1, 1])):
        use = best(results[scheme])["scored_in"].groupby("time.year").mean()
        assert use.sortby(annual).values.tolist() == flags

    folds, seen = best(results["k_fold"]), np.flatnonzero(~np.isnan(flow))
    values = dict(zip(folds["parameter"].values, folds["fold_parameters"].values.T, strict=True))
    errors = ensemble.simulate("gr4j", WEATHER, values)["runoff"].values - flow
    expected = [np.sqrt(np.mean(errors[n, part] ** 2)) for n, part in enumerate(np.split(seen, 5))]
    np.testing.assert_allclose(folds["fold_rmse"], expected)
    assert "mean of 5 held-out folds" in answer(gilgai, tmp_path)


def test_bounds_idle_parameters_and_fronts_are_reported(tmp_path, gilgai):
    def only(**free):
        return {"model": {"parameters": TRUTH | free}, "restarts": 4, "members": 16}

    idle = {
        "name": "gr4j",
        "parameters": TRUTH,
        "weather": {"rain_gradient": {"uniform": [0, 0.01]}, "elevation": 0},  # as the gauge's
    }
    results = calibrate(
        tmp_path,
        narrow=only(time_base={"uniform": [1, 2]}) | {"objective": "nse"},
        idle={"model": idle, "restarts": 6, "members": 16, "max_generations": 2},
        trade={"model": {"name": "awbm"}, "method": "pareto", "objective": ["nse", "nse_log"]}
        | {"max_generations": 40},
    )
    page = answer(gilgai, tmp_path)
    for text in ("time_base ended at its upper", "all 4 restarts found", "is not unique"):
        assert page.count(text) >= 1, text
    trade = results["trade"].dataset.isel(catchment=0)
    front = trade.isel(member=trade["on_front"].values == 1).sortby("nse")
    assert front.sizes["member"] > 10
    assert (np.diff(front["nse_log"]) <= 0).all()
    assert "Pareto front" in page


def test_soil_water_as_the_only_target(tmp_path, gilgai):
    readings = np.where(np.arange(1461) % 7 == 3, RUN["storage"], np.nan)
    model = {"name": "gr4j", "parameters": TRUTH | {"production_capacity": {"uniform": [99, 999]}}}
    fit = {"objective": "soil_water_rmse", "members": 16}
    found = best(calibrate(tmp_path, model, {"soil_water": readings}, fit=fit)["fit"])
    assert found["production_capacity"] == pytest.approx(420, rel=1e-4)
    assert found["scored_steps"] == 209
    np.testing.assert_allclose(found["best_soil_water"], RUN["storage"], rtol=1e-4)
    assert "soil water" in answer(gilgai, tmp_path)


@pytest.mark.parametrize(
    ("model", "state", "probe", "place"),
    [
        ({"name": "perched"}, "water_table_depth", {"index": 2}, {"segment": 2}),
        ({"name": "column"}, "water_content", {"depth": 0.33}, {"depth": 0.33}),
    ],
)
def test_a_state_is_compared_at_its_place(model, state, probe, place, tmp_path):
    forcing = weather("wet", 20)
    profile = ensemble.simulate(model, forcing, keep=[state])[state][0]
    truth = profile.interp(place) if "depth" in place else profile.isel(place)
    study = {"kind": "simulate", "scores": [f"{state}_rmse"], "targets": {state: probe}}
    job = leaf_job(model, run=study)
    job["catchments"] = {
        "a": write_record(tmp_path / "a.csv", **forcing, **{state: truth.values + 0.01})
    }
    assert jobs.run(job, tmp_path / "out")["run"][f"{state}_rmse"].item() == pytest.approx(0.01)


def test_units_of_states(tmp_path):
    headers = "date,soil water (cm),water table depth (cm),water content (%)"
    (tmp_path / "a.csv").write_text(f"{headers}\n2001-01-01,20,-3,31\n2001-01-02,,40,\n")
    first = storage.read_record(tmp_path / "a.csv").isel(time=0)
    expected = {"soil_water": 200, "water_table_depth": -0.03, "water_content": 0.31}
    assert {name: float(first[name]) for name in expected} == pytest.approx(expected)


def test_storms_start_apart_and_are_graded(tmp_path):
    rain = np.where(np.arange(96) % 48 < 8, 5.0, 0)
    forcing = {"rain": rain, "pet": 0 * rain}
    record = storage.read_record(write_record(tmp_path / "a.csv", step="1h", **forcing)["file"])
    storms, flow = [], []
    for first, lower in ((0, 60), (48, 250)):
        part = record.isel(time=slice(first, first + 48))
        truth = {"name": "stanford", "start": {"lower_zone": lower}}
        flow += [*ensemble.simulate(truth, part, {"infiltration_index": 40})["runoff"][0].values]
        period = [str(time)[:16] for time in part["time"].values[[0, -1]]]
        storms.append({"period": period, "start": truth["start"], "validation": first > 0})
    about = example_model("stanford").parameters
    fixed = {name: p.typical for name, p in about.items() if p.search}
    model = {"name": "stanford", "parameters": fixed | {"infiltration_index": {"uniform": [9, 99]}}}
    fit = {"kind": "calibrate", "objective": "rmse", "storms": storms, "members": 16}
    job = leaf_job(model, fit=fit)
    job["catchments"] = {"a": write_record(tmp_path / "a.csv", step="1h", flow=flow, **forcing)}
    found = best(jobs.run(job, tmp_path / "out")["fit"])
    assert found["infiltration_index"] == pytest.approx(40, rel=1e-3)
    assert (found["scored_steps"], found["validation_scored_steps"]) == (48, 48)
    assert found["storm_grade"].values.tolist() == [0, 0]


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"objective": ["nse", "kge"]}, "pareto"),
        ({"method": "pareto"}, "two or more"),
        ({"objective": {"nse": -1}}, "objective.nse: give a weight above zero"),
        ({"objective": "kge_primed"}, "did you mean 'kge_prime'"),
        ({"objective": "soil_water_rmse"}, "no soil_water column"),
        ({"folds": 3}, "k_fold"),
        ({"validation": "dry_to_wet", "period": [1960, 1960]}, "at least 2"),
        ({"validation": "k_fold", "validation_period": [1960, 1961]}, "not both"),
        ({"period": [1900, 1901]}, "no record then"),
        ({"period": ["1960-01-02 09:00", "1960-01-01"]}, "earlier date first"),
        ({"model": {"parameters": {"time_base": {"uniform": [3, 1]}}}}, "must increase"),
        ({"model": {"parameters": {"time_base": {"uniform": [-3, 1]}}}}, "out of range"),
    ],
)
def test_refusals(keys, message, gilgai, tmp_path):
    job = write_job(tmp_path, leaf_job(fit={"kind": "calibrate", **keys}))
    status, _, errors = gilgai("run", job, "--out", tmp_path / "out")
    assert (status, message in errors, (tmp_path / "out").exists()) == (2, True, False), errors


def test_a_record_of_a_few_floods_is_searched_by_evolution(tmp_path):
    dry = {**WEATHER, "rain": 0.45 * WEATHER["rain"]}
    dry["rain"][[500, 1100]] = 160, 110
    truth = TRUTH | {"exchange_coefficient": -8, "routing_capacity": 30, "time_base": 1.3}
    flow = ensemble.simulate("gr4j", dry, truth)["runoff"].values.ravel()
    results = calibrate(tmp_path, columns=dry | {"flow": flow}, fit={})
    assert best(results["fit"])["kge"] > 0.999
    assert best(results["fit"])["generations"] > 30
