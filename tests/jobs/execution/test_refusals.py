"""What only the work can show to be wrong with a job."""

import json
import re

import pandas as pd
import pytest
from support.jobs import leaf_job, write_job

from gilgai import jobs, storage
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.studies.calibrate.study import Calibrate
from gilgai.jobs.execution.clusters import local

YEARS = {"period": [1960, 1962]}
REFUSER = """
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.studies.calibrate.study import Calibrate

def refusing(study, task, evaluate, real=Calibrate.run):
    if task.site.record.name == "leaf":
        raise SettingsError("no water here; check the units", "model")
    return real(study, task, evaluate)
"""


@pytest.fixture
def job():
    job = leaf_job(
        fit={"kind": "calibrate", "max_generations": 5, **YEARS},
        run={"kind": "simulate", "parameters_from": "fit", **YEARS},
        apart={"kind": "simulate", **YEARS},
    )
    job["catchments"]["twin"] = job["catchments"]["leaf"]
    return job


@pytest.fixture
def refusing(monkeypatch):
    exec(REFUSER, made := {})
    monkeypatch.setattr(Calibrate, "run", made["refusing"])
    monkeypatch.setattr(local, "_WORKER_PRELOAD", REFUSER + "Calibrate.run = refusing")


@pytest.mark.usefixtures("refusing")
@pytest.mark.parametrize("flags", [(), pytest.param(("--workers", 2), marks=pytest.mark.slow)])
def test_a_refusal_in_a_task_stops_only_what_needs_it(gilgai, job, tmp_path, flags):
    store = tmp_path / "out"
    status, printed, errors = gilgai("run", write_job(tmp_path, job), "--out", store, *flags)
    assert status == 2
    assert "study 'fit' is refused: for 'leaf', model: no water here; check the units" in errors
    assert "study 'run' is refused: for 'leaf', it is built on 'fit'" in errors
    assert not re.search(r"Traceback|again\b|resume", printed + errors)
    assert "twin: production_capacity" in printed

    results = storage.open_results(store)
    assert results["run"]["status"].values.tolist() == [[0], [1]]
    assert results["apart"]["status"].values.tolist() == [[1], [1]]
    assert gilgai("report", store)[0] == 0
    page = store.with_suffix(".html").read_text()
    assert ("no water here" in page, "twin: production_capacity" in page) == (True, True)
    assert gilgai("export", store, "--study", "fit", "--out", tmp_path / "fit.nc")[0] == 0
    status, _, errors = gilgai("export", store, "--summary", "--out", tmp_path / "summary.csv")
    assert (status, "no water here" in errors) == (0, True)
    assert pd.read_csv(tmp_path / "summary.csv")["run.kge"].notna().tolist() == [False, True]


def test_python_raises_it_as_bad_input_and_a_later_success_clears_it(job, tmp_path, monkeypatch):
    faults, real = ["no water here"], Calibrate.run

    def refuse(study, task, evaluate):
        if faults:
            raise SettingsError(faults[0])
        return real(study, task, evaluate)

    monkeypatch.setattr(Calibrate, "run", refuse)
    with pytest.raises(ValueError, match="no water here"):
        jobs.run(job, tmp_path / "out")
    faults.clear()
    assert json.loads(jobs.run(job, tmp_path / "out")["run"].attrs["failed_tasks"]) == []
