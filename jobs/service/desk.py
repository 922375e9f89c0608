"""The service's work that needs the science: taking jobs in, and handing results out."""

import contextlib
import json
import re
import tempfile
import threading
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

import xarray as xr

from gilgai.jobs.answers import with_warnings
from gilgai.jobs.compute import Compute
from gilgai.jobs.errors import JobError
from gilgai.jobs.job_file import JobText
from gilgai.jobs.queue.control import Queue
from gilgai.jobs.queue.home import private_folder
from gilgai.jobs.queue.submission import Submission, new_id
from gilgai.jobs.service.confinement import Uploads, named_store
from gilgai.jobs.service.limits import MOST_JOB_BYTES, Limits, TooLargeError
from gilgai.jobs.summary import Summary
from gilgai.storage import export
from gilgai.storage.errors import StorageError
from gilgai.storage.store import Store

Upload = tuple[str, BinaryIO]


class Desk:
    def __init__(self, home: Path, compute: Compute, limits: Limits) -> None:
        self.queue, self.limits, self._compute = Queue(home), limits, compute
        folder = private_folder(home / "service")
        self._stores = private_folder(folder / "stores")
        self.scratch = private_folder(folder / "scratch")
        # One at a time bounds the memory, and neither pint nor matplotlib is safe in threads.
        self._checking, self._drawing = threading.Lock(), threading.Lock()

    def submit(self, job: Upload, files: Iterable[Upload], out: str | None, overwrite: bool) -> str:
        name, content = unquote(job[0]), job[1].read(MOST_JOB_BYTES + 1)
        if len(content) > MOST_JOB_BYTES:
            raise TooLargeError(f"the job file passes the limit of {MOST_JOB_BYTES:,} B; split it")
        job_id = new_id()
        store = named_store(self._stores, out or f"{job_id}.zarr")
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder, self._checking:
            self.queue.check_free(store.location)
            text = JobText(name, content, Uploads(files, Path(folder), self._stores, self.limits))
            try:
                submission = Submission.checked(text, store, overwrite, self.limits.admission())
            except JobError as error:  # where an upload was put means nothing to its sender
                raise type(error)(re.sub(rf"{re.escape(folder)}/\d+/", "", str(error))) from None
            self.limits.check_store(submission.plan)
            submission.enqueue(self.queue.database, job_id, self._compute)
        return job_id

    def _store_of(self, job_id: str) -> Store:
        job = self.queue.status(job_id)
        store, left = Store(job["store"]), self.queue.database.fingerprints_of(job_id)
        if not (store.exists() and (job["state"] == "running" or left.exists())):
            raise JobError(f"job {job_id} is {job['state']} and has no results; see its status")
        held = {name: study["fingerprint"] for name, study in store.studies().items()}
        if job["state"] != "running" and not json.loads(left.read_text()).items() <= held.items():
            raise JobError(f"a later job has overwritten the results of {job_id}; submit it again")
        return store

    def write_report(self, job_id: str, page: Path) -> None:
        from gilgai.jobs.report import write_report

        store = self._store_of(job_id)
        with self._drawing:
            write_report(store.location, page)

    def write_summary(self, job_id: str, file: Path) -> None:
        store = self._store_of(job_id)
        with store.naming_damage():
            self._write_table(Summary.of(store).table(), file)

    def write_export(self, job_id: str, study: str, variables: Sequence[str], file: Path) -> None:
        store = self._store_of(job_id)
        with store.naming_damage():
            data = with_warnings(store, study)
            self._write_table(data[export.choose_columns(data, variables)], file)

    def _write_table(self, table: xr.Dataset, file: Path) -> None:
        # The netCDF library is not safe in threads, and checking a job may use it too.
        with self._checking if file.suffix == ".nc" else contextlib.nullcontext():
            try:
                export.write_table(table, file)
            except StorageError as error:  # where the file was put means nothing to its reader
                raise StorageError(str(error).removeprefix(f"{file}: ")) from None
