"""Finding the files that a client must upload with a job."""

import contextlib
import dataclasses
from pathlib import Path

from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.spec.files import Noting
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.store.store import Store


class _OnTheServiceError(Exception):
    """The rest of the job can be checked only where its stores are."""


class _FilesOnly(Noting):
    def store(self, name: str, study: str) -> Store:
        raise _OnTheServiceError


def files_named(job: JobText) -> dict[str, Path]:
    """Planning the job finds them, whatever keys name them, and most of its faults as well."""
    used = _FilesOnly(job.files)
    with contextlib.suppress(_OnTheServiceError):
        plan_job(dataclasses.replace(job, files=used))
    return used.files
