"""A lock in S3, made of conditional writes.

A writer rewrites its lock every few seconds. One that stands still for the whole lease is dead.
No two clocks are compared.
"""

import contextlib
import threading
import time
import uuid
from collections.abc import Callable
from typing import Any

from obstore import exceptions
from obstore.store import S3Store

from gilgai.storage.errors import StorageError
from gilgai.storage.store.places.base import IN_USE, LOCK

LEASE_SECONDS, _RENEWALS = 20.0, 8
_BEATEN = (exceptions.AlreadyExistsError, exceptions.PreconditionError, FileNotFoundError)
_TRIES = 3  # obstore does not repeat a conditional write that timed out


class Lease:
    """`objects` should give up on a request within seconds, since the next renewal tries again."""

    def __init__(self, objects: S3Store, name: str) -> None:
        self._objects, self._name = objects, name
        self._owner = uuid.uuid4().hex.encode()  # every lock that it writes begins with this
        self._version: str | None = None
        self._renewed = -float("inf")
        self._ending = threading.Event()
        self._keeper = threading.Thread(target=self._keep, daemon=True)

    def _stored_version(self) -> str | None:
        with contextlib.suppress(FileNotFoundError):
            return self._objects.head(LOCK)["e_tag"]
        return None

    def _put(self, content: bytes, version: str | None) -> str | None:
        """Gives the new version, if the stored lock was still of this one, or still absent."""
        mode: Any = "create" if version is None else {"e_tag": version}
        with contextlib.suppress(*_BEATEN):
            for _ in range(_TRIES - 1):
                with contextlib.suppress(exceptions.GenericError):
                    return self._objects.put(LOCK, content, mode=mode)["e_tag"]
            return self._objects.put(LOCK, content, mode=mode)["e_tag"]
        return None

    def _new_content(self) -> bytes:
        return self._owner + uuid.uuid4().hex.encode()

    def _claim(self, version: str | None) -> bool:
        """Write a new lock over this version. Gives whether the lock is now this lease's."""
        began, content = time.monotonic(), self._new_content()
        stored, version = content, self._put(content, version)
        if version is None:  # a write whose reply was lost is sent again, and is beaten by itself
            try:
                found = self._objects.get(LOCK)
            except FileNotFoundError:
                return False
            version, stored = found.meta["e_tag"], bytes(found.bytes())
        if not stored.startswith(self._owner):
            return False
        self._version = version
        if stored == content:
            self._renewed = began
        return True

    def is_renewed_by_another(self) -> bool:
        """A lock that a dead run left is told from a live one by waiting for its renewal."""
        seen, deadline = self._stored_version(), time.monotonic() + 2 * LEASE_SECONDS / _RENEWALS
        while seen is not None and time.monotonic() < deadline:
            if self._stored_version() != seen:
                return True
            time.sleep(LEASE_SECONDS / _RENEWALS / 4)
        return False

    def take(self, say: Callable[[str], None]) -> None:
        seen, deadline = self._stored_version(), time.monotonic() + LEASE_SECONDS
        if seen is not None:
            say(f"The store is locked. Waiting up to {LEASE_SECONDS:g} s for a sign of its writer.")
        while seen is not None and time.monotonic() < deadline:
            time.sleep(LEASE_SECONDS / _RENEWALS / 4)
            if (now := self._stored_version()) not in (seen, None):
                raise StorageError(f"{self._name}: {IN_USE}")
            seen = now
        if not self._claim(seen):
            raise StorageError(f"{self._name}: {IN_USE}")
        if self._put(self._new_content(), None):
            self._objects.delete(LOCK)
            problem = "this server ignores conditional writes, so two runs could write at once"
            raise StorageError(f"{self._name}: {problem}; upgrade it, or use a folder")
        self._keeper.start()

    def _keep(self) -> None:
        while not self._ending.wait(LEASE_SECONDS / _RENEWALS):
            with contextlib.suppress(exceptions.BaseError):  # the next try may get through
                if not self._claim(self._version):
                    return

    def is_held(self, patience: float) -> bool:
        """If it has lapsed, as in an outage, wait so many seconds for a renewal. One succeeds only
        if no other run has had the lock meanwhile."""
        deadline = time.monotonic() + patience
        while self._keeper.is_alive() and time.monotonic() < deadline:
            if time.monotonic() - self._renewed <= LEASE_SECONDS:
                return True
            time.sleep(LEASE_SECONDS / _RENEWALS / 4)
        return False

    def give_up(self) -> None:
        self._ending.set()
        self._keeper.join(LEASE_SECONDS)
        with contextlib.suppress(exceptions.BaseError, FileNotFoundError):  # it will lapse
            if self._claim(self._version):
                self._objects.delete(LOCK)
