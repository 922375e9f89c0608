"""What a store knows of how its studies were made, as defaults, keys and methods change."""

import json
import shutil
import tomllib

import pydantic
import pytest
from support.jobs import EXAMPLES, leaf_job, snapshot, write_job
from support.queues import no_runner, own_queue

from gilgai import jobs
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study, restored_study
from gilgai.ensemble.studies.calibrate.study import Calibrate
from gilgai.ensemble.studies.reservoir_yield.study import ReservoirYield
from gilgai.ensemble.studies.sweep import Sweep
from gilgai.jobs.errors import RunError
from gilgai.jobs.execution import on_worker, tasks
from gilgai.jobs.planning.corrections import corrections_since
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.spec.files import Beside
from gilgai.jobs.spec.projections import with_projections
from gilgai.storage.store.store import Store

YEARS = {"period": [1960, 1962]}
JOB = leaf_job(
    fit={"kind": "calibrate", "max_generations": 5, **YEARS},
    refit={"kind": "calibrate", "parameters_from": "fit", "max_generations": 5, **YEARS}
    | {"model": {"parameters": {"time_base": {"uniform": [2, 4]}}}},
    run={"kind": "simulate", "parameters_from": "fit", **YEARS},
    sweep={"kind": "sweep", "members": 6, "members_per_task": 3, **YEARS},
)
WHY = "the search no longer stops early"


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    jobs.run(JOB, folder := tmp_path_factory.mktemp("whole"))
    return folder


@pytest.fixture
def store(original, tmp_path):
    return shutil.copytree(original, tmp_path / "out")


@pytest.fixture
def correct(monkeypatch):
    """Stand in for a later release, in which a kind of study has been corrected."""

    def call(kind):
        monkeypatch.setattr(kind, "revision", kind.revision + 1)
        monkeypatch.setattr(kind, "corrections", {**kind.corrections, kind.revision: WHY})

    return call


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_resolved_settings_give_back_the_same_study_and_model(path):
    job = tomllib.loads(path.read_text())
    for table in job["studies"].values():
        built, _ = with_projections(build_study(table), Beside(EXAMPLES))
        study = built.keys
        keys = json.loads(json.dumps(study.stored_keys()))
        restored = type(study).restored(keys)
        assert restored.stored_keys() == keys
        assert [s.name for s in restored_study(keys).stages] == [
            s.name for s in build_study(table).stages
        ]
        for key in study.model_fields_set & keys.keys() - {"objective"}:
            kept = "projected" if key == "projections" else key  # the changes, and not their file
            assert getattr(restored, kept) == getattr(study, kept), key
    for table in (job.get("model"), *(study.get("model") for study in job["studies"].values())):
        if table and table.get("name") and (table is job.get("model") or "model" not in job):
            model = build_model(table)
            again = build_model(model.settings.model_dump(mode="json"))
            assert (again.given, again.settings.stated()) == (model.given, model.settings.stated())


def test_a_changed_default_does_not_misdescribe_a_store(gilgai, store, tmp_path, monkeypatch):
    stored = json.loads(Store(store).attributes("sweep")["recipe"])
    assert (stored["settings"]["sampler"], stored["model"]["weather"]) == ("sobol", None)
    later = pydantic.create_model("Later", __base__=Sweep.keys_type, sampler=(str, "random"))
    monkeypatch.setattr(Sweep, "keys_type", later)
    assert Recipe.from_json(json.dumps(stored)).study.keys.sampler == "sobol"
    status, _, errors = gilgai("run", write_job(tmp_path, JOB), "--out", store)
    assert (status, "study 'sweep' differs in sampler" in errors) == (2, True), errors


