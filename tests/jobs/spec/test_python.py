"""Jobs from Python, notebooks and editors."""

import json
import os
import re
import tomllib

import jsonschema
import pytest
import xarray as xr
from distributed import Client
from jupyter_client.manager import start_new_kernel
from support.jobs import EXAMPLES, LEAF, assert_same_results, leaf_job
from support.studies import every_kind

from gilgai import jobs, storage
from gilgai.ensemble.studies import STUDIES
from gilgai.jobs.cli.starters import starter_job
from gilgai.jobs.report import write_report
from gilgai.jobs.spec.schema import job_schema

JOB = leaf_job(draws={"kind": "sweep", "members": 96, "members_per_task": 32})


@pytest.mark.parametrize("form", ["xarray", "pandas", "series"])
def test_data_in_memory_are_as_good_as_the_file(tmp_path, form):
    record = storage.read_record(LEAF["file"])
    frame = record.to_dataframe()
    data = {"xarray": record, "pandas": frame, "series": [frame[name] for name in frame]}[form]
    leaf = jobs.Catchment(data=data, area_km2=1949, units={"flow": "mm"})
    results = jobs.run(jobs.Job(**JOB | {"catchments": {"leaf": leaf}}))
    assert_same_results(results, jobs.run(JOB, tmp_path / "out"), ["draws"])


def test_warnings_from_the_results_reach_scripts_reports_and_exports(gilgai, tmp_path, capsys):
    results = jobs.run(leaf_job(fit={"kind": "calibrate", "max_generations": 1}), progress=True)
    assert "had not converged" in capsys.readouterr().err
    assert "had not converged" in write_report(results, tmp_path / "a.html").read_text("utf-8")
    gilgai("export", results.encoding["source"], "--study", "fit", "--out", tmp_path / "a.nc")
    assert "had not converged" in xr.load_dataset(tmp_path / "a.nc").warnings


def test_a_bad_object_is_a_value_error():
    with pytest.raises(ValueError, match="did you mean 'area_km2'"):
        jobs.Catchment(file="a.csv", area_km=1)


def test_a_users_client_does_the_work_and_is_left_open():
    with Client(n_workers=1, host="127.0.0.1", dashboard_address=None) as client:
        results = jobs.run(JOB, client=client)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values()) >= 3
        assert client.submit(sum, [1, 2]).result() == 3
        with pytest.raises(ValueError, match="give no workers"):
            jobs.run(JOB, client=client, workers=2)
    assert_same_results(results, jobs.run(JOB), ["draws"])


def test_a_notebook_shows_a_bar(tmp_path):
    manager, kernel = start_new_kernel(cwd=tmp_path, env=os.environ | {"IPYTHONDIR": str(tmp_path)})
    messages = []
    try:
        code = f"from gilgai import jobs; _ = jobs.run({JOB!r}, workers=1)"
        reply = kernel.execute_interactive(code, output_hook=messages.append, timeout=120)
    finally:
        kernel.stop_channels()
        manager.shutdown_kernel(now=True)
    assert reply["content"]["status"] == "ok", reply
    shown = "".join(m["content"]["text"] for m in messages if m["msg_type"] == "stream")
    assert re.search(r"\rdraws: \| +\| 0/\d+ tasks", shown)
    assert re.search(r"\rdraws: (\d+)/\1 tasks done in .*\n$", shown)


@pytest.fixture(scope="module")
def editor():
    schema = json.loads(json.dumps(job_schema(), allow_nan=False))
    jsonschema.Draft202012Validator.check_schema(schema)
    return jsonschema.Draft202012Validator(schema)


def test_the_schema_passes_jobs_that_run(editor):
    texts = [*map(starter_job, STUDIES), *(p.read_text("utf-8") for p in EXAMPLES.glob("*.toml"))]
    for job in (*map(tomllib.loads, texts), every_kind()):
        assert [error.message for error in editor.iter_errors(job)] == []


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("area_km2", "area_km"),
        ("members_per_task", "member_per_task"),
        ("sweep", "swep"),
        ("gr4j", "gr5j"),
        ("96", '"many"'),
        ('"kind": "sweep", ', ""),
    ],
)
def test_the_schema_marks_mistakes(editor, old, new):
    assert editor.is_valid(JOB)
    assert not editor.is_valid(json.loads(json.dumps(JOB).replace(old, new)))
