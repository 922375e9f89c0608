"""Keeping as many batch jobs as the waiting tasks can use.

Dask's `Adaptive` never asks the batch system about a job, so it would wait for ever on one that
died before its workers joined.
"""

import contextlib
import itertools
import math
import threading
import time
import zlib
from collections import Counter
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

from gilgai.jobs.errors import RunError
from gilgai.jobs.execution.clusters.batch import BatchError, BatchSystem
from gilgai.jobs.execution.clusters.retiring import CUT_SHORT
from gilgai.jobs.execution.dispatch import task_number
from gilgai.storage.store.store import Store

_STEP_SECONDS, _IDLE_SECONDS, _PATIENT_SECONDS = 0.5, 60.0, 60.0
_LONGEST_POLL_SECONDS = 30.0
_DESERTED_SECONDS = 60.0  # a job that has lost all its workers for so long is on a frozen node
_MOST_FAILURES = _MOST_CUTS = 3


@dataclass(frozen=True)
class _Load:
    tasks: int
    workers: dict[str, list[str]]  # addresses, by the name of their job
    busy: set[str]


def _load(dask_scheduler: Any) -> _Load:
    load = _Load(len(dask_scheduler.tasks), {}, set())
    for address, worker in dask_scheduler.workers.items():
        name = str(worker.name).partition("-")[0]
        load.workers.setdefault(name, []).append(address)
        if worker.processing:
            load.busy.add(name)
    return load


class Fleet:
    def __init__(
        self, batch: BatchSystem, client: Any, store: Store, say: Callable[[str], None]
    ) -> None:
        self._batch, self._client, self._store, self._say = batch, client, store, say
        self._cores = batch.cluster.request().cores
        self._jobs: dict[str, str] = {}  # their ids, by name
        self._joined: dict[str, float] = {}  # when each last had workers, if it has had any
        self._names = (f"job{number}" for number in itertools.count())
        self._ending = threading.Event()
        self._error: Exception | None = None
        self._failures, self._failure = 0, ""  # since a job last joined
        self._cuts: Counter[tuple[str, int]] = Counter()
        self._needed = self._changed = self._staffed = self._polled = time.monotonic()
        self._held_until = 0.0

    def watch(self) -> None:
        if self._error:
            raise self._error

    @contextlib.contextmanager
    def kept(self) -> Iterator[None]:
        self._client.subscribe_topic(CUT_SHORT, lambda event: self._note_cut(event[1]))
        keeper = threading.Thread(target=self._keep)
        keeper.start()
        try:
            yield
        finally:
            self._ending.set()
            keeper.join()

    def _keep(self) -> None:
        """In a thread of its own, where no interrupt can come between a job and its record."""
        try:
            while not self._ending.wait(_STEP_SECONDS):
                self.step(self._client.run_on_scheduler(_load))
        except Exception as error:
            self._error = error
        finally:
            self._cancel_all()

    def step(self, load: _Load) -> None:
        cluster, now = self._batch.cluster, time.monotonic()
        for name in load.workers.keys() & self._jobs.keys():
            self._staffed = now
            if name not in self._joined:
                self._failures, self._held_until = 0, 0.0
            self._joined[name] = now
        if self._jobs.keys() <= load.workers.keys():
            self._changed = now
        elif now - self._polled > min((now - self._changed) / 4, _LONGEST_POLL_SECONDS):
            self._poll(load)
        if self._failures >= _MOST_FAILURES and not load.workers:
            raise RunError(self._failure)
        wanted = min(math.ceil(load.tasks / self._cores), cluster.max_jobs)
        if wanted >= len(self._jobs):
            self._needed = now
            self._grow(wanted)
        elif now - self._needed > _IDLE_SECONDS:
            self._shrink(wanted, load)

    def _grow(self, wanted: int) -> None:
        while len(self._jobs) < wanted and time.monotonic() > self._held_until:
            if self._ending.is_set():
                return
            name = next(self._names)
            try:
                self._jobs[name] = self._batch.submit(name)
            except BatchError as error:  # perhaps a limit on jobs, which passes as others end
                self._held_until = time.monotonic() + _PATIENT_SECONDS
                self._say(f"warning: {error}; it will be asked again")
                if not self._jobs:
                    self._failures, self._failure = self._failures + 1, str(error)
                return
            self._changed = time.monotonic()
            self._say(f"Workers are {self._batch.title} jobs, with logs in {self._batch.folder}")

    def _shrink(self, wanted: int, load: _Load) -> None:
        idle = sorted(self._jobs.keys() - load.busy, key=lambda name: name in load.workers)
        spare = idle[: len(self._jobs) - wanted]
        if addresses := [address for name in spare for address in load.workers.get(name, ())]:
            self._client.retire_workers(addresses)
        with contextlib.suppress(BatchError):  # they may have ended; all are swept up at the end
            self._batch.cancel([self._jobs.pop(name) for name in spare])

    def _poll(self, load: _Load) -> None:
        self._polled = time.monotonic()
        try:
            listed = self._batch.listed()
        except BatchError as error:
            self._say(f"warning: {error}; it will be asked again")
            return
        for name, job in list(self._jobs.items()):
            if job not in listed and name not in load.workers:
                del self._jobs[name]
                if name not in self._joined:
                    self._note_failure(job, load)
            elif self._polled - self._joined.get(name, self._polled) > _DESERTED_SECONDS:
                with contextlib.suppress(BatchError):  # all are swept up at the end
                    self._batch.cancel([self._jobs.pop(name)])
        if self._jobs and not load.workers and self._polled - self._staffed > _PATIENT_SECONDS:
            jobs = f"{self._batch.title} jobs named {self._batch.folder.name}"
            if reasons := sorted({*listed.values()} - {""}):
                jobs += f" ({', '.join(reasons)})"
            self._say(f"Waiting for workers from the {jobs}")

    def _note_failure(self, job: str, load: _Load) -> None:
        batch, words = self._batch, self._batch.last_words(job)
        self._failures += 1
        logs = f"Their logs are in {batch.folder}"
        logs += f"; job {job} said: {words}" if words else ", if the nodes can write there"
        remedy = "Check setup, python and folder in the cluster file"
        if not batch.cluster.interface:
            remedy += ", and set interface if jobs run on other nodes"
        self._failure = f"{batch.title} jobs end before their workers join. {logs}. {remedy}"
        if self._failures >= _MOST_FAILURES and load.workers:  # one node may be faulty
            self._held_until = time.monotonic() + _PATIENT_SECONDS
            self._say(f"warning: some {batch.title} jobs fail to start; see {batch.folder}")

    def _note_cut(self, key: str) -> None:
        """A task may outlast any number of workers, so long as its checkpoint moves on."""
        store, task = self._store, task_number(key)
        keys = (store.ledger(study).checkpoint_key(task) for study in store.study_names())
        state = key, zlib.crc32(b"".join(store.place.read(name) or b"" for name in keys))
        self._cuts[state] += 1
        if self._cuts[state] >= _MOST_CUTS:
            problem = f"task {task} takes longer than a worker lives"
            self._error = RunError(f"{problem}; raise walltime, or lower members_per_task")

    def _cancel_all(self) -> None:
        ids = set(self._jobs.values())
        with contextlib.suppress(BatchError):
            ids = set(self._batch.listed())
        try:
            self._batch.cancel(ids)
        except BatchError as error:
            self._say(f"warning: {error}; cancel any jobs named {self._batch.folder.name}")
