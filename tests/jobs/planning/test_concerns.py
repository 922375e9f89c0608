"""A poor fit reaches all that is built on it, and a hopeless one is refused."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.jobs import LEAF, leaf_job, write_job
from support.queues import own_queue

from gilgai import jobs, storage
from gilgai.ensemble.studies import build_study
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

FIT = {"kind": "calibrate", "max_generations": 20, "members": 16, "warm_up_days": 180}
SPLIT = {"period": [1957, 1960], "validation_period": [1961, 1962]}
RUN = {"kind": "simulate", "period": [1957, 1958]}
SCALES = {"good": 1, "poor": 0.6, "hopeless": 0.25}  # of the gauge's flow in the validation period


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("concerns")
    days = pd.read_csv(LEAF["file"], nrows=2191)
    for name, scale in SCALES.items():
        flow = days["Qo"].where(days["Date"] < "1961", days["Qo"] * scale)
        days.assign(Qo=flow).to_csv(folder / f"{name}.csv", index=False)
    return folder


def job_on(folder, names, **studies):
    catchments = {name: LEAF | {"file": str(folder / f"{name}.csv")} for name in names}
    return leaf_job(**studies) | {"catchments": catchments}


@pytest.fixture(scope="module")
def fitted(folder):
    refit = FIT | {"parameters_from": "fit", "period": [1957, 1960]}
    job = job_on(
        folder,
        SCALES,
        fit=FIT | SPLIT,
        run=RUN | {"parameters_from": "fit"},
        refit=refit | {"model": {"parameters": {"time_base": {"uniform": [2, 5]}}}},
        rerun=RUN | {"parameters_from": "refit"},
        checks={"kind": "diagnose", "parameters_from": "fit", "checks": ["mass_curves"]},
    )
    with pytest.raises(ValueError, match="study 'run' is refused") as refusal:
        jobs.run(job, folder / "fitted.zarr")
    return str(refusal.value)


def warnings_in(store):
    return {name: answer.warnings for name, _, answer in answers(Store(store))}


def test_only_what_relies_on_a_hopeless_fit_is_refused(folder, fitted):
    assert fitted.count("is refused") == 1
    for text in ("'hopeless'", "study 'fit'", "worse than the mean flow", "try another model"):
        assert text in fitted
    results = storage.open_results(folder / "fitted.zarr")
    scores = results["fit"]["validation_kge"][:, 0].values
    assert scores[0] > 0.5 > scores[1] > -0.41 > scores[2]
    assert results["run"]["status"].values.ravel().tolist() == [1, 1, 0]
    for name in ("refit", "rerun", "checks"):
        assert results[name].attrs["tasks_done"] == results[name].attrs["tasks_total"]


def test_a_failed_validation_leads_the_warnings_down_the_chain(gilgai, folder, fitted, tmp_path):
    warnings = warnings_in(folder / "fitted.zarr")
    assert warnings["fit"][0].startswith("hopeless: the model fails its validation")
    for name in ("refit", "rerun", "checks"):
        assert "in study 'fit', the model fails its validation" in warnings[name][0], name
    assert any(line.startswith("poor: in study 'fit'") for line in warnings["run"])
    assert not any(line.startswith(("good: in", "hopeless: in")) for line in warnings["run"])

    export = "export", folder / "fitted.zarr", "--study", "rerun", "--out", tmp_path / "run.nc"
    assert "fails its validation" in gilgai(*export)[2]
    assert json.loads(xr.load_dataset(tmp_path / "run.nc").attrs["warnings"]) == warnings["rerun"]


def test_concerns_cross_any_number_of_stores(gilgai, folder, fitted, tmp_path):
    source = {"store": str(folder / "fitted.zarr"), "study": "fit"}
    refit = FIT | {"parameters_from": source, "period": [1957, 1960]}
    refit["model"] = {"parameters": {"time_base": {"uniform": [2, 5]}}}
    jobs.run(job_on(folder, ["good", "poor"], refit=refit), tmp_path / "second.zarr")

    source = {"store": "second.zarr", "study": "refit"}
    job = write_job(tmp_path, job_on(folder, ["poor"], run=RUN | {"parameters_from": source}))
    status, printed, _ = gilgai("run", job, "--out", tmp_path / "third.zarr")
    warning = "poor: in study 'fit' of fitted.zarr, the model fails its validation"
    assert (status, f"warning: {warning}" in printed) == (0, True)
    assert warnings_in(tmp_path / "third.zarr")["run"][0].startswith(warning)
    assert gilgai("report", tmp_path / "third.zarr")[0] == 0
    assert "fails its validation" in (tmp_path / "third.html").read_text()


def test_a_hopeless_fit_in_another_store_is_refused_before_work(gilgai, folder, fitted, tmp_path):
    run = RUN | {"parameters_from": {"store": str(folder / "fitted.zarr"), "study": "fit"}}
    job = write_job(tmp_path, job_on(folder, SCALES, run=run))
    status, _, errors = gilgai("run", job, "--out", tmp_path / "out")
    assert (status, "worse than the mean flow" in errors) == (2, True)
    assert not (tmp_path / "out").exists()

    listed = {"all": {"pattern": str(folder / "*.csv"), "units": {"flow": "mm"}}}
    plan = plan_job(leaf_job(run=run) | {"catchments": listed})
    assert plan.studies["run"].recipe.catchments == ["good", "poor"]
    assert "worse than the mean flow" in plan.left_out["hopeless"]["run"]


@pytest.mark.slow
def test_the_queue_refuses_it_too_and_carries_the_chain(
    gilgai, folder, fitted, tmp_path, monkeypatch
):
    source = {"store": str(folder / "fitted.zarr"), "study": "refit"}
    studies = {"fit": FIT | SPLIT, "run": RUN | {"parameters_from": "fit"}}
    job = job_on(folder, ["hopeless"], **studies, copy=RUN | {"parameters_from": source})
    with own_queue(tmp_path / "home") as home:
        monkeypatch.setenv("GILGAI_HOME", str(home))
        job_id = gilgai("submit", write_job(tmp_path, job), "--out", tmp_path / "out")[1].strip()
        status, _, errors = gilgai("wait", job_id)
        log = gilgai("logs", job_id)[1]
    assert (status, "worse than the mean flow" in errors) == (2, True), errors
    assert ("Traceback" in log, "resume" in log + errors) == (False, False)
    assert "in study 'fit' of fitted.zarr" in warnings_in(tmp_path / "out")["copy"][0]


def calibration(kge=0.8, bias=0.0, status=1, volumes=(1, 1, 1, 1), **others):
    """`volumes` are the simulated and then the observed, of each period."""
    scores = {"kge": kge, "bias": bias, "status": status} | others
    series = {"best_runoff": volumes[:2], "observed_flow": volumes[2:], "scored_in": (1, 2)}
    variables = {
        name: (("catchment", "fold" if name.startswith("fold") else "member"), np.atleast_2d(value))
        for name, value in scores.items()
    }
    variables |= {name: (("catchment", "time"), [list(v)]) for name, v in series.items()}
    return xr.Dataset(variables, {"catchment": ["creek"]})


def validated(kge=0.8, bias=0.0):
    return {"validation_kge": kge, "validation_bias": bias}


@pytest.mark.parametrize(
    ("scores", "graves"),
    [
        ({}, []),
        ({"kge": np.nan, "bias": np.nan}, []),  # no flow was observed
        ({"kge": 0.49}, [False]),
        ({"kge": -0.4}, [False]),
        ({"kge": -0.42}, [True]),
        ({"kge": -0.42, **validated()}, [False]),
        (validated(kge=-0.25), [False]),
        (validated(kge=-0.42), [True]),
        ({"bias": 0.11}, [False]),
        ({"bias": 0.99}, [False]),
        ({"bias": 1.01}, [True]),
        ({"bias": -0.49}, [False]),
        ({"bias": -0.51}, [True]),
        (validated(bias=0.15), []),
        ({**validated(bias=1.2), "volumes": (100, 22, 100, 10)}, [False]),
        ({**validated(bias=-0.9), "volumes": (100, 100, 100, 1000)}, [True, False]),
        ({"fold_kge": [0.7, 0.8, -9], "fold_bias": [0, 0, 9]}, []),
        ({"fold_kge": [0.7, -1, -9], "fold_bias": [0, 0, 9]}, [True]),
        ({"kge": np.nan, "bias": np.nan, "status": 3}, [True]),
    ],
)
def test_how_a_calibration_is_judged(scores, graves):
    concerns = build_study({"kind": "calibrate"}).offer.concerns(calibration(**scores))
    assert [concern.grave for concern in concerns] == graves


def test_an_ungauged_catchment_is_judged_by_the_others_left_out():
    study = build_study({"kind": "regionalise", "attributes": ["slope"]})
    results = xr.Dataset(
        {
            "kge": (("catchment", "member"), [[0.8], [0.2], [0.9], [np.nan]]),
            "bias": (("catchment", "member"), [[0], [0], [0], [np.nan]]),
            "leave_one_out_kge": ("catchment", [-0.3, -0.7, -0.5, np.nan]),
            "leave_one_out_bias": ("catchment", [0, 0, 0, np.nan]),
        },
        {"catchment": ["good", "poor", "fine", "ungauged"]},
    )
    found = [(concern.catchment, concern.grave) for concern in study.offer.concerns(results)]
    assert found == [("ungauged", True), ("poor", False)]
    assert study.keys.needs().examines_fit
