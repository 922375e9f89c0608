"""The process that takes jobs from the queue, one at a time.

Two locks, which the system frees when their holders die, stand in for process ids. `runner.lock`
says that a runner lives. `work.lock` is shared with the job's process, so a new runner waits for
whatever a dead one left running.
"""

import contextlib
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
from gilgai.jobs.queue.database import Database, Row, now
from gilgai.kernels.home import gilgai_home

FAILED, INTERRUPTED = 3, 75  # exit statuses of a job's process
GRACE_SECONDS = 10  # for a job to release its cluster and its lock before it is killed
MOST_FRUITLESS_STARTS = 3
_POLL_SECONDS = 0.2


def _take(lock: IO[Any]) -> bool:
    """The file is opened here, and not by filelock, so that a child can inherit the lock."""
    return lock_descriptor(lock.fileno(), blocking=False)


def _python(module: str) -> list[str]:
    return [sys.executable, "-P", "-m", f"gilgai.jobs.queue.{module}"]


def wake(database: Database) -> None:
    """Start a detached runner, if there is work and none lives."""
    if database.next_job() is None:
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
                    if database.next_job() is None:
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
        while not self._stopping:
            if (job := self._database.next_job()) is None:
                if not forever:
                    return
                time.sleep(1)
                continue
            with (self._database.folder / "work.lock").open("a") as lock:
                if _take(lock):
                    self._take_up(job, lock)
                else:
                    time.sleep(_POLL_SECONDS)

    def _take_up(self, job: Row, lock: IO[Any]) -> None:
        database, job_id = self._database, job["id"]
        if not database.change(job_id, job["state"], state="running", error=None):
            return  # it has just been cancelled
        job = database.job(job_id)
        if job["cancelling"]:
            self._end(job_id, "cancelled")
        elif job["fruitless_starts"] >= MOST_FRUITLESS_STARTS:
            problem = f"it or its runner died {MOST_FRUITLESS_STARTS} times with no task finished"
            remedy = f"look for a lack of memory, then `gilgai resume {job_id}`"
            self._end(job_id, "failed", f"{problem}; {remedy}")
        else:
            # Counted first, since this process may not live to count it afterwards.
            counts = {key: job[key] + 1 for key in ("starts", "fruitless_starts")}
            database.change(job_id, "running", started=job["started"] or now(), **counts)
            try:
                status = self._supervise(job, lock)
            except OSError as error:
                self._end(job_id, "failed", f"it could not be started: {error}")
            else:
                self._settle(database.job(job_id), status)

    def _supervise(self, job: Row, lock: IO[Any]) -> int:
        database, job_id = self._database, job["id"]
        folder = database.folder_of(job_id)
        self._note(job_id, "started again" if job["starts"] else "started")
        with database.log_of(job_id).open("a") as log:
            child = subprocess.Popen(
                [*_python("child"), job_id],
                stdin=subprocess.PIPE,  # it stops when this closes, as it does if the runner dies
                stdout=log,
                stderr=log,
                cwd=folder,
                env=environment.restored(folder, job["store"])
                | {"GILGAI_HOME": str(database.home)},
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )
        assert child.stdin is not None
        try:
            while child.poll() is None and not self._stopping:
                if database.job(job_id)["cancelling"]:
                    break
                with contextlib.suppress(subprocess.TimeoutExpired):
                    child.wait(_POLL_SECONDS)
        finally:
            child.stdin.close()
            with contextlib.suppress(subprocess.TimeoutExpired):
                child.wait(GRACE_SECONDS)
            with contextlib.suppress(ProcessLookupError, PermissionError):
                os.killpg(child.pid, signal.SIGKILL)  # with any workers that are left
        return child.wait()

    def _settle(self, job: Row, status: int) -> None:
        job_id = job["id"]
        if status == 0:
            self._end(job_id, "done")
        elif job["cancelling"]:
            self._end(job_id, "cancelled")
        elif self._stopping:  # no fault of the job's
            fruitless = max(job["fruitless_starts"] - 1, 0)
            self._note(job_id, "put back, because the runner was stopped")
            self._database.change(
                job_id, "running", state="queued", fruitless_starts=fruitless, error=None
            )
        elif status == FAILED:
            self._end(job_id, "failed", job["error"] or f"see `gilgai logs {job_id}`")
        else:  # it stays `running`, and so is taken up next
            how = f"by signal {-status}" if status < 0 else f"with status {status}"
            self._note(job_id, f"its process ended {how}")

    def _end(self, job_id: str, state: str, error: str | None = None) -> None:
        environment.forget(self._database.folder_of(job_id))
        self._note(job_id, f"{state}: {error}" if error else state)
        self._database.change(
            job_id, "running", state=state, error=error, cancelling=False, ended=now()
        )
        if state == "done":  # the store now holds all that is needed of them
            shutil.rmtree(self._database.folder_of(job_id) / "inputs", ignore_errors=True)

    def _note(self, job_id: str, text: str) -> None:
        with contextlib.suppress(OSError), self._database.log_of(job_id).open("a") as log:
            print(now(), text, file=log)


if __name__ == "__main__":
    Runner(Database(gilgai_home())).run(held=int(sys.argv[1]))
