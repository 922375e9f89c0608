"""The process that takes jobs from the queue, as many at once as its budget of cores allows.

Two locks, which the system frees when their holders die, stand in for process ids. `runner.lock`
says that a runner lives. `work.lock` is shared with every job's process, so a new runner waits for
whatever a dead one left running.
"""

import contextlib
import dataclasses
import datetime
import os
import shutil
import signal
import subprocess
import sys
import threading
import time
from typing import IO, Any

from filelock import lock_descriptor, unlock_descriptor

from gilgai.jobs.queue import environment
from gilgai.jobs.queue.budget import budget_of, claim_of, scheduler_of
from gilgai.jobs.queue.database import Database, Row, now
from gilgai.jobs.queue.job_process import JobProcess
from gilgai.jobs.queue.scheduling import (
    SMALL_SECONDS,
    Claim,
    cores_for_long_jobs,
    held_by_long_jobs,
)
from gilgai.kernels.home import gilgai_home

FAILED, INTERRUPTED = 3, 75  # exit statuses of a job's process
MOST_FRUITLESS_STARTS = 3
_OVERDUE_SECONDS = 2 * SMALL_SECONDS  # a small job that runs so long is a long one after all
_POLL_SECONDS = 0.1


def _take(lock: IO[Any]) -> bool:
    """The file is opened here, and not by filelock, so that a child can inherit the lock."""
    return lock_descriptor(lock.fileno(), blocking=False)


def _python(module: str) -> list[str]:
    return [sys.executable, "-P", "-m", f"gilgai.jobs.queue.{module}"]


def wake(database: Database) -> None:
    """Start a detached runner, if there is work and none lives."""
    if not database.has_work():
        return
    with (database.folder / "runner.lock").open("a") as lock:
        if not _take(lock):
            return
        # It is born with the lock, so that many callers at once start only one.
        with (database.folder / "runner.log").open("a") as log:
            process = subprocess.Popen(
                [*_python("runner"), str(lock.fileno())],
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                cwd=database.folder,
                env=os.environ | {"GILGAI_HOME": str(database.home)},
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )
    threading.Thread(target=process.wait, daemon=True).start()  # leaves no zombie


