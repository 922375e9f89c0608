"""Clusters, interruptions and reruns, with real processes."""

import contextlib
import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import psutil
import pytest
import zarr
from distributed import LocalCluster
from support.jobs import (
    GILGAI,
    assert_same_results,
    command,
    leaf_job,
    mixed_job,
    snapshot,
    write_job,
)

from gilgai import jobs, storage
from gilgai.jobs.execution import stages
from gilgai.storage.store.store import Store


@pytest.fixture(scope="module")
def serial(tmp_path_factory):
    return jobs.run(mixed_job(1000), tmp_path_factory.mktemp("serial"))


@pytest.mark.parametrize(
    ("workers", "members_per_task"), [pytest.param(1, 48, marks=pytest.mark.slow), (2, 17)]
)
def test_workers_and_task_size_change_nothing(serial, workers, members_per_task, tmp_path):
    job = mixed_job(members_per_task)
    assert_same_results(serial, jobs.run(job, tmp_path, workers=workers), job["studies"])
    for name in ("sweep/production_capacity", "cube/time_base", "rain/annual_mean"):
        assert len(np.unique(serial[name])) == serial[name].size  # catchments differ too


@pytest.mark.slow
def test_joining_a_scheduler(serial, tmp_path):
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=2, **loopback) as cluster:
        results = jobs.run(mixed_job(30), tmp_path, scheduler=cluster.scheduler_address)
        assert len(cluster.scheduler.workers) == 1
    assert_same_results(serial, results, mixed_job(30)["studies"])


@pytest.mark.slow
@pytest.mark.parametrize("stop", [signal.SIGKILL, signal.SIGINT])
def test_resume_does_only_the_missing_tasks(serial, stop, tmp_path):
    job, store = mixed_job(18), Store(tmp_path / "out")
    arguments = ["run", write_job(tmp_path, job), "--out", str(store.path)]
    process = subprocess.Popen(
        [*GILGAI, *arguments, "--workers", "2"],
        stderr=subprocess.PIPE,
        start_new_session=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),  # a shell's & ignores it
    )
    while len(store.finished_tasks("sweep")) < 3:
        assert process.poll() is None
        time.sleep(0.02)
    family = [psutil.Process(process.pid), *psutil.Process(process.pid).children(recursive=True)]
    listening = [c for p in family for c in p.net_connections() if c.status == "LISTEN"]
    assert {connection.laddr.ip for connection in listening} == {"127.0.0.1"}
    with pytest.raises(ValueError, match="another run is writing"), store.lock():
        pass
    # Ctrl-C reaches the whole group. A kill reaches the driver, whose workers must follow.
    (os.killpg if stop == signal.SIGINT else os.kill)(process.pid, stop)
    errors = process.communicate(timeout=60)[1].decode()
    if stop == signal.SIGINT:
        assert process.returncode == 1
        assert "resume" in errors
        assert "Traceback" not in errors
    for member in psutil.wait_procs(family, timeout=5)[1]:
        with contextlib.suppress(psutil.NoSuchProcess):
            assert member.status() == psutil.STATUS_ZOMBIE

    part = storage.open_results(store.path)
    assert part["dam"].attrs["tasks_done"] == 0
    assert (part["dam"]["status"] == 0).all()
    assert np.isnan(part["dam"]["annual_yield"]).all()
    finished = snapshot(store.path / "ledger" / "sweep") | snapshot(store.path / "fit")
    del finished[store.path / "fit" / "zarr.json"]  # it gains the warnings of the results
    assert_same_results(serial, jobs.run(mixed_job(50), store.path), job["studies"])
    assert finished.items() <= snapshot(store.path).items()


def test_a_script_needs_no_main_guard(tmp_path):
    job = leaf_job(run={"kind": "simulate", "period": [1960, 1960]})
    (tmp_path / "script.py").write_text(
        "from gilgai import ensemble, jobs\n"
        "ensemble.simulate('api', {'rain': [1.0]})\n"
        f"print(jobs.run({job!r}, 'out', workers=2)['run']['status'].values.item())\n"
    )
    done = subprocess.run(
        [sys.executable, "script.py"], cwd=tmp_path, capture_output=True, text=True
    )
    assert (done.stdout, done.stderr) == ("1\n", "")


def test_only_the_first_run_compiles_and_only_what_it_needs(tmp_path):
    job = write_job(tmp_path, leaf_job("api", run={"kind": "simulate"}))
    # Kernels are also looked for in the temporary folder.
    environment = os.environ | {"GILGAI_HOME": str(tmp_path / "home"), "TMPDIR": str(tmp_path)}
    first = command("run", job, "--out", tmp_path / "a", "--workers", 1, env=environment)
    second = command("run", job, "--out", tmp_path / "b", env=environment)
    assert (first.returncode, second.returncode) == (0, 0)
    assert "Compiling the daily.api" in first.stderr
    assert "Compiling" not in second.stderr
    assert len(list((tmp_path / "home" / "kernels").iterdir())) == 2  # the model and the scores
    assert "\x1b" not in first.stderr + first.stdout


