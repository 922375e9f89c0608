"""Running a queued job, and recording its progress and which results are its own."""

import contextlib
import dataclasses
import functools
import json
import os
import threading
import time

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.execution.running import execute_job
from gilgai.jobs.execution.sharing import ALWAYS
from gilgai.jobs.private import write_private
from gilgai.jobs.queue.control import Queue
from gilgai.jobs.queue.database import Database, Row
from gilgai.jobs.queue.submission import compute_from_json, open_snapshot
from gilgai.jobs.report.terminal import print_answers
from gilgai.storage.store.store import Store

_SECONDS_BETWEEN_WRITES = 0.5
_FINGERPRINTS = "fingerprints.json"  # of the studies that a job left in its store


class _Tally:
    """Counts tasks in memory, and writes from a thread, so that no task waits for the database."""

    def __init__(self, database: Database, job_id: str) -> None:
        self._database, self._job_id = database, job_id
        self.columns: dict[str, int] = {}  # of the job's row
        self._written: dict[str, int] = {}
        self._writing = threading.Lock()
        threading.Thread(target=self._keep_writing, daemon=True).start()

    def count_task(self) -> None:
        self.columns |= {"tasks_done": self.columns["tasks_done"] + 1, "fruitless_starts": 0}

    def write(self) -> None:
        with self._writing, contextlib.suppress(RunError):  # no cause to stop the work
            if (columns := dict(self.columns)) != self._written:
                self._database.change(self._job_id, "running", **columns)
                self._written = columns

    def _keep_writing(self) -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_WRITES)
            self.write()


def _within_its_cores(row: Row) -> Compute:
    compute = compute_from_json(row["compute"])
    if row["cores"] is None or compute.scheduler or compute.cluster:
        return compute
    if compute.workers is None:  # the queue's limit is no request for workers
        os.environ.pop(ALWAYS, None)
    return dataclasses.replace(compute, workers=row["cores"])


def run_queued_job(database: Database, job_id: str) -> None:
    row, folder = database.job(job_id), database.folder_of(job_id)
    job, store = open_snapshot(folder), Store(row["store"])
    tally = _Tally(database, job_id)

    def claim_results() -> None:
        """Until now, whatever the store held was another job's."""
        write_private(folder / _FINGERPRINTS, json.dumps(store.fingerprints))
        studies = store.studies()
        tally.columns |= {
            "tasks_done": sum(len(store.finished_tasks(name)) for name in studies),
            "tasks_total": sum(study["tasks_total"] for study in studies.values()),
            "overwrite": False,  # it is spent: a later resume must not discard another job's work
        }
        tally.write()

    compute, progress = _within_its_cores(row), Progress(after_task=tally.count_task)
    show = functools.partial(print_answers, store)
    try:
        execute_job(job, store, compute, bool(row["overwrite"]), progress, show, claim_results)
    finally:
        tally.write()


def store_of_job(queue: Queue, job_id: str) -> Store:
    """It shows only the job's own studies, and refuses once another job has overwritten them."""
    job, folder = queue.status(job_id), queue.database.folder_of(job_id)
    try:
        fingerprints = json.loads((folder / _FINGERPRINTS).read_bytes())
    except (FileNotFoundError, ValueError):
        fingerprints = None
    if not fingerprints:  # whatever the store holds is another's
        raise JobError(f"job {job_id} is {job['state']} and has no results; see its status")
    store = Store(job["store"])
    store.fingerprints = fingerprints
    return store
