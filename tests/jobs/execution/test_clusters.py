"""Cluster files, batch scripts, TLS, the checks of workers, and their coming and going."""

import functools
import itertools
import logging
import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path
from types import SimpleNamespace
from unittest import mock

import numpy as np
import pytest
import yaml
from distributed import Client, LocalCluster
from support.jobs import assert_same_results, leaf_job, wait_until, write_job
from support.paths import ROOT

from gilgai import jobs, storage
from gilgai.ensemble.core import answer
from gilgai.jobs.errors import RunError
from gilgai.jobs.execution import on_worker
from gilgai.jobs.execution.clusters import fleet, joining, retiring
from gilgai.jobs.execution.clusters.batch import BatchError, BatchSystem
from gilgai.jobs.execution.clusters.file import ClusterFile, read_cluster_file
from gilgai.jobs.execution.clusters.tls import temporary_keys
from gilgai.jobs.execution.dispatch import Dispatcher
from gilgai.storage.store.places.folder import Folder
from gilgai.storage.store.store import Store

JOB = leaf_job(sweep={"kind": "sweep", "members": 9, "members_per_task": 2, "period": [1960, 1960]})
LEAST = {"system": "slurm", "cores": 2, "memory": "4 GB"}
LOOPBACK = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "processes": False}
LOOPBACK |= {"threads_per_worker": 1, "silence_logs": logging.CRITICAL}


@pytest.fixture
def run(gilgai, tmp_path):
    return functools.partial(gilgai, "run", write_job(tmp_path, JOB), "--out", tmp_path / "out")


@pytest.fixture
def refused(run, tmp_path):
    def check(message, *flags):
        status, _, errors = run(*flags)
        assert (status, message in errors) == (2, True), errors
        assert not (tmp_path / "out").exists()

    return check


@pytest.fixture(scope="module")
def keys(tmp_path_factory):
    return temporary_keys(tmp_path_factory.mktemp("tls") / "keys")


def cluster_file(folder, /, **changes):
    table = LEAST | {"folder": "shared"} | changes
    lines = (f"{key} = {value!r}" for key, value in table.items() if value is not None)
    (folder / "cluster.toml").write_text("\n".join(lines).replace("'", '"'))
    return folder / "cluster.toml"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"wall_time": "1 h"}, "did you mean 'walltime'?"),
        ({"system": "slrum"}, "did you mean 'slurm'?"),
        ({"cores": None}, "cores: this key is required"),
        ({"memory": 4}, "memory: 4 is not an amount"),
        ({"cores": 64}, "give 25.6 GB or more"),
        ({"walltime": "30:00"}, "walltime: '30:00' is not a length of time"),
        ({"walltime": "5 s"}, "a minute or more"),
        ({"queue": "a b"}, "queue: 'a b' is not a name"),
        ({"directives": ["--qos=long\necho"]}, "is not one line"),
        ({"directives": ["-l x=1 -V"]}, "hands on every variable"),
        ({"directives": ["--export=ALL,A=1"]}, "hands on every variable"),
        ({"variables": ["KEY=1"]}, "give only the name of each variable"),
        ({"folder": "my files"}, "folder: a batch script cannot name"),
        ({"folder": "cluster.toml"}, "that you and the nodes can write to"),
        ({"interface": "absent0"}, "interface: 'absent0' is not a valid"),
    ],
)
def test_a_bad_cluster_file_is_refused(changes, message, refused, tmp_path):
    refused(message, "--cluster", cluster_file(tmp_path, **changes))


def test_flags_that_do_not_fit_are_refused(refused, tmp_path):
    refused("give a cluster file", "--cluster", tmp_path / "absent.toml")
    refused("only one of them", "--cluster", "c.toml", "--workers", 1)
    refused("are for --scheduler", "--tls-cert", "c.pem")
    refused("give all three", "--scheduler", "tls://127.0.0.1:1", "--tls-cert", "c.pem")


def test_a_missing_library_or_command_is_named(refused, tmp_path, monkeypatch):
    monkeypatch.setenv("PATH", str(tmp_path))
    refused("there is no sbatch command", "--cluster", cluster_file(tmp_path))
    assert not list((tmp_path / "shared").iterdir())
    monkeypatch.setitem(sys.modules, "gilgai.jobs.execution.clusters.batch", None)
    refused("[cluster]", "--cluster", cluster_file(tmp_path))


def test_pbs_jobs_that_die_at_start_up(run, tmp_path, monkeypatch):
    """The commands are stand-ins: they answer as PBS does, and run nothing."""
    log = 'echo "python: not found" > "$(dirname "$1")/7.server.ER"'
    scripts = {"qsub": f'[ "$1" = -h ] || {log}; echo 7.server', "qdel": "", "qselect": ""}
    for name, script in scripts.items():
        (tmp_path / name).write_text(f"#!/bin/sh\n{script}\n")
        (tmp_path / name).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}:{os.environ['PATH']}")
    monkeypatch.setattr(fleet, "_STEP_SECONDS", 0.02)
    handlers = [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]
    status, _, errors = run("--cluster", cluster_file(tmp_path, system="pbs"))
    (logs,) = (tmp_path / "shared").iterdir()
    assert status == 1
    assert f"logs are in {logs}; job 7 said: python: not found" in errors
    assert not (logs / "keys").exists()
    assert logs.stat().st_mode & 0o077 == 0
    assert handlers == [signal.getsignal(number) for number in (signal.SIGINT, signal.SIGTERM)]


