"""Checking a job, and putting it in the queue."""

import dataclasses
import json
import secrets
import shutil
from pathlib import Path, PurePath
from typing import Any

from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.planning.planner import Admit, plan_job
from gilgai.jobs.planning.reconciling import check_room
from gilgai.jobs.queue import environment
from gilgai.jobs.queue.database import Database, now
from gilgai.jobs.queue.runner import wake
from gilgai.jobs.queue.snapshot import take_snapshot
from gilgai.jobs.spec.files import Noting
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.store.store import Store


def new_id() -> str:
    return secrets.token_hex(6)


def compute_to_json(compute: Compute) -> str:
    def tagged(path: Path) -> dict[str, str]:
        return {"path": str(path.expanduser().absolute())}

    given = {key: value for key, value in dataclasses.asdict(compute).items() if value is not None}
    return json.dumps(given, default=tagged)


def compute_from_json(text: str) -> Compute:
    def untagged(table: dict[str, Any]) -> Any:
        return Path(table["path"]) if set(table) == {"path"} else table

    return Compute(**json.loads(text, object_hook=untagged))


class Submission:
    def __init__(
        self, job: JobText, store: Store, overwrite: bool, admit: Admit | None = None
    ) -> None:
        """Make every check that `run` makes, writing nothing."""
        self._job, self._store, self._overwrite = job, store, overwrite
        self._used = Noting(job.files)
        store.check_writable()
        seed = store.attributes().get("seed")
        self.plan = plan_job(dataclasses.replace(job, files=self._used), seed, admit)
        check_room(store, self.plan, overwrite)

    def enqueue(self, database: Database, job_id: str, compute: Compute) -> None:
        folder = database.folder_of(job_id)
        folder.mkdir(parents=True)
        name = "".join(c if c.isprintable() else "?" for c in PurePath(self._job.name).stem[:100])
        try:
            take_snapshot(self._job, self._used, folder)
            environment.keep(folder, self._store.location)
            database.add(
                id=job_id,
                name=name,
                store=self._store.location,
                compute=compute_to_json(compute),
                overwrite=self._overwrite,
                tasks_total=sum(len(study.tasks) for study in self.plan.studies.values()),
                submitted=now(),
            )
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        wake(database)