def test_a_new_key_outdates_nothing_until_it_is_used(gilgai, store, tmp_path, monkeypatch):
    later = pydantic.create_model("Later", __base__=Calibrate.keys_type, patience=(int, 7))
    monkeypatch.setattr(Calibrate, "keys_type", later)
    status, _, errors = gilgai("run", write_job(tmp_path, JOB), "--out", store)
    assert (status, errors.count("already done")) == (0, 4), errors

    job = JOB | {"studies": JOB["studies"] | {"fit": JOB["studies"]["fit"] | {"patience": 8}}}
    status, _, errors = gilgai("run", write_job(tmp_path, job), "--out", store)
    assert (status, "'fit' differs in patience" in errors) == (2, True)
    assert errors.rstrip().endswith("results of: fit, refit, run")


@pytest.mark.parametrize("is_finished", [True, False])
def test_a_corrected_study_is_neither_completed_nor_built_on(
    gilgai, store, tmp_path, correct, is_finished
):
    if not is_finished:
        (store / "ledger/fit/c/0").unlink()
    correct(Calibrate)
    before, run = snapshot(store), ("run", write_job(tmp_path, JOB), "--out", store)
    status, _, errors = gilgai(*run)
    assert (status, WHY in errors, "'run' is built on 'fit'" in errors) == (2, True, True), errors
    assert errors.rstrip().endswith("--overwrite to discard the stored results of: fit, refit, run")
    status, _, errors = gilgai("submit", *run[1:])
    assert (status, WHY in errors) == (2, True)
    assert gilgai("report", store)[0] == 0
    assert WHY in store.with_suffix(".html").read_text()
    assert snapshot(store) == before

    status, _, errors = gilgai(*run, "--overwrite")
    assert (status, errors.count("already done"), WHY in errors) == (0, 1, False), errors


def test_a_corrected_study_in_another_store_is_refused(gilgai, store, tmp_path, correct):
    job = leaf_job(run={"kind": "simulate", "parameters_from": {"store": "out", "study": "refit"}})
    check = "check", write_job(tmp_path, job), "--quick"
    assert gilgai(*check)[0] == 0
    correct(Calibrate)
    status, _, errors = gilgai(*check)
    assert (status, WHY in errors, "--overwrite" in errors) == (2, True, True), errors


def test_repair_does_not_mix_methods(gilgai, store, correct):
    for name in ("sweep", "run"):
        (store / f"{name}/kge/c/0/0").write_bytes(b"spoilt")
    correct(Calibrate)
    before = snapshot(store / "sweep"), snapshot(store / "run")
    status, _, errors = gilgai("verify", store, "--repair")
    assert (status, WHY in errors, "--overwrite" in errors) == (2, True, True), errors
    assert (snapshot(store / "sweep"), snapshot(store / "run")) == before


def test_a_worker_of_another_version_does_no_task(store, correct):
    about, release = Store(store).attributes("sweep"), on_worker.release.__wrapped__()
    correct(Sweep)
    with pytest.raises(RunError, match=WHY):
        tasks.run_task(str(store), "sweep", (about["fingerprint"], about["members_per_task"]), 0)
    assert on_worker.release.__wrapped__() != release


def test_a_sensitivity_is_corrected_with_the_yield_that_it_runs(correct):
    dam = {"capacities_ml": 2e5, "reliabilities": 0.9, "inflow": "simulated"}
    screen = {"kind": "sensitivity", "method": "morris"}
    plan = plan_job(leaf_job(kge=screen, dam=screen | {"objective": {"yield": dam}}))
    correct(ReservoirYield)
    assert [corrections_since(study.recipe) for study in plan.studies.values()] == [[], [WHY]]


@pytest.mark.slow
def test_a_job_queued_before_an_upgrade_is_refused(gilgai, store, tmp_path, monkeypatch):
    with own_queue(tmp_path / "home") as home:
        monkeypatch.setenv("GILGAI_HOME", str(home))
        with no_runner(home):
            job_id = gilgai("submit", write_job(tmp_path, JOB), "--out", store)[1].strip()
            about = store / "sweep/zarr.json"
            about.write_text(about.read_text().replace(r"\"study\": 1", r"\"study\": 0"))
        status, _, errors = gilgai("wait", job_id)
    assert (status, "has since been corrected" in errors) == (2, True), errors
