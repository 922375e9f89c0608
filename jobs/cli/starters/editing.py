"""Changing a starter's keys while keeping its comments."""

import json
import re
from collections.abc import Mapping
from typing import Any

_COMMENT_COLUMN = 32


def toml_value(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{toml_key(key)} = {toml_value(own)}" for key, own in value.items())
        return f"{{ {', '.join(pairs)} }}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(toml_value, value))}]"
    if isinstance(value, float):
        return f"{value:.10g}"
    return json.dumps(value, ensure_ascii=False, default=str).replace("\x7f", "\\u007f")


def toml_key(key: str) -> str:
    return key if re.fullmatch(r"[A-Za-z0-9_-]+", key) else toml_value(key)


class Draft:
    """A TOML text of tables whose keys are one to a line. Blank lines part the tables."""

    def __init__(self, text: str) -> None:
        self._blocks = [block.splitlines() for block in text.strip().split("\n\n")]

    def __str__(self) -> str:
        return "\n\n".join("\n".join(block) for block in self._blocks) + "\n"

    def _block(self, table: str) -> list[str]:
        return next((own for own in self._blocks if own[0].startswith(f"[{table}]")), [])

    @property
    def studies(self) -> list[str]:
        found = (re.match(r"\[(studies\.\w+)\]", block[0]) for block in self._blocks)
        return [match[1] for match in found if match]

    def has(self, table: str, key: str = "") -> bool:
        return any(line.startswith(f"{key} = " if key else "[") for line in self._block(table))

    def put(self, table: str, key: str, value: Any, comment: str | None = None) -> None:
        """In place of the key or its commented example, whose comment stays unless given one."""
        block, line = self._block(table), f"{key} = {toml_value(value)}"
        place = next(
            (i for i, own in enumerate(block) if re.match(rf"(# )?{key} = ", own)), len(block)
        )
        if comment is None:
            comment = "".join(block[place : place + 1]).partition("  # ")[2]
        block[place : place + 1] = [
            f"{line:<{_COMMENT_COLUMN - 2}}  # {comment}" if comment else line
        ]

    def remove(self, table: str, *keys: str) -> None:
        """Some keys with their commented examples, or else the whole table."""
        block = self._block(table)
        block[:] = [
            line for line in block if keys and not re.match(rf"(# )?({'|'.join(keys)}) = ", line)
        ]
        self._blocks = [own for own in self._blocks if own]