@pytest.mark.parametrize(
    ("system", "header"),
    [
        ("slurm", "#SBATCH -p big,#SBATCH --cpus-per-task=2,#SBATCH -t 26:00:00,#SBATCH -x y"),
        ("pbs", "#PBS -q big,#PBS -l select=1:ncpus=2:mem=3815MB,#PBS -l walltime=26:00:00"),
    ],
)
def test_batch_scripts(system, header, keys, tmp_path):
    table = {"system": system, "queue": "big", "walltime": "1-02:00:00", "directives": "-x y"}
    table |= {"setup": "module load python", "python": "my $env/python"}
    batch = BatchSystem(ClusterFile.parse(LEAST | table), tmp_path, "tls://127.0.0.1:1", keys)
    script = batch.script("job0")
    assert {*header.split(","), "module load python"} <= set(script.splitlines())
    subprocess.run(["bash", "-n"], input=script, text=True, check=True)
    words = shlex.split(script.splitlines()[-1])
    after = dict(itertools.pairwise(words))
    assert words[0] == "my $env/python"
    assert (after["--nworkers"], after["--nthreads"]) == ("2", "1")
    assert (after["--host"], after["--dashboard-address"]) == ("127.0.0.1", "127.0.0.1:0")
    assert (after["--lifetime"], after["--lifetime-stagger"]) == ("93000s", "150s")
    assert after["--tls-key"] == keys.tls_worker_key


def test_the_deployment_files_are_valid():
    for system in ("slurm", "pbs"):
        assert read_cluster_file(ROOT / f"deploy/{system}.toml").system == system
    subprocess.run(["bash", "-n", ROOT / "deploy/driver.sbatch"], check=True)
    for file in ROOT.glob("deploy/kubernetes/*.yaml"):
        assert all("kind" in document for document in yaml.safe_load_all(file.read_text()))
    manual = (ROOT / "docs/clusters.md").read_text()
    assert not [key for key in ClusterFile.model_fields if f"`{key}`" not in manual]


class Queue:
    """Stands in for a `BatchSystem`, and for the client."""

    title, folder, cluster = "SLURM", Path("logs"), ClusterFile.parse(LEAST | {"max_jobs": 3})

    def __init__(self, store, clock):
        self.clock = clock
        self.jobs, self.retired, self.said, self.limit = {}, [], [], 99
        self.fleet = fleet.Fleet(self, self, store, self.said.append)
        self.retire_workers = self.retired.extend

    def submit(self, name):
        if len(self.jobs) >= self.limit:
            raise BatchError("sbatch refused (limit)")
        self.jobs[name] = "Priority"
        return name

    def listed(self):
        return self.jobs

    def cancel(self, ids):
        self.jobs = {job: reason for job, reason in self.jobs.items() if job not in ids}

    def step(self, tasks, joined=(), busy=(), after=1):
        self.clock.now += after
        self.fleet.step(fleet._Load(tasks, {name: [f"@{name}"] for name in joined}, set(busy)))
        return list(self.jobs)


@pytest.fixture
def queue(tmp_path, monkeypatch):
    clock = SimpleNamespace(now=1000, monotonic=lambda: clock.now)
    monkeypatch.setattr(fleet, "time", clock)
    return Queue(Store(tmp_path), clock)


def test_jobs_follow_the_waiting_tasks(queue):
    assert queue.step(0) == []
    assert queue.step(1) == ["job0"]
    assert queue.step(100, after=61) == ["job0", "job1", "job2"]
    assert any("Waiting" in line and "(Priority)" in line for line in queue.said)
    queue.step(100, ["job0", "job1"])
    del queue.jobs["job0"]  # it has retired
    assert queue.step(100, ["job1"]) == ["job1", "job2", "job3"]
    assert queue.step(1, ["job1", "job2"], ["job2"]) == ["job1", "job2", "job3"]
    assert queue.step(1, ["job1", "job2"], ["job2"], after=61) == ["job2"]
    assert queue.retired == ["@job1"]


def test_a_limit_on_jobs_stops_a_run_only_if_it_has_none(queue):
    queue.limit = 1
    for _ in range(5):
        assert queue.step(100, ["job0"], after=61) == ["job0"]
    queue.jobs, queue.limit = {}, 0
    for _ in range(3):
        queue.step(100, after=61)
    with pytest.raises(RunError, match="limit"):
        queue.step(100)


def test_a_task_may_outlast_workers_only_while_its_checkpoint_moves(queue, tmp_path):
    store = Store(tmp_path)
    store.describe({"job": '{"studies": {"fit": {}}}'})
    for state in b"123455":
        store.place.write(store.ledger("fit").checkpoint_key(4), bytes([state]))
        queue.fleet._note_cut("gilgai-4-token")
    queue.fleet.watch()
    queue.fleet._note_cut("gilgai-4-token")
    with pytest.raises(RunError, match="raise walltime"):
        queue.fleet.watch()


