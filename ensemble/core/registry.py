"""Classes by name, each imported when it is first asked for, since a job needs only a few."""

import pkgutil
from collections.abc import Iterator, Mapping, MutableMapping
from typing import Generic, TypeVar

Kind = TypeVar("Kind", bound=type)


class Registry(MutableMapping[str, Kind], Generic[Kind]):
    """An entry is a class, or its place within `package`, as "MODULE:CLASS"."""

    def __init__(self, package: str, entries: Mapping[str, Kind | str]) -> None:
        self._package, self._entries = package, dict(entries)

    def __getitem__(self, name: str) -> Kind:
        entry = self._entries[name]
        return pkgutil.resolve_name(f"{self._package}.{entry}") if isinstance(entry, str) else entry

    def __contains__(self, name: object) -> bool:
        return name in self._entries

    def __setitem__(self, name: str, kind: Kind) -> None:
        self._entries[name] = kind

    def __delitem__(self, name: str) -> None:
        del self._entries[name]

    def __iter__(self) -> Iterator[str]:
        return iter(self._entries)

    def __len__(self) -> int:
        return len(self._entries)