FIT = {"kind": "calibrate", "period": [1960, 1961], "max_generations": 2}
RUN = {"kind": "simulate", "parameters_from": "fit", "period": [1960, 1961]}
SWEEP = {"kind": "sweep", "members": 8, "sampler": "random", "period": [1960, 1961]}


def test_rerun_keeps_adds_refuses_and_overwrites(tmp_path):
    jobs.run(leaf_job(fit=FIT, sweep=SWEEP), tmp_path)
    fit, sweep = snapshot(tmp_path / "fit"), snapshot(tmp_path / "sweep")
    same = SWEEP | {"members": 8.0, "scores": [], "members_per_task": 3}
    first = jobs.run(leaf_job(fit=FIT, sweep=same, run=RUN), tmp_path)["run"]["runoff"].values
    assert (snapshot(tmp_path / "fit"), snapshot(tmp_path / "sweep")) == (fit, sweep)

    changed, before = (
        leaf_job(fit=FIT | {"objective": "bias"}, sweep=SWEEP, run=RUN),
        snapshot(tmp_path),
    )
    with pytest.raises(ValueError, match=r"'fit' differs in objective.*--overwrite.*: fit, run"):
        jobs.run(changed, tmp_path)
    with pytest.raises(ValueError, match="'sweep' is not in this job"):
        jobs.run(leaf_job(fit=FIT, run=RUN), tmp_path)
    with pytest.raises(ValueError, match="the seed"):
        jobs.run(leaf_job(fit=FIT, sweep=SWEEP, run=RUN) | {"seed": 2}, tmp_path)
    assert snapshot(tmp_path) == before

    second = jobs.run(changed, tmp_path, overwrite=True)["run"]["runoff"].values
    assert snapshot(tmp_path / "sweep") == sweep
    assert not np.array_equal(first, second)


def test_a_changed_record_is_noticed_but_a_resaved_one_is_not(tmp_path):
    job, file = leaf_job("api", run={"kind": "simulate"}), tmp_path / "rain.csv"
    job["catchments"] = {"a": {"file": str(file)}}
    file.write_text("date,rain\n2001-01-01,200\n2001-01-02,0\n")
    jobs.run(job, tmp_path / "out")
    file.write_text("Date;Rain\r\n2001-01-01;200.0\r\n2001-01-02;0\r\n")
    jobs.run(job, tmp_path / "out")
    file.write_text("date,rain\n2001-01-01,300\n2001-01-02,0\n")
    with pytest.raises(ValueError, match="their records"):
        jobs.run(job, tmp_path / "out")
    runoff = jobs.run(job, tmp_path / "out", overwrite=True)["run"]["runoff"]
    assert runoff.values.ravel().tolist() == [300 - 101.6, 0]


def test_a_job_without_a_seed_records_the_one_it_used(tmp_path):
    job = leaf_job(sweep=SWEEP)
    del job["seed"]
    first, other = jobs.run(job, tmp_path / "a"), jobs.run(job, tmp_path / "b")
    assert first.attrs["seed"] != other.attrs["seed"]
    assert jobs.run(job, tmp_path / "a").attrs["seed"] == first.attrs["seed"]
    resolved = json.loads(first.attrs["job"])
    assert_same_results(first, jobs.run(resolved, tmp_path / "c"), ["sweep"])


def test_a_task_that_raises_stops_the_run_and_it_resumes(tmp_path, monkeypatch):
    def full_disk(path, study, version, task, real=stages.run_task):
        if task == 2:
            raise OSError(28, "No space left on device")
        return real(path, study, version, task)

    job = leaf_job(sweep=SWEEP | {"members_per_task": 2})
    with monkeypatch.context() as patch:
        patch.setattr(stages, "run_task", full_disk)
        with pytest.raises(RuntimeError, match=r"No space left.*resume"):
            jobs.run(job, tmp_path)
    assert storage.open_results(tmp_path)["sweep"]["status"].values.tolist() == [[1] * 4 + [0] * 4]
    assert (jobs.run(job, tmp_path)["sweep"]["status"] == 1).all()


def test_a_run_killed_while_setting_up_leaves_nothing_to_misread(tmp_path):
    expected = jobs.run(leaf_job(sweep=SWEEP), tmp_path)["sweep"]["nse"].values
    zarr.open_group(tmp_path / "sweep").attrs.put({})
    assert "sweep" not in storage.open_results(tmp_path)
    np.testing.assert_array_equal(
        jobs.run(leaf_job(sweep=SWEEP), tmp_path)["sweep"]["nse"], expected
    )


def test_a_flipped_bit_is_caught(gilgai, tmp_path):
    results = jobs.run(leaf_job(sweep=SWEEP), tmp_path)
    chunk = tmp_path / "sweep" / "nse" / "c" / "0" / "0"
    content = bytearray(chunk.read_bytes())
    content[30] ^= 1
    chunk.write_bytes(content)
    with pytest.raises(ValueError, match="checksum"):
        results["sweep"]["nse"].load()
    for command_, *flags in (
        ["report"],
        ["export", "--study", "sweep", "--out", f"{tmp_path}.csv"],
    ):
        status, _, errors = gilgai(command_, tmp_path, *flags)
        assert (status, "verify --repair" in errors) == (2, True)