@pytest.mark.parametrize(("seconds", "is_cut"), [(0.9, False), (4, True)])
def test_a_retiring_worker_blames_no_task(seconds, is_cut, monkeypatch):
    monkeypatch.setattr(retiring, "dask", mock.Mock())  # leave this process's settings alone
    life = {"worker_class": retiring.RetiringWorker, "lifetime": 100, "lifetime_stagger": 0.5}
    with (
        LocalCluster(n_workers=1, protocol="tcp://", **LOOPBACK, **life) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        (worker,) = cluster.workers.values()
        worker._span = 1
        first, second = client.map(time.sleep, [seconds] * 2, pure=False)
        wait_until(lambda: worker.state.executing)
        client.sync(worker.close_gracefully)
        assert worker.state.executed_count == (not is_cut)
        assert len(client.get_events(retiring.CUT_SHORT)) == is_cut
        assert [cluster.scheduler.tasks[f.key].suspicious for f in (first, second)] == [0, 0]


def test_a_lifetime_counts_from_the_start_of_the_job(monkeypatch):
    monkeypatch.setenv(retiring.BEGAN, str(int(time.time()) - 50))
    with pytest.raises(TimeoutError, match="raise walltime"):
        retiring.RetiringWorker("tcp://127.0.0.1:1", lifetime="45s", lifetime_stagger="3s")


@pytest.fixture(scope="module")
def secured(keys):
    """The flags for a scheduler with TLS. Its worker is in this process, so it can be patched."""
    with LocalCluster(n_workers=1, protocol="tls://", security=keys, **LOOPBACK) as cluster:
        yield tls_flags(cluster.scheduler_address, keys)


def tls_flags(address, keys):
    files = ["--tls-ca-file", keys.tls_ca_file, "--tls-cert", keys.tls_client_cert]
    return ["--scheduler", address, *files, "--tls-key", keys.tls_client_key]


def test_a_scheduler_with_tls(secured, run, tmp_path):
    status, _, errors = run(*secured)
    assert status == 0, errors
    expected = jobs.run(JOB, tmp_path / "local")
    assert_same_results(expected, storage.open_results(tmp_path / "out"), ["sweep"])
    assert not list(tmp_path.glob("out/**/probes"))


def test_wrong_keys_leave_no_store(secured, keys, refused, tmp_path, monkeypatch):
    monkeypatch.setattr(joining, "_CONNECT_SECONDS", 0.3)
    address, others = secured[1], temporary_keys(tmp_path / "others")
    refused("give its --tls-ca-file", *secured[:2])
    refused("cannot connect", *tls_flags(address, others))
    refused("write tls://", *tls_flags(address.replace("tls", "tcp"), keys))
    refused("No such file", *secured[:-1], tmp_path / "absent.pem")
    refused("not a pair", *secured[:-1], others.tls_client_key)
    refused("holds no certificate", *secured[:3], tmp_path / "job.json", *secured[4:])


def test_a_worker_of_another_release_is_refused(secured, refused, monkeypatch):
    releases = iter(["gilgai 2"])  # the driver asks first
    monkeypatch.setattr(on_worker, "release", lambda: next(releases, "gilgai 1"))
    refused("has gilgai 1, but this is gilgai 2", *secured)


class ReadOnly(Folder):
    def write(self, key, content):
        raise PermissionError("read-only")


@pytest.mark.parametrize(
    ("place_of", "message"),
    [(lambda path: Folder(f"{path}-copy"), "does not see the store"), (ReadOnly, "cannot write")],
)
def test_workers_must_write_to_the_store(place_of, message, secured, run, tmp_path, monkeypatch):
    monkeypatch.setattr(on_worker, "place_of", place_of)
    status, _, errors = run(*secured)
    assert (status, message in errors) == (1, True), errors
    assert not Store(tmp_path / "out").finished_tasks("sweep")


def test_a_worker_that_joins_later_is_checked(tmp_path, monkeypatch):
    monkeypatch.setattr(on_worker, "place_of", ReadOnly)
    with (
        LocalCluster(n_workers=0, protocol="tcp://", **LOOPBACK) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        dispatcher = Dispatcher(client, print)
        with dispatcher.checking_workers(Store(tmp_path)):
            cluster.scale(1)
            with pytest.raises(RunError, match="cannot write"):
                list(dispatcher(time.sleep, [0]))


def test_many_chunks_are_read_in_parts(tmp_path, monkeypatch):
    scores = jobs.run(JOB, tmp_path)["sweep"]["nse"]
    monkeypatch.setattr(answer, "_CHUNKS_PER_READ", 2)
    np.testing.assert_array_equal(answer.by_member(scores), scores.values)


def test_a_job_on_a_frozen_node_is_replaced(queue):
    assert queue.step(1) == queue.step(1, joined=["job0"]) == ["job0"]
    assert queue.step(1, after=30) == ["job0"]
    assert queue.step(1, after=40) == ["job1"]
