"""What is known of a study's tasks: which are done and what they wrote, and how the rest stand.

The ledger is an array with a chunk for each finished task, which lists the task's files with
their checksums.
"""

import json
import zlib
from collections.abc import Mapping
from typing import Any, Self

import zarr
from zarr.abc.store import Store as ZarrStore
from zarr.storage import WrapperStore

from gilgai.storage.arrays import create_array
from gilgai.storage.places import Place

LEDGER = "ledger"
REFUSED = "refused: "  # begins the reason for a task that the job, and not the machine, has stopped
Checksums = dict[str, int]  # CRC-32, by key


class Recorder(WrapperStore[ZarrStore]):
    """Notes the checksum of every file that is written through it."""

    def __init__(self, store: ZarrStore, written: Checksums) -> None:
        super().__init__(store)
        self.written = written

    def _with_store(self, store: ZarrStore) -> Self:
        return type(self)(store, self.written)

    async def set(self, key: str, value: Any) -> None:
        await super().set(key, value)
        self.written[key] = zlib.crc32(value.as_numpy_array())


class Ledger:
    def __init__(self, place: Place, study: str) -> None:
        self._place, self._study, self.key = place, study, f"{LEDGER}/{study}"

    def create(self, tasks: int, laid_out: Mapping[str, int]) -> None:
        """`laid_out` are the study's files that no task writes."""
        group = zarr.open_group(self._place.zarr(False), path=LEDGER, mode="a", zarr_format=3)
        about, dim = {"long_name": "the task's files and checksums, as JSON"}, f"{self._study}_task"
        create_array(group, self._study, {dim: tasks}, "str", about, {dim: 1})
        self._place.write(f"{self.key}/laid_out", json.dumps(laid_out).encode())

    def array(self, mode: Any = "r") -> Any:
        files = self._place.zarr(read_only=mode == "r")
        return zarr.open_array(files, path=self.key, mode=mode, zarr_format=3)

    def laid_out(self) -> Checksums | None:
        content = self._place.read(f"{self.key}/laid_out")
        return None if content is None else dict(json.loads(content))

    def _numbers(self, folder: str) -> set[int]:
        return {int(name) for name in self._place.names(f"{self.key}/{folder}") if name.isdigit()}

    def finished(self) -> set[int]:
        return self._numbers("c")

    def record(self, task: int, written: Checksums) -> None:
        self.array("r+")[task] = json.dumps(written, sort_keys=True)

    def forget(self, task: int) -> None:
        self._place.delete(f"{self.key}/c/{task}")

    def is_complete(self) -> bool:
        """Whether every task has been done at some time, so that any now unrecorded is lost."""
        return self._place.read(f"{self.key}/complete") is not None

    def mark_complete(self) -> None:
        if not self.is_complete():
            for folder in ("failed", "checkpoints"):
                self._place.delete_folder(f"{self.key}/{folder}")
            self._place.write(f"{self.key}/complete", b"")

    def record_failure(self, task: int, reason: str) -> None:
        self._place.write(f"{self.key}/failed/{task}", reason.encode())

    def record_refusal(self, task: int, reason: str) -> None:
        """Running it again would not help: the job must change."""
        self.record_failure(task, REFUSED + reason)

    def failures(self) -> dict[int, str]:
        """Why tasks that are still not done were given up."""
        failed = self._numbers("failed")
        tasks = sorted(failed - self.finished()) if failed else []
        return {t: (self._place.read(f"{self.key}/failed/{t}") or b"").decode() for t in tasks}

    def checkpoint_key(self, task: int) -> str:
        return f"{self.key}/checkpoints/{task}"
