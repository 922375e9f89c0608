"""Where a store's files are kept. A key is a path within the store, with / between its parts."""

import asyncio
import contextlib
import os
import re
import stat
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Sequence
from pathlib import Path
from typing import Any, TypeVar

from zarr.abc.store import Store as ZarrStore
from zarr.storage import LocalStore

from gilgai.storage.errors import StorageError
from gilgai.storage.files import atomic_write, sync

LOCK = "ledger/_writer/lock"  # in an empty array's folder, where zarr's listings do not look
IN_USE = "another run is writing to this store; wait for it, or choose another --out"
_Item = TypeVar("_Item")
_Found = TypeVar("_Found")


class Place(ABC):
    name: str  # as the user wrote it
    location: str  # as another process can find it

    @abstractmethod
    def read(self, key: str) -> bytes | None: ...

    @abstractmethod
    def write(self, key: str, content: bytes) -> None:
        """The file appears whole or not at all, and is safe once this returns."""

    @abstractmethod
    def delete(self, key: str) -> None:
        """Remove a file, if it is there."""

    @abstractmethod
    def delete_matching(self, folder: str, pattern: re.Pattern[str]) -> None:
        """Remove the files whose paths within a folder match, and the folders left empty."""

    @abstractmethod
    def stamp(self, key: str) -> Hashable:
        """Something cheap to get, which changes whenever a file is replaced or removed."""

    @abstractmethod
    def keys(self, folder: str = "") -> Iterator[str]:
        """Every file within a folder, at any depth."""

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """The files and folders directly within a folder, if there is one."""

    @abstractmethod
    def zarr(self, read_only: bool) -> ZarrStore: ...

    @abstractmethod
    def lock(self, say: Callable[[str], None]) -> contextlib.AbstractContextManager[Any]:
        """Be the one run that writes. A lock left by a dead run is taken over."""

    @abstractmethod
    def is_locked(self) -> bool:
        """Whether a run is writing. Finding out writes nothing."""

    @abstractmethod
    def is_file(self, key: str) -> bool:
        """Whether a file stands where a folder of this name would go."""

    @abstractmethod
    def enclosing(self) -> Iterator["Place"]:
        """The places that hold this one, the nearest first."""

    def check_writable(self, key: str = "") -> None:  # noqa: B027
        """Refuse a place, or a group in it, that is read-only or where no store can be made."""

    def for_each(self, read: Callable[[_Item], _Found], items: Sequence[_Item]) -> Iterator[_Found]:
        """Make many small reads, giving their results in order."""
        return map(read, items)

    def check_lock(self) -> None:  # noqa: B027
        """Raise `OSError` if the lock has been lost."""


def place_of(location: str | os.PathLike[str]) -> Place:
    name = os.fspath(location)
    if name.startswith("s3://"):
        try:
            from gilgai.storage.store.bucket import Bucket
        except ModuleNotFoundError:
            raise StorageError(f"{name}: S3 needs the extra: pip install '.[s3]'") from None
        return Bucket(name)
    if "://" in name:
        raise StorageError(f"{name}: a store must be a folder or s3://BUCKET/NAME; give one")
    return Folder(name)


class _DurableStore(LocalStore):
    """A folder whose writes reach the disk before they return, so the ledger cannot outrun data."""

    async def set(self, key: str, value: Any) -> None:
        await super().set(key, value)
        file = self.root / key
        await asyncio.to_thread(sync, file)
        await asyncio.to_thread(sync, file.parent)


def is_read_only(path: Path) -> bool:
    """The mode counts too, since the system lets its administrator write anything."""
    may_write = stat.S_IWUSR | stat.S_IWGRP | stat.S_IWOTH
    return not (path.stat().st_mode & may_write and os.access(path, os.W_OK))


class Folder(Place):
    def __init__(self, name: str) -> None:
        self.name, self.path = name, Path(name).expanduser().resolve()
        self.location = str(self.path)

    def read(self, key: str) -> bytes | None:
        try:
            with open(f"{self.location}/{key}", "rb") as file:  # noqa: PTH123 (twice as fast)
                return file.read()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        file = self.path / key
        file.parent.mkdir(parents=True, exist_ok=True)
        with atomic_write(file) as partial:
            partial.write_bytes(content)

    def delete(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError, NotADirectoryError):
            (self.path / key).unlink()

    def delete_matching(self, folder: str, pattern: re.Pattern[str]) -> None:
        def clear(path: str, prefix: str) -> None:
            try:
                entries = list(os.scandir(path))
            except (FileNotFoundError, NotADirectoryError):
                return
            for entry in entries:
                if pattern.fullmatch(prefix + entry.name):
                    if entry.is_dir(follow_symlinks=False):
                        clear(entry.path, f"{prefix}{entry.name}/")
                    else:
                        Path(entry.path).unlink(missing_ok=True)
            with contextlib.suppress(OSError):  # it holds another's files
                Path(path).rmdir()

        clear(str(self.path / folder), "")

    def stamp(self, key: str) -> Hashable:
        try:
            about = os.stat(f"{self.location}/{key}")  # noqa: PTH116 (twice as fast)
        except (FileNotFoundError, NotADirectoryError):
            return None
        return about.st_ino, about.st_size, about.st_mtime_ns, about.st_ctime_ns

    def keys(self, folder: str = "") -> Iterator[str]:
        for parent, _, names in os.walk(self.path / folder):
            within = parent[len(self.location) :].replace(os.sep, "/")
            yield from (f"{within}/{name}".lstrip("/") for name in names)

    def is_file(self, key: str) -> bool:
        return os.path.lexists(self.path / key) and not (self.path / key).is_dir()

    def enclosing(self) -> Iterator[Place]:
        return (Folder(str(parent)) for parent in self.path.parents)

    def names(self, key: str = "") -> list[str]:
        try:
            return sorted(entry.name for entry in os.scandir(self.path / key))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def zarr(self, read_only: bool) -> ZarrStore:
        return _DurableStore(self.path, read_only=read_only)

    def check_writable(self, key: str = "") -> None:
        folder = self.path / key
        nearest = next(path for path in (folder, *folder.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.X_OK):
            raise StorageError(f"{self.name}: cannot write a folder there; choose another --out")
        for path in (nearest, folder / "zarr.json"):
            if path.exists() and is_read_only(path):
                problem = f"cannot write there, as {path} is read-only"
                raise StorageError(f"{self.name}: {problem}; choose another --out")

    def is_locked(self) -> bool:
        if os.name != "posix":
            return False
        import fcntl

        try:
            with (self.path / LOCK).open("rb") as file:
                fcntl.flock(file, fcntl.LOCK_SH | fcntl.LOCK_NB)  # a writer waits out this moment
        except OSError as error:
            return isinstance(error, BlockingIOError)
        return False

    @contextlib.contextmanager
    def lock(self, say: Callable[[str], None]) -> Iterator[None]:
        """The system frees the lock if the process dies."""
        import filelock

        file = self.path / LOCK
        file.parent.mkdir(parents=True, exist_ok=True)
        try:
            held = filelock.FileLock(file).acquire(timeout=1)
        except filelock.Timeout:
            raise StorageError(f"{self.name}: {IN_USE}") from None
        with held:
            yield
