"""Finding the files of a store that are missing, or are not as they were written."""

import itertools
import json
import zlib
from collections.abc import Iterable, Mapping
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import Any

import zarr

from gilgai.storage.store import Store, input_group

_READERS = 8
_UNREADABLE = (ValueError, TypeError, KeyError, RuntimeError, FileNotFoundError)


@dataclass
class Damage:
    """Of one study. Each fault is a file's key, and "missing" or "damaged"."""

    checked: int = 0
    layout: dict[str, str] = field(default_factory=dict)
    tasks: dict[int, dict[str, str]] = field(default_factory=dict)


def _faults(store: Store, written: Mapping[str, int]) -> dict[str, str]:
    contents = ((key, store.place.read(key)) for key in written)
    return {
        key: "missing" if content is None else "damaged"
        for key, content in contents
        if content is None or zlib.crc32(content) != written[key]
    }


def study_damage(store: Store, study: str, tasks: int) -> Damage:
    ledger, damage = store.ledger(study), Damage()
    try:
        laid_out, entries = ledger.laid_out() or {}, ledger.array()
    except _UNREADABLE:
        return Damage(1, {ledger.key: "damaged"})
    damage.checked, damage.layout = len(laid_out), _faults(store, laid_out)
    finished = ledger.finished()

    def check(task: int) -> tuple[int, dict[str, str]]:
        if task not in finished:
            return 1, {f"{ledger.key}/c/{task}": "missing"}
        try:
            written = json.loads(str(entries[task]))
        except _UNREADABLE:
            return 1, {f"{ledger.key}/c/{task}": "damaged"}
        return len(written) + 1, _faults(store, written)

    expected = range(tasks) if ledger.is_complete() else sorted(finished)
    with ThreadPoolExecutor(_READERS) as readers:
        for first in range(0, len(expected), 1024):
            batch = expected[first : first + 1024]
            for task, (count, faults) in zip(batch, readers.map(check, batch), strict=True):
                damage.checked += count
                if faults:
                    damage.tasks[task] = faults
    return damage


def input_damage(store: Store, catchment: str) -> Damage:
    """A record is all written at once, so every chunk must be there and pass its own checksum."""
    group, damage = input_group(catchment), Damage(1)
    if not store.has_input(catchment):
        damage.layout[f"{group}/zarr.json"] = "missing"
    for name in set(store.place.names(group)) - {"zarr.json"}:
        path = f"{group}/{name}"
        try:
            array = zarr.open_array(store.place.zarr(True), path=path, mode="r", zarr_format=3)
        except _UNREADABLE:
            damage.layout[f"{path}/zarr.json"] = "damaged"
            continue
        for index in itertools.product(*map(range, array.cdata_shape)):
            damage.checked += 1
            damage.layout |= _chunk_fault(store, array, index)
    return damage


def _chunk_fault(store: Store, array: Any, index: Iterable[int]) -> dict[str, str]:
    key = f"{array.path}/{array.metadata.encode_chunk_key(index)}"
    if store.place.read(key) is None:
        return {key: "missing"}
    try:
        array.blocks[index]
    except _UNREADABLE:
        return {key: "damaged"}
    return {}
