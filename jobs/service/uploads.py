"""All that a remote job can reach: its own uploads, and the service's stores by plain name."""

import contextlib
import dataclasses
import re
import shutil
from collections.abc import Iterable
from pathlib import Path, PurePath
from typing import BinaryIO
from urllib.parse import unquote

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.spec.files import Listed, Name, Noting, plain_name
from gilgai.jobs.spec.job_file import JobText
from gilgai.storage.errors import StorageError
from gilgai.storage.records.formats.opening import may_name_other_files
from gilgai.storage.store.store import Store


def named_store(stores: Path, name: str) -> Store:
    if not re.fullmatch(r"[A-Za-z0-9][A-Za-z0-9_.-]{0,79}", name) or (stores / name).is_symlink():
        rule = "a plain name of up to 80 letters, digits, _, - and ., such as fit.zarr"
        raise StorageError(
            f"{name!r:.100}: a remote job has only the service's stores; give {rule}"
        )
    store = Store(stores / name)
    store.name = name
    return store


class Uploads(Listed):
    """An upload's name is only the label by which the job refers to it."""

    def __init__(
        self, uploads: Iterable[tuple[str, BinaryIO]], folder: Path, stores: Path, limits: Limits
    ) -> None:
        files: dict[str, Path] = {}
        for number, (label, content) in enumerate(uploads):
            name = plain_name(unquote(label))
            if name in files:
                raise JobError(f"two uploads are named {name!r:.200}; send each once")
            harmless = re.sub(r"[^\w .-]", "_", PurePath(name).name)[-60:].lstrip(".") or "upload"
            files[name] = folder / str(number) / harmless
            files[name].parent.mkdir()
            with files[name].open("wb") as file:
                shutil.copyfileobj(content, file)
        super().__init__(files, {}, "upload it under that name")
        self._stores_folder, self._limits, self._bytes_read = stores, limits, 0

    def file(self, name: Name) -> Path:
        path = super().file(name)
        self._bytes_read += path.stat().st_size
        self._limits.check_upload(self._bytes_read, "the records, counted at each use, are")
        if may_name_other_files(path):
            raise SettingsError(
                f"{name}: the service takes no netCDF-4 or zarr, which can name other files or "
                "code; send it as CSV, such as `gilgai inspect FILE --to record.csv` writes"
            )
        return path

    def store(self, name: str, study: str) -> Store:
        return named_store(self._stores_folder, name)


class _OnTheServiceError(Exception):
    """The rest of the job can be checked only where its stores are."""


class _FilesOnly(Noting):
    def store(self, name: str, study: str) -> Store:
        raise _OnTheServiceError


def files_named(job: JobText) -> dict[str, Path]:
    """Those that a client must upload. Planning finds them, and most of the job's faults too."""
    used = _FilesOnly(job.files)
    with contextlib.suppress(_OnTheServiceError):
        plan_job(dataclasses.replace(job, files=used))
    return used.files
