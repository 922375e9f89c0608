"""The one way from a name in a job to a file or a store.

Code that reads what a job names must ask a `Files` for it, and never build the path itself. The
queue's snapshot, the client's uploads and the service's confinement all rest on that.
"""

import contextlib
import fnmatch
import glob
import os
from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from pathlib import Path, PurePath

from gilgai.ensemble.core.errors import SettingsError
from gilgai.storage.errors import StorageError
from gilgai.storage.store.store import Store

Name = str | PurePath  # as the job gives it


def plain_name(name: Name) -> str:
    return PurePath(name).as_posix()


@contextlib.contextmanager
def as_settings_error() -> Iterator[None]:
    """What storage refuses in this block is the job's fault, to be placed under one of its keys."""
    try:
        yield
    except StorageError as error:
        raise SettingsError(str(error)) from None


def _is_record(path: Path) -> bool:
    """Of folders, only a zarr store can be one."""
    return path.is_file() or any((path / name).is_file() for name in ("zarr.json", ".zgroup"))


class Files(ABC):
    """Each method raises `SettingsError` for a name that the job may not use."""

    @abstractmethod
    def file(self, name: Name) -> Path:
        """Where to read a file. Its reader says so if it is not there."""

    @abstractmethod
    def matching(self, pattern: Name) -> list[str]:
        """Sorted names for `file`. The wildcards `*`, `?` and `[]` match within one folder."""

    @abstractmethod
    def store(self, name: str, study: str) -> Store:
        """A store, of which only this study may be read."""


class Beside(Files):
    """Anything that the user can read, with relative names starting from a folder."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder

    def file(self, name: Name) -> Path:
        if "\0" in str(name):
            raise SettingsError(f"{str(name)!r} cannot be a file's name; correct it")
        try:
            return self._folder / Path(name).expanduser()
        except RuntimeError:
            raise SettingsError(f"{name}: there is no such home folder; correct it") from None

    def matching(self, pattern: Name) -> list[str]:
        self.file(text := plain_name(pattern))  # which refuses what is no name
        home, _, rest = text.partition("/") if text.startswith("~") else ("", "", text)
        found = glob.glob(rest, root_dir=self.file(home), include_hidden=True)  # noqa: PTH207
        names = (plain_name(PurePath(home, name)) for name in found)
        return sorted(name for name in names if _is_record(self.file(name)))

    def store(self, name: str, study: str) -> Store:
        return Store(name if "://" in name else self.file(name))


class Listed(Files):
    """Only what is on a list. A name is looked up, and is never made into a path."""

    def __init__(self, files: Mapping[str, Path], stores: Mapping[str, Path], remedy: str) -> None:
        self._files, self._stores, self._remedy = files, stores, remedy

    def _find(self, listed: Mapping[str, Path], name: str) -> Path:
        if name not in listed:
            raise SettingsError(f"{name!r:.200} did not come with the job; {self._remedy}")
        return listed[name]

    def file(self, name: Name) -> Path:
        return self._find(self._files, plain_name(name))

    def matching(self, pattern: Name) -> list[str]:
        wanted = plain_name(pattern).split("/")
        return sorted(
            name
            for name in self._files
            if len(parts := name.split("/")) == len(wanted)
            and all(map(fnmatch.fnmatchcase, parts, wanted))
        )

    def store(self, name: str, study: str) -> Store:
        return Store(self._find(self._stores, name))


class Noting(Files):
    """Notes all that a job asks of another `Files`."""

    def __init__(self, inner: Files) -> None:
        self._inner = inner
        self.files: dict[str, Path] = {}
        self.stores: dict[str, tuple[Store, set[str]]] = {}  # each with its studies

    def file(self, name: Name) -> Path:
        path = self._inner.file(name)
        if os.access(path, os.R_OK) and _is_record(path):  # a table may list one that is lost
            self.files[plain_name(name)] = path
        return path

    def matching(self, pattern: Name) -> list[str]:
        return self._inner.matching(pattern)

    def store(self, name: str, study: str) -> Store:
        store = self._inner.store(name, study)
        self.stores.setdefault(name, (store, set()))[1].add(study)
        return store
