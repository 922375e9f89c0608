"""Checking a job, and putting it in the queue."""

import dataclasses
import json
import secrets
import shutil
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.planning.plan import Plan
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


@dataclass(frozen=True)
class Submission:
    job: JobText
    used: Noting
    plan: Plan
    store: Store
    overwrite: bool

    @classmethod
    def checked(
        cls, job: JobText, store: Store, overwrite: bool, admit: Admit | None = None
    ) -> "Submission":
        """Make every check that `run` makes, writing nothing."""
        store.check_writable()
        used = Noting(job.files)
        plan = plan_job(dataclasses.replace(job, files=used), store.attributes().get("seed"), admit)
        check_room(store, plan, overwrite)
        return cls(job, used, plan, store, overwrite)

    def enqueue(self, database: Database, job_id: str, compute: Compute) -> None:
        folder = database.folder_of(job_id)
        folder.mkdir(parents=True)
        name = "".join(c if c.isprintable() else "?" for c in PurePath(self.job.name).stem[:100])
        try:
            take_snapshot(self.job, self.used, folder)
            environment.keep(folder, self.store.location)
            database.add(
                id=job_id,
                name=name,
                store=self.store.location,
                compute=compute_to_json(compute),
                overwrite=self.overwrite,
                tasks_total=sum(len(study.tasks) for study in self.plan.studies.values()),
                submitted=now(),
            )
        except Exception:
            shutil.rmtree(folder, ignore_errors=True)
            raise
        wake(database)
