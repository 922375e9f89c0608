"""Where a store's files are kept. A key is a path within the store, with / between its parts."""

import asyncio
import contextlib
import os
import shutil
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any

from zarr.abc.store import Store as ZarrStore
from zarr.storage import LocalStore

from gilgai.storage.errors import StorageError

LOCK = "ledger/_writer/lock"  # in an empty array's folder, where zarr's listings do not look
IN_USE = "another run is writing to this store; wait for it, or choose another --out"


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
    def delete_folder(self, key: str) -> None: ...

    @abstractmethod
    def names(self, key: str = "") -> list[str]:
        """The files and folders directly within a folder, if there is one."""

    @abstractmethod
    def zarr(self, read_only: bool) -> ZarrStore: ...

    @abstractmethod
    def lock(self, say: Callable[[str], None]) -> contextlib.AbstractContextManager[Any]:
        """Be the one run that writes. A lock left by a dead run is taken over."""

    def check_writable(self) -> None:  # noqa: B027
        """Refuse a place where no store can be made, if that can be seen without writing."""

    def check_lock(self) -> None:  # noqa: B027
        """Raise `OSError` if the lock has been lost."""


def place_of(location: str | os.PathLike[str]) -> Place:
    name = os.fspath(location)
    if name.startswith("s3://"):
        try:
            from gilgai.storage.bucket import Bucket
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
        await asyncio.to_thread(_sync, self.root / key)


def _sync(file: Path) -> None:
    for path in (file, file.parent) if os.name == "posix" else ():
        descriptor = os.open(path, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


class Folder(Place):
    def __init__(self, name: str) -> None:
        self.name, self.path = name, Path(name).expanduser().resolve()
        self.location = str(self.path)

    def read(self, key: str) -> bytes | None:
        try:
            return (self.path / key).read_bytes()
        except (FileNotFoundError, NotADirectoryError):
            return None

    def write(self, key: str, content: bytes) -> None:
        file = self.path / key
        file.parent.mkdir(parents=True, exist_ok=True)
        partial = file.with_name(f".{os.urandom(8).hex()}.partial")
        try:
            partial.write_bytes(content)
            partial.replace(file)
        finally:
            partial.unlink(missing_ok=True)
        _sync(file)

    def delete(self, key: str) -> None:
        (self.path / key).unlink(missing_ok=True)

    def delete_folder(self, key: str) -> None:
        with contextlib.suppress(FileNotFoundError):
            shutil.rmtree(self.path / key)

    def names(self, key: str = "") -> list[str]:
        try:
            return sorted(entry.name for entry in os.scandir(self.path / key))
        except (FileNotFoundError, NotADirectoryError):
            return []

    def zarr(self, read_only: bool) -> ZarrStore:
        return _DurableStore(self.path, read_only=read_only)

    def check_writable(self) -> None:
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise StorageError(f"{self.name}: cannot write a folder there; choose another --out")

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
