"""Which tasks the driver runs itself, and when it starts workers."""

import concurrent.futures
import contextlib
import itertools
import os
import sys
import threading

import psutil
import pytest

from gilgai.jobs.execution import sharing
from gilgai.jobs.execution.clusters import local
from gilgai.jobs.execution.executors import Outcome
from gilgai.jobs.execution.sharing import Workload


class Pretended:
    """Workers that are ready once the driver has run two tasks."""

    def __init__(self):
        self.counts, self.here, self.there = [], [], []
        self.started = concurrent.futures.Future()

    @contextlib.contextmanager
    def cluster(self, count, say):
        self.counts.append(count)
        yield local.LocalWorkers(self.execute, self.started)

    def execute(self, function, tasks):
        self.there += tasks
        return map(Outcome, tasks)

    def work(self, task):
        self.here.append(task)
        if len(self.here) == 2:
            self.started.set_result(None)

    def run(self, most_workers, load, *stages):
        with sharing.this_machine(most_workers, load, print) as execute:
            for stage in stages:
                assert [outcome.task for outcome in execute(self.work, stage)] == list(stage)
        return self.counts, self.here, self.there


@pytest.fixture
def workers(monkeypatch):
    monkeypatch.delenv(sharing.ALWAYS)
    monkeypatch.setattr(sharing, "_WORKERS_WORTH_SECONDS", 2)
    monkeypatch.setattr(local, "local_cluster", (pretended := Pretended()).cluster)
    return pretended


@pytest.mark.parametrize(("most", "load"), [(8, Workload(1, 4, 0.25)), (1, Workload(8, 4, 2))])
def test_workers_that_cannot_pay_are_not_started(workers, most, load):
    assert workers.run(most, load, range(4)) == ([], [0, 1, 2, 3], [])


def test_the_driver_works_until_they_are_ready_and_keeps_a_lone_task(workers):
    assert workers.run(8, Workload(4, 5, 0.8), range(4), [4]) == ([5], [0, 1, 4], [2, 3])


def test_the_driver_starts_no_task_that_ready_workers_would_wait_long_for(workers):
    threading.Timer(0.05, workers.started.set_result, [None]).start()
    assert workers.run(2, Workload(6, 4, 1.5), range(3), [3]) == ([2], [3], [0, 1, 2])


def test_long_tasks_are_all_left_to_workers(workers):
    workers.started.set_result(None)
    assert workers.run(1, Workload(60, 3, 20), range(2), [2]) == ([1], [], [0, 1, 2])


def test_work_that_proves_longer_than_it_looked_gets_workers(workers, monkeypatch):
    monkeypatch.setattr(sharing, "monotonic", itertools.count().__next__)
    assert workers.run(2, Workload(0.1, 5, 0.02), range(5)) == ([2], [0, 1], [2, 3, 4])


def test_a_variable_gives_every_task_to_workers(workers, monkeypatch):
    monkeypatch.setenv(sharing.ALWAYS, "1")
    workers.started.set_result(None)
    assert workers.run(3, Workload(0.1, 1, 0.1), [0]) == ([3], [], [0])


def test_a_failure_to_start_is_raised(workers):
    workers.started.set_exception(OSError("too many open files"))
    with pytest.raises(OSError, match="too many"):
        workers.run(2, Workload(5, 5, 1), range(5))


@pytest.mark.parametrize("platform", ["linux", pytest.param("darwin", marks=pytest.mark.slow)])
def test_a_cluster_that_is_never_used_leaves_nothing_behind(platform, monkeypatch):
    def children():
        found = psutil.Process().children(recursive=True)
        return {child for child in found if "resource_tracker" not in str(child.cmdline())}

    monkeypatch.setattr(local.processes, "CAN_FORK", platform == sys.platform == "linux")
    names = "PYTHONPATH", "PYTHONSAFEPATH", "OMP_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"
    before, variables = children(), {name: os.environ.get(name) for name in names}
    with local.local_cluster(2, print):
        pass
    assert children() <= before
    assert {name: os.environ.get(name) for name in variables} == variables
