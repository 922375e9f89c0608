"""Workers, schedulers, disks and searches that die part way."""

import json

import numpy as np
import pytest
from support import campaign
from support.jobs import TYPICAL, assert_same_results, leaf_job, write_job, write_record
from support.models.daily import weather

from gilgai import jobs, storage
from gilgai.ensemble.core import checkpoints
from gilgai.ensemble.models import example_model
from gilgai.ensemble.running import members
from gilgai.ensemble.running.simulation import Simulation
from gilgai.jobs.execution.clusters import local
from gilgai.jobs.execution.verifying import verify
from gilgai.storage.store.store import Store

YEARS = {"period": [1960, 1961]}
QUICK_FAULTS = ("kill_the_driver", "fill_the_disk", "read_beside_a_writer")
KILLER = """
import os
from gilgai.ensemble.studies.reservoir_yield.study import ReservoirYield as Study

def deadly(study, task, real=Study.run):
    if (task.site.record.name, task.members.start) == ("leaf", 2):
        os._exit(1)
    real(study, task)

Study.run = deadly
"""


@pytest.mark.slow
def test_a_task_that_kills_its_workers_is_recorded_and_the_rest_finish(
    gilgai, tmp_path, monkeypatch
):
    dam = {"kind": "yield", "replicates": 8, "years": 5, "members_per_task": 2}
    job = leaf_job(
        TYPICAL, dam=dam | {"capacities_ml": 2e5, "reliabilities": 1}, run={"kind": "simulate"}
    )
    job["catchments"]["twin"] = job["catchments"]["leaf"]
    run = "run", write_job(tmp_path, job), "--out", tmp_path / "out"
    expected = jobs.run(job, tmp_path / "expected")
    with monkeypatch.context() as patch:
        patch.setattr(local, "_WORKER_PRELOAD", KILLER)
        status, _, errors = gilgai(*run, "--workers", 2)
    assert status == 1
    assert "members 2 to 3 of 'leaf' killed every worker" in errors
    results = storage.open_results(tmp_path / "out")
    assert results["dam"]["status"][:, 0].values.tolist() == [[1, 1, 6, 6, 1, 1, 1, 1], [1] * 8]
    assert len(json.loads(results["dam"].attrs["failed_tasks"])) == 1
    quantiles = results["dam"]["annual_yield_quantiles"]
    assert np.isnan(quantiles[0]).all()
    assert np.isfinite(quantiles[1]).all()
    assert_same_results(expected, results, ["run"])

    assert gilgai(*run)[0] == 0
    results = storage.open_results(tmp_path / "out")
    assert results["dam"].attrs["failed_tasks"] == "[]"
    assert_same_results(expected, results, job["studies"])


@pytest.fixture
def eager(monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoints, "_WORK_FOR_EACH_SAVE", 0)


@pytest.mark.parametrize("model", ["gr4j", "column", "hillslope", "perched"])
def test_a_long_run_resumes_part_way(model, eager, tmp_path, monkeypatch):
    table = example_model(model).settings.stated() | {"weather": {"rain_multiplier": 1.1}}
    study = {"kind": "simulate", "period": ["1960-01-01", "1960-03-10"]}
    job = leaf_job(table, run=study | {"keep": ["runoff", "monthly_runoff", "storage"]})
    job["catchments"] = {
        "a": write_record(
            tmp_path / "a.csv", "1960-01-01", flow=np.arange(70.0), **weather("wet", 70)
        )
    }
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", 9)
    monkeypatch.setattr("gilgai.storage.store.arrays._CHUNK_VALUES", 20)
    expected, tiles, limit = jobs.run(job, tmp_path / "expected"), [], 5

    def counted(*arguments, real=Simulation.run):
        tiles.append(1)
        if len(tiles) > limit:
            raise MemoryError
        return real(*arguments)

    monkeypatch.setattr(Simulation, "run", counted)
    with pytest.raises(RuntimeError, match="MemoryError"):
        jobs.run(job, tmp_path / "out")
    tiles, limit = [], 100
    assert_same_results(expected, jobs.run(job, tmp_path / "out"), ["run"])
    assert len(tiles) == 3
    assert verify(Store(tmp_path / "out")).checked == verify(Store(tmp_path / "expected")).checked


@pytest.mark.parametrize("checkpoint", ["whole", "cut short"])
def test_a_search_resumes_from_its_checkpoint(checkpoint, eager, tmp_path, monkeypatch):
    job = leaf_job(
        fit={"kind": "calibrate", "method": "differential_evolution", "max_generations": 20} | YEARS
    )
    expected, calls, limit = jobs.run(job, tmp_path / "expected"), [], 15

    def counted(run, values, real=members.RecordedRun.summarise):
        calls.append(1)
        if len(calls) > limit:
            raise MemoryError
        return real(run, values)

    monkeypatch.setattr(members.RecordedRun, "summarise", counted)
    with pytest.raises(RuntimeError, match="MemoryError"):
        jobs.run(job, tmp_path / "out")
    saved = tmp_path / "out/ledger/fit/checkpoints/0"
    if checkpoint == "cut short":
        saved.write_bytes(saved.read_bytes()[:-99])
    calls, limit = [], 100
    assert_same_results(expected, jobs.run(job, tmp_path / "out"), ["fit"])
    assert len(calls) == 22 - 15 * (checkpoint == "whole")
    assert not saved.exists()


@pytest.mark.parametrize(
    "seed",
    [
        pytest.param(seed, id=name, marks=[] if name in QUICK_FAULTS else pytest.mark.slow)
        for seed, name in enumerate(campaign.FAULTS)
    ],
)
def test_a_few_trials_of_the_campaign(seed, tmp_path):
    campaign.trial(seed, tmp_path)
