"""The files that a job was read from, so that no command writes over one."""

import contextlib
import dataclasses
import hashlib
import json
import os
from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path, PurePath
from typing import Any

from gilgai.storage.store.store import Store

_KEY = "ledger/_writer/sources"
_KEYS_THAT_NAME_FILES = ("file", "table", "pattern", "replicates_from", "fragments_from")


@dataclass(frozen=True)
class Sources:
    """A file is one of them by its place, by its content, or failing those by its name."""

    paths: frozenset[Path] = frozenset()
    digests: frozenset[str] = frozenset()  # SHA-256
    names: frozenset[str] = frozenset()  # of those whose place is not known

    def holds(self, file: Path) -> bool:
        """Whether it is, or lies in, one of them, by any link or other name."""
        within = [path for path in (file, *file.resolve().parents) if path.exists()]
        identities = {_identity(path) for path in within}
        if any(_identity(path) in identities for path in self.paths):
            return True
        if not (self.digests and file.is_file() and os.access(file, os.R_OK)):
            return False
        with file.open("rb") as content:
            return hashlib.file_digest(content, "sha256").hexdigest() in self.digests

    def may_hold(self, file: Path) -> bool:
        return file.exists() and not self.names.isdisjoint({file.name, file.resolve().name})


def _identity(path: Path) -> tuple[int, int] | None:
    try:
        about = path.stat()
    except (OSError, ValueError):
        return None
    return about.st_dev, about.st_ino


def _noted(store: Store) -> dict[str, str]:
    """Each file's full path, and its path from the store."""
    try:
        return dict(json.loads(store.place.read(_KEY) or b""))
    except (ValueError, TypeError):
        return {}


def note_sources(store: Store, files: Iterable[Path]) -> None:
    """Add to the store's list. The path from the store serves if both are moved or copied."""
    noted, added = _noted(store), {}
    for file in map(os.path.abspath, files):
        if file not in noted:
            added[file] = file
            with contextlib.suppress(ValueError):  # there is no path between two drives
                added[file] = os.path.relpath(file, store.path) if store.path else file
    if added:
        store.place.write(_KEY, json.dumps(noted | added).encode())


def describe_sources(store: Store) -> dict[str, list[str]]:
    """What is known of them on any machine: `names` as the job gave them, and `digests`."""
    about = store.attributes()
    names = set(_files_named(json.loads(about.get("job", "{}"))))
    names.update(PurePath(path).name for path in _noted(store))
    digests = set(about.get("other_files", "").split())
    for record in store.inputs().values():
        names.update([record["source"], *record["source"].split(", ")])
        digests.update(record["sha256"].split())
    return {"names": sorted(names), "digests": sorted(digests)}


def described_sources(names: Iterable[str], digests: Iterable[str], *folders: Path) -> Sources:
    """The names are tried from the working folder and from these, to see through any links."""
    names = list(names)
    paths = (folder / name for folder in (Path(), *folders) for name in names)
    return Sources(frozenset(paths), frozenset(digests), frozenset(PurePath(n).name for n in names))


def sources_of(store: Store) -> Sources:
    """Release 0.1.0 noted no paths, and a file may have been moved: then its name must serve."""
    home = store.path or Path()
    paths: set[Path] = set()
    found: set[str] = set()
    gone: set[str] = set()
    for full, relative in _noted(store).items():
        places = {Path(full), Path(os.path.normpath(home / relative))}
        paths |= places
        names = found if any(map(_identity, places)) else gone
        names.add(Path(full).name)
    placed = found - gone
    described = describe_sources(store)
    unplaced = (name for name in described["names"] if PurePath(name).name not in placed)
    sources = described_sources(unplaced, described["digests"], home.parent)
    return dataclasses.replace(sources, paths=sources.paths | paths)


def _files_named(table: Any, is_name: bool = False) -> Iterator[str]:
    if isinstance(table, Mapping):
        for key, value in table.items():
            yield from _files_named(value, key in _KEYS_THAT_NAME_FILES)
    elif isinstance(table, list):
        for value in table:
            yield from _files_named(value, is_name)
    elif is_name and isinstance(table, str):
        yield table
