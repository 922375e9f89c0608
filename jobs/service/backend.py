"""The service's work that needs the science: taking jobs in, and handing results out."""

import contextlib
import re
import tempfile
import threading
from collections.abc import Iterable
from pathlib import Path
from typing import BinaryIO
from urllib.parse import unquote

from gilgai.jobs.errors import JobError
from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.private import private_folder
from gilgai.jobs.queue.control import Queue
from gilgai.jobs.queue.running import store_of_job
from gilgai.jobs.queue.submission import Submission, new_id
from gilgai.jobs.results.caveats import Caveats
from gilgai.jobs.results.exporting import choose_export
from gilgai.jobs.results.request import ExportRequest
from gilgai.jobs.service.limits import MOST_JOB_BYTES, Limits, TooLargeError
from gilgai.jobs.service.uploads import Uploads, named_store
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.errors import StorageError
from gilgai.storage.store.sources import describe_sources

Upload = tuple[str, BinaryIO]


class Backend:
    def __init__(self, home: Path, compute: Compute, limits: Limits) -> None:
        self.queue, self.limits, self._compute = Queue(home), limits, compute
        folder = private_folder(home.resolve() / "service")
        self._stores = private_folder(folder / "stores")
        self.scratch = private_folder(folder / "scratch")
        # One at a time bounds the memory, and neither pint nor matplotlib is safe in threads.
        self._checking, self._drawing = threading.Lock(), threading.Lock()

    def submit(self, job: Upload, files: Iterable[Upload], out: str | None, overwrite: bool) -> str:
        name, content = unquote(job[0]), job[1].read(MOST_JOB_BYTES + 1)
        if len(content) > MOST_JOB_BYTES:
            raise TooLargeError(f"the job file passes the limit of {MOST_JOB_BYTES:,} B; split it")
        if overwrite and not out:
            raise JobError("overwrite: without `out` the store is a new one; name it, or drop this")
        job_id = new_id()
        store = named_store(self._stores, out or f"{job_id}.zarr")
        with tempfile.TemporaryDirectory(dir=self.scratch) as folder, self._checking:
            self.queue.check_free(store.location)
            text = JobText(name, content, Uploads(files, Path(folder), self._stores, self.limits))
            try:
                submission = Submission(text, store, overwrite, self.limits.admit)
            except JobError as error:  # where an upload was put means nothing to its sender
                raise type(error)(re.sub(rf"{re.escape(folder)}/\d+/", "", str(error))) from None
            studies = submission.plan.studies.values()
            self.limits.check_store(sum(study.footprint()[0] for study in studies))
            submission.enqueue(self.queue.database, job_id, self._compute)
        return job_id

    def write_report(self, job_id: str, page: Path) -> Caveats:
        from gilgai.jobs.report.page import write_page

        store = store_of_job(self.queue, job_id)
        is_partial = not all(store.ledger(name).is_complete() for name in store.study_names())
        with self._drawing:
            write_page(store, page)
        return Caveats(is_partial)

    def write_export(self, job_id: str, request: ExportRequest, file: Path) -> Caveats:
        chosen = choose_export(store_of_job(self.queue, job_id), request, file.suffix[1:])
        # The netCDF library is not safe in threads, and checking a job may use it too.
        with self._checking if file.suffix == ".nc" else contextlib.nullcontext():
            try:
                chosen.write(file)
            except StorageError as error:  # where the file was put means nothing to its reader
                raise type(error)(str(error).removeprefix(f"{file}: ")) from None
        return chosen.caveats

    def sources(self, job_id: str) -> dict[str, list[str]]:
        """The names and SHA-256 of the files that a job read, which no download should replace."""
        return describe_sources(store_of_job(self.queue, job_id))
