"""Looking at queued jobs, and stopping and resuming them. Any look wakes a runner if need be."""

import json
from pathlib import Path
from typing import Any

from gilgai.jobs.errors import JobError
from gilgai.jobs.queue import environment
from gilgai.jobs.queue.budget import budget_of
from gilgai.jobs.queue.database import Database, Row, now
from gilgai.jobs.queue.job_process import GRACE_SECONDS
from gilgai.jobs.queue.runner import wake
from gilgai.jobs.queue.status import QueueStatus, Status, wait_for


def _status(row: Row) -> Status:
    shown: Any = {key: row[key] for key in Status.__annotations__}
    shown["labels"] = json.loads(row["labels"])
    shown["cores"] = (row["cores"] or 0) if row["state"] == "running" else 0
    return shown


class Queue:
    def __init__(self, home: Path) -> None:
        self.database = Database(home)

    def check_free(self, store: str) -> None:
        if job := self.database.active_on(store):
            problem = f"job {job['id']} is {job['state']}, with the same store"
            raise JobError(f"{problem}; wait for it, cancel it, or choose another --out")

    def jobs(self) -> list[Status]:
        """Every job, oldest first."""
        wake(self.database)
        return [_status(row) for row in self.database.jobs()]

    def overview(self) -> QueueStatus:
        """How busy the queue is, over all owners."""
        wake(self.database)
        active = self.database.active_jobs()
        running = [job for job in active if job["state"] == "running"]
        return {
            "draining": self.database.settings()["drain"] is not None,
            "cores": budget_of(self.database),
            "cores_in_use": sum(job["cores"] or 0 for job in running),
            "running": len(running),
            "queued": len(active) - len(running),
        }

    def drain(self, *, now: bool = False) -> QueueStatus:
        """Start no more jobs. With `now`, put those that are running back in the queue."""
        self.database.configure("drain", "now" if now else "finish")
        return self.overview()

    def undrain(self) -> QueueStatus:
        self.database.configure("drain", None)
        return self.overview()

    def status(self, job_id: str) -> Status:
        """A job's state and progress."""
        row = self.database.job(job_id)
        wake(self.database)
        return _status(row)

    def wait(self, job_id: str, *, timeout: float | None = None) -> Status:
        return wait_for(lambda: self.status(job_id), timeout)

    def logs(self, job_id: str) -> str:
        """What a job has said so far."""
        log = self.database.log_of(self.status(job_id)["id"])
        return log.read_text("utf-8", errors="replace") if log.exists() else ""

    def cancel(self, job_id: str) -> Status:
        """Stop a job. The reply comes once it has stopped."""
        database = self.database
        while (state := database.job(job_id)["state"]) != "cancelled":
            if state in ("done", "failed"):
                problem = f"job {job_id} has already ended as {state}"
                raise JobError(f"{problem}; nothing is left to stop")
            if database.change(job_id, "queued", state="cancelled", cancelling=False, ended=now()):
                environment.forget(database.folder_of(job_id))
            elif database.change(job_id, "running", cancelling=True):
                return self.wait(job_id, timeout=3 * GRACE_SECONDS)
        return self.status(job_id)

    def resume(self, job_id: str) -> Status:
        """Queue a failed or cancelled job again. Any other is left as it is."""
        row = self.database.job(job_id)
        if row["state"] in ("failed", "cancelled"):
            self.check_free(row["store"])
            environment.keep(self.database.folder_of(job_id), row["store"])
            # It does not overwrite again, as the store may by now hold newer work.
            afresh = {"fruitless_starts": 0, "error": None, "ended": None, "overwrite": False}
            self.database.change(job_id, row["state"], state="queued", **afresh)
        return self.status(job_id)
