"""Finding the files of a store that are missing, or are not as they were written."""

import zlib
from collections.abc import Mapping
from dataclasses import dataclass, field

from gilgai.storage.errors import DamageError
from gilgai.storage.store.checking import is_whole
from gilgai.storage.store.ownership import METADATA
from gilgai.storage.store.snapshot import Snapshot
from gilgai.storage.store.store import Store, input_group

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


def _fault_of(store: Store, key: str) -> dict[str, str]:
    """Of a file that is known to be wrong."""
    return {key: "missing" if store.place.read(key) is None else "damaged"}


def study_damage(store: Store, study: str, tasks: int) -> Damage:
    ledger, damage = store.ledger(study), Damage()
    try:
        laid_out = ledger.laid_out()
        ledger.array()
    except _UNREADABLE:
        return Damage(1, {ledger.key: "damaged"})
    damage.checked, damage.layout = len(laid_out), _faults(store, laid_out)

    def check(task: int) -> tuple[int, dict[str, str]]:
        try:
            written = ledger.entry(task)
        except DamageError:
            return 1, _fault_of(store, f"{ledger.key}/c/{task}")
        return len(written) + 1, _faults(store, written)

    expected = range(tasks) if ledger.is_complete() else sorted(ledger.finished())
    for task, (count, faults) in zip(expected, store.place.for_each(check, expected), strict=True):
        damage.checked += count
        if faults:
            damage.tasks[task] = faults
    return damage


def missing_files(store: Store, study: str) -> list[str]:
    """Those that finished tasks wrote. This is far quicker than reading them."""
    ledger = store.ledger(study)
    return sorted(ledger.keys_written(ledger.finished()).difference(store.place.keys(study)))


def input_damage(store: Store, catchment: str) -> Damage:
    """A record is all written at once, so every chunk must be there and pass its own checksum."""
    group, damage = input_group(catchment), Damage(1)
    try:
        record = Snapshot(store.place, group)
    except DamageError:
        return Damage(1, _fault_of(store, f"{group}/{METADATA}"))
    for name in record.variables:
        try:
            array = record.array(name)
        except DamageError:
            damage.layout |= _fault_of(store, f"{group}/{name}/{METADATA}")
            continue
        for key in array.chunk_keys():
            damage.checked += 1
            if not is_whole(store.place.read(key) or b""):
                damage.layout |= _fault_of(store, key)
    return damage