class Runner:
    def __init__(self, database: Database) -> None:
        self._database, self._stopping = database, False
        self._running: dict[str, JobProcess] = {}

    def run(self, forever: bool = False, held: int | None = None) -> None:
        """Work until idle, or until a signal. `held` is the descriptor of a lock already taken."""
        database = self._database
        signals = (signal.SIGTERM, signal.SIGINT)
        handlers = [signal.signal(number, self._stop) for number in signals]
        file = database.folder / "runner.lock"
        with file.open("a") if held is None else os.fdopen(held, "a") as lock:
            while not self._stopping:
                if _take(lock):
                    self._work(forever)
                    # Whoever queued a job just now saw the lock held: look again after freeing it.
                    unlock_descriptor(lock.fileno())
                    if not database.has_work():
                        break
                elif forever:
                    time.sleep(1)
                else:
                    break
        for number, handler in zip(signals, handlers, strict=True):
            signal.signal(number, handler)

    def _stop(self, *_: Any) -> None:
        self._stopping = True

    def _work(self, forever: bool) -> None:
        with (self._database.folder / "work.lock").open("a") as lock:
            while not _take(lock):
                if self._stopping:
                    return
                time.sleep(_POLL_SECONDS)
            try:
                while self._running or not self._stopping:
                    if self._running or self._database.has_work():
                        began = time.process_time()
                        self._step(lock)
                        if self._running:  # a long list is read less often, to spare the cores
                            time.sleep(min(_POLL_SECONDS + 20 * (time.process_time() - began), 1))
                    elif forever:
                        time.sleep(1)
                    else:
                        return
            finally:  # after an error, no job outlives its runner
                for process in self._running.values():
                    process.stop()
                for process in self._running.values():
                    while process.exit_status() is None:
                        time.sleep(_POLL_SECONDS)

    def _step(self, lock: IO[Any]) -> None:
        database = self._database
        for job_id, process in list(self._running.items()):
            if (status := process.exit_status()) is not None:
                del self._running[job_id]
                self._settle(process, status)
        drain, waiting = database.settings()["drain"], []
        moment = datetime.datetime.now(datetime.UTC)
        for job in database.active_jobs():
            if job["id"] in self._running:
                self._watch(job, self._stopping or drain == "now")
            elif job["state"] == "queued" or self._may_go_on(job, self._stopping or bool(drain)):
                waiting.append(claim_of(job, moment))
        if waiting and not (self._stopping or drain):
            for claim in scheduler_of(database).to_start(waiting, self._claims()):
                self._start(claim, lock)

    def _claims(self) -> list[Claim]:
        return [process.claim for process in self._running.values()]

    def _watch(self, job: Row, must_stop: bool) -> None:
        process = self._running[job["id"]]
        if must_stop or job["cancelling"]:
            process.stop()
        elif process.claim.is_small and process.seconds > _OVERDUE_SECONDS:
            seconds = SMALL_SECONDS + process.seconds
            process.claim = dataclasses.replace(process.claim, seconds=seconds)
            self._database.change(job["id"], "running", estimated_seconds=seconds)
            self._note(job["id"], "it has outrun its estimate, and now counts as a long job")
            if held_by_long_jobs(self._claims()) > cores_for_long_jobs(budget_of(self._database)):
                process.stop()

    def _may_go_on(self, job: Row, is_paused: bool) -> bool:
        """For a job that is `running` with no process, because that or its runner has died."""
        job_id = job["id"]
        if job["cancelling"]:
            self._end(job_id, "cancelled")
        elif job["fruitless_starts"] >= MOST_FRUITLESS_STARTS:
            problem = f"it or its runner died {MOST_FRUITLESS_STARTS} times with no task finished"
            remedy = f"look for a lack of memory, then `gilgai resume {job_id}`"
            self._end(job_id, "failed", f"{problem}; {remedy}")
        elif is_paused:
            self._put_back(job_id, job["fruitless_starts"])
        else:
            return True
        return False

    def _start(self, claim: Claim, lock: IO[Any]) -> None:
        database = self._database
        # Counted first, since this process may not live to count it afterwards.
        is_started = database.update(
            """UPDATE jobs SET state = 'running', error = NULL, cores = ?, starts = starts + 1,
                fruitless_starts = fruitless_starts + 1, started = coalesce(started, ?)
            WHERE id = ? AND state IN ('queued', 'running')
                AND (SELECT drain FROM settings) IS NULL""",
            claim.cores,
            now(),
            claim.id,
        )
        if not is_started:
            return  # it has just been cancelled, or the queue drained
        verb = "started again" if database.job(claim.id)["starts"] > 1 else "started"
        self._note(claim.id, f"{verb}, with {claim.cores} of the queue's cores")
        try:
            self._running[claim.id] = JobProcess(database, claim, _python("child"), lock)
        except OSError as error:
            self._end(claim.id, "failed", f"it could not be started: {error}")

    def _settle(self, process: JobProcess, status: int) -> None:
        job = self._database.job(job_id := process.claim.id)
        used = job["core_seconds"] + process.seconds * process.claim.cores
        self._database.change(job_id, "running", core_seconds=used)
        if status == 0:
            self._end(job_id, "done")
        elif job["cancelling"]:
            self._end(job_id, "cancelled")
        elif process.was_stopped or self._stopping:  # no fault of the job's
            self._put_back(job_id, max(job["fruitless_starts"] - 1, 0))
        elif status == FAILED:
            self._end(job_id, "failed", job["error"] or f"see `gilgai logs {job_id}`")
        else:  # it stays `running`, and so is taken up next
            how = f"by signal {-status}" if status < 0 else f"with status {status}"
            self._note(job_id, f"its process ended {how}")

    def _put_back(self, job_id: str, fruitless_starts: int) -> None:
        self._note(job_id, "put back in the queue, with its finished tasks kept")
        # One that has just been cancelled stays `running`, to be ended at the next step.
        self._database.update(
            """UPDATE jobs SET state = 'queued', error = NULL, fruitless_starts = ?
            WHERE id = ? AND state = 'running' AND NOT cancelling""",
            fruitless_starts,
            job_id,
        )

    def _end(self, job_id: str, state: str, error: str | None = None) -> None:
        environment.forget(self._database.folder_of(job_id))
        self._note(job_id, f"{state}: {error}" if error else state)
        self._database.change(
            job_id, "running", state=state, error=error, cancelling=False, ended=now()
        )
        if state == "done":  # the store now holds all that is needed of them
            shutil.rmtree(self._database.folder_of(job_id) / "inputs", ignore_errors=True)

    def _note(self, job_id: str, text: str) -> None:
        file = self._database.log_of(job_id)
        with contextlib.suppress(OSError), file.open("a", encoding="utf-8") as log:
            print(now(), text, file=log)


if __name__ == "__main__":
    Runner(Database(gilgai_home())).run(held=int(sys.argv[1]))
