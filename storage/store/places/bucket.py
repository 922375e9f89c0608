"""A store in S3 or its like. The endpoint, region and keys come from the `AWS_` variables."""

import contextlib
import functools
import itertools
import os
import re
import threading
import time
import uuid
from collections.abc import Callable, Hashable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from datetime import timedelta
from typing import Any

from obstore import exceptions
from obstore.store import S3Store
from zarr.abc.store import Store as ZarrStore
from zarr.storage import ObjectStore

from gilgai.storage.errors import StorageError
from gilgai.storage.store.places.base import IN_USE, LOCK, Place

# A writer rewrites its lock every few seconds. One that stands still for the whole lease is dead.
# No two clocks are compared.
LEASE_SECONDS, _RENEWALS = 20.0, 8
_READERS = 16
_BEATEN = (exceptions.AlreadyExistsError, exceptions.PreconditionError, FileNotFoundError)


@functools.lru_cache(maxsize=8)
def _connect(url: str, variables: tuple[tuple[str, str], ...]) -> S3Store:
    plain = any("ENDPOINT" in key and value.startswith("http://") for key, value in variables)
    retries: Any = {"max_retries": 6, "retry_timeout": timedelta(minutes=1)}
    return S3Store.from_url(url, client_options={"allow_http": plain}, retry_config=retries)


class Bucket(Place):
    def __init__(self, name: str) -> None:
        self.name, self.location = name, name.rstrip("/")
        bucket, _, prefix = self.location.removeprefix("s3://").partition("/")
        if not (bucket and prefix) or {"", ".", ".."} & {*prefix.split("/")} or {*"?#%"} & {*name}:
            raise StorageError(f"{name}: name a store as s3://BUCKET/NAME, without ?, # or %")
        variables = tuple(item for item in os.environ.items() if item[0].startswith("AWS_"))
        with self._reaching():
            self._objects = _connect(self.location, variables)
        self._lease: _Lease | None = None

    @contextlib.contextmanager
    def _reaching(self) -> Iterator[None]:
        try:
            yield
        except (exceptions.BaseError, FileNotFoundError) as error:
            reason = str(error).split("\n\nDebug source")[0].replace("\n", " ")
            remedy = "check that the bucket exists, and AWS_ENDPOINT_URL, AWS_REGION and the keys"
            raise StorageError(f"{self.name}: {reason:.400}; {remedy}") from None

    def read(self, key: str) -> bytes | None:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            return bytes(self._objects.get(key).bytes())
        return None

    def write(self, key: str, content: bytes) -> None:
        with self._reaching():
            self._objects.put(key, content)

    def delete(self, key: str) -> None:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            self._objects.delete(key)

    def delete_matching(self, folder: str, pattern: re.Pattern[str]) -> None:
        doomed = (key for key in self.keys(folder) if pattern.fullmatch(key[len(folder) + 1 :]))
        with self._reaching():
            while batch := list(itertools.islice(doomed, 1000)):
                self._objects.delete(batch)

    def stamp(self, key: str) -> Hashable:
        with self._reaching(), contextlib.suppress(FileNotFoundError):
            return self._objects.head(key)["e_tag"]
        return None

    def keys(self, folder: str = "") -> Iterator[str]:
        with self._reaching():
            for batch in self._objects.list(folder or None, chunk_size=1000):
                yield from (entry["path"] for entry in batch)

    def for_each(self, read: Callable[[Any], Any], items: Sequence[Any]) -> Iterator[Any]:
        with ThreadPoolExecutor(_READERS) as readers:
            for first in range(0, len(items), 1024):
                yield from readers.map(read, items[first : first + 1024])

    def is_file(self, key: str) -> bool:
        return bool(self.read(key))

    def enclosing(self) -> Iterator[Place]:
        parts = self.location.split("/")  # "s3:", "", the bucket, and its folders
        return (Bucket("/".join(parts[:end])) for end in range(len(parts) - 1, 3, -1))

    def is_locked(self) -> bool:
        """A lock that a dead run left is told from a live one by waiting for its renewal."""
        seen, deadline = self.stamp(LOCK), time.monotonic() + 2 * LEASE_SECONDS / _RENEWALS
        while seen is not None and time.monotonic() < deadline:
            if self._lease or self.stamp(LOCK) != seen:
                return True
            time.sleep(LEASE_SECONDS / _RENEWALS / 4)
        return False

    def names(self, key: str = "") -> list[str]:
        with self._reaching():
            found = self._objects.list_with_delimiter(key or None)
        paths = [*found["common_prefixes"], *(entry["path"] for entry in found["objects"])]
        return sorted(path.rpartition("/")[2] for path in paths)

    def zarr(self, read_only: bool) -> ZarrStore:
        return ObjectStore(self._objects, read_only=read_only)

    @contextlib.contextmanager
    def lock(self, say: Callable[[str], None]) -> Iterator[None]:
        lease = _Lease(self._objects, self.name)
        with self._reaching():
            lease.take(say)
        self._lease = lease
        try:
            yield
        finally:
            self._lease = None
            lease.give_up()

    def check_lock(self) -> None:
        if self._lease and self._lease.is_lost():
            raise OSError(f"the lock on {self.name} could not be kept")


class _Lease:
    """A lock made of conditional writes."""

    def __init__(self, objects: S3Store, name: str) -> None:
        self._objects, self._name = objects, name
        self._version: str | None = None
        self._renewed = -LEASE_SECONDS
        self._ending = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def _stored_version(self) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            return self._objects.head(LOCK)["e_tag"]
        return None

    def _replace(self, version: str | None) -> bool:
        """Write a new lock, if the stored one is still of this version, or still absent."""
        mode: Any = "create" if version is None else {"e_tag": version}
        began = time.monotonic()
        try:
            self._version = self._objects.put(LOCK, uuid.uuid4().hex.encode(), mode=mode)["e_tag"]
        except _BEATEN:
            return False
        self._renewed = began
        return True

    def take(self, say: Callable[[str], None]) -> None:
        seen, deadline = self._stored_version(), time.monotonic() + LEASE_SECONDS
        if seen is not None:
            say(f"The store is locked. Waiting up to {LEASE_SECONDS:g} s for a sign of its writer.")
        while seen is not None and time.monotonic() < deadline:
            time.sleep(LEASE_SECONDS / _RENEWALS / 4)
            if (now := self._stored_version()) not in (seen, None):
                raise StorageError(f"{self._name}: {IN_USE}")
            seen = now
        if not self._replace(seen):
            raise StorageError(f"{self._name}: {IN_USE}")
        if self._replace(None):
            self._objects.delete(LOCK)
            problem = "this server ignores conditional writes, so two runs could write at once"
            raise StorageError(f"{self._name}: {problem}; upgrade it, or use a folder")
        self._keeper.start()

    def _keep(self) -> None:
        while not self._ending.wait(LEASE_SECONDS / _RENEWALS):
            with contextlib.suppress(exceptions.BaseError):  # the next try may get through
                if not self._replace(self._version):
                    self._renewed = -float("inf")
                    return

    def is_lost(self) -> bool:
        return time.monotonic() - self._renewed > LEASE_SECONDS

    def give_up(self) -> None:
        self._ending.set()
        self._keeper.join(LEASE_SECONDS)
        with contextlib.suppress(exceptions.BaseError, FileNotFoundError):  # it will lapse
            if self._replace(self._version):
                self._objects.delete(LOCK)
