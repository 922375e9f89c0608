"""What the reader of an export or a report must be told, and how HTTP carries it."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self

_PARTIAL, _WARNINGS = "Gilgai-Partial", "Gilgai-Warnings"
_MOST_HEADER_BYTES = 3000  # proxies commonly allow 4 kB for all of a reply's headers
_MOST_CHARACTERS = 240  # of one warning, each of which may take twelve bytes


@dataclass(frozen=True)
class Caveats:
    is_partial: bool  # whether some tasks have not been done
    warnings: Sequence[str] = ()

    def headers(self) -> dict[str, str]:
        shown = list(self.warnings[:100])
        while len(json.dumps(shown)) > _MOST_HEADER_BYTES:
            if len(shown) > 1:
                shown.pop()
            else:
                shown = [shown[0][:_MOST_CHARACTERS] + "..."]
        if len(shown) < len(self.warnings):
            shown.append(f"and {len(self.warnings) - len(shown):,} more; see the report")
        return {_PARTIAL: json.dumps(self.is_partial), _WARNINGS: json.dumps(shown)}

    @classmethod
    def from_headers(cls, headers: Mapping[str, str]) -> Self:
        return cls(headers.get(_PARTIAL) == "true", json.loads(headers.get(_WARNINGS, "[]")))
