"""Job and cluster files as text: TOML or JSON, in any usual encoding, within limits."""

import json
import re
import tomllib
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.errors import JobError
from gilgai.storage.errors import StorageError
from gilgai.storage.text import decode

_MOST_BYTES, _MOST_DEPTH = 5_000_000, 24
_TOO_DEEP = f"tables and lists are nested over {_MOST_DEPTH} deep; flatten them"
# Checked first, because the TOML parser takes quadratic time over such a key.
_KEY_PART = r"""\.[ \t]*(?:[\w-]{1,99}|"[^"\n]{0,99}"|'[^'\n]{0,99}')[ \t]*"""
_DEEP_KEY = re.compile(f"(?:{_KEY_PART}){{{8 * _MOST_DEPTH}}}")


def read_bytes(path: Path, remedy: str) -> bytes:
    """`remedy` is for a file that cannot be read."""
    try:
        with path.open("rb") as file:
            content = file.read(_MOST_BYTES + 1)
    except OSError as error:
        raise JobError(f"{path}: {error.strerror}; {remedy}") from None
    if len(content) > _MOST_BYTES:
        raise JobError(f"{path}: it passes the limit of {_MOST_BYTES / 1e6:g} MB; {remedy}")
    return content


def check_depth(table: Any) -> None:
    level: list[Any] = [table] if isinstance(table, Mapping) else []
    for _ in range(_MOST_DEPTH):
        inner = {}  # by identity, since a table from Python may hold one list many times
        for outer in level:
            for value in outer.values() if isinstance(outer, Mapping) else outer:
                if isinstance(value, Mapping | list | tuple):
                    inner[id(value)] = value
        level = list(inner.values())
    if level:
        raise SettingsError(_TOO_DEEP)


def parse_text(path: Path, content: bytes) -> Any:
    try:
        text = re.sub(r"\r+\n?", "\n", decode(content).text).rstrip("\x1a")
    except StorageError as error:
        raise JobError(f"{path}: {error}") from None
    if _DEEP_KEY.search(text):
        raise JobError(f"{path}: {_TOO_DEEP}")
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        table = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
        json.dumps(table, ensure_ascii=False, default=str).encode()  # JSON allows half a character
    except RecursionError:
        raise JobError(f"{path}: {_TOO_DEEP}") from None
    except ValueError as error:
        problem = f"not valid {'JSON' if is_json else 'TOML'}: {error}"
        raise JobError(f"{path}: {problem}; {_syntax_remedy(text, str(error))}") from None
    return table


def _no_repeats(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    table: dict[str, Any] = {}
    for key, value in pairs:
        if key in table:
            raise ValueError(f"the key '{key}' is given twice")
        table[key] = value
    return table


def _syntax_remedy(text: str, error: str) -> str:
    number = re.search(r"line (\d+)", error)
    line = "".join(text.split("\n")[int(number[1]) - 1 :][:1]) if number else ""
    hints = {
        "[“”‘’]": "use straight quotes",  # noqa: RUF001
        "\xa0": "replace the no-break spaces with plain ones",
        r"\\": "write paths with / in place of \\",
    }
    remedy = next((hint for mark, hint in hints.items() if re.search(mark, line)), "correct it")
    return f"{remedy}: {line.strip():.120}" if line.strip() else remedy
