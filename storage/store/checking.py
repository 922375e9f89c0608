"""Reading files so that a lost or damaged one is an error, and never a blank or a wrong number."""

import asyncio
import re
from collections.abc import AsyncIterator, Callable, Sequence
from typing import Any, Self, TypeAlias

import google_crc32c
from zarr.abc.store import Store as ZarrStore
from zarr.storage import WrapperStore

from gilgai.storage.errors import DamageError
from gilgai.storage.store.places.base import Place

Read: TypeAlias = Callable[[str], bytes | None]  # a file's content, by its key
_CHUNK_KEY = re.compile(r".*/c(/[0-9]+)*")
_CRC_OF_WHOLE = 0x48674BC7  # the CRC-32C of any bytes that end with their own


def is_chunk(key: str) -> bool:
    return _CHUNK_KEY.fullmatch(key) is not None


def is_whole(chunk: bytes) -> bool:
    return len(chunk) > 4 and google_crc32c.value(chunk) == _CRC_OF_WHOLE


def damage_error(place: Place, key: str, fault: str) -> DamageError:
    remedy = "run the job again"
    if not key.startswith("inputs/") and key.count("/") > 1:
        remedy += ", or run `gilgai verify --repair` on the store"
    return DamageError(f"{place.name}: {key} is {fault}; to restore it, {remedy}")


def checked(
    place: Place, key: str, content: bytes | None, was_written: Callable[[str], bool]
) -> bytes | None:
    """A file's content. A chunk may be absent only if it was never written."""
    if content is None:
        if not is_chunk(key) or was_written(key):
            raise damage_error(place, key, "missing")
    elif is_chunk(key) and not is_whole(content):
        raise damage_error(place, key, "damaged, and fails its checksum")
    return content


class CheckedStore(WrapperStore[ZarrStore]):
    """Has zarr read through a function, and see only the listed members of a group."""

    def __init__(self, store: ZarrStore, read: Read, members: Sequence[str] = ()) -> None:
        super().__init__(store)
        self._read, self._members = read, members

    def _with_store(self, store: ZarrStore) -> Self:
        return type(self)(store, self._read, self._members)

    async def get(self, key: str, prototype: Any, byte_range: Any = None) -> Any:
        assert byte_range is None  # only shards are read in parts
        content = await asyncio.to_thread(self._read, key)
        return None if content is None else prototype.buffer.from_bytes(content)

    async def list_dir(self, prefix: str) -> AsyncIterator[str]:
        for name in self._members:
            yield name
