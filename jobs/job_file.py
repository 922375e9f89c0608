"""Reading a job, in TOML or JSON, and checking its outline."""

import contextlib
import json
import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.settings import Place, Settings, in_unit
from gilgai.jobs.errors import JobError
from gilgai.jobs.files import Beside, Files
from gilgai.storage.ledger import LEDGER
from gilgai.storage.store import INPUTS

JobSource = str | os.PathLike[str] | Mapping[str, Any]
_SOURCES = ("file", "table", "pattern")


@dataclass(frozen=True)
class JobText:
    """A job file's name and bytes, and the way to the files that it names."""

    name: str
    content: bytes
    files: Files

    @classmethod
    def of(cls, source: JobSource) -> Self:
        if isinstance(source, Mapping):
            return cls("job.json", as_json(source).encode(), Beside(Path()))
        remedy = "give a job file; `gilgai new yield` prints one to start from"
        return cls(os.fspath(source), _read(Path(source), remedy), Beside(Path(source).parent))


def _read(path: Path, remedy: str) -> bytes:
    try:
        return path.read_bytes()
    except OSError as error:
        raise JobError(f"{path}: {error.strerror}; {remedy}") from None


def read_table(path: Path, remedy: str) -> Any:
    """A TOML or JSON file. `remedy` is for one that cannot be opened."""
    return _parse(path, _read(path, remedy))


def as_json(table: Mapping[str, Any]) -> str:
    """Python callers may give arrays, paths and dates."""
    return json.dumps(table, default=lambda v: v.tolist() if hasattr(v, "tolist") else str(v))


class Catchment(Place):
    """One catchment, or the keys that those of a table or pattern share.

    The keys below `attributes` are those of `storage.read_record`, which checks them.
    """

    file: Path | None = None
    table: Path | None = None
    pattern: Path | None = None
    attributes: dict[str, float] | None = None
    area_km2: Annotated[float, Field(gt=0), in_unit("km2")] | None = None
    columns: dict[str, Any] | None = None
    units: dict[str, Any] | None = None
    steps: dict[str, Any] | None = None
    missing: Any = None
    fill: dict[str, Any] | None = None
    date_format: str | None = None
    day_starts_at: Any = None

    @model_validator(mode="after")
    def _has_one_source(self) -> Self:
        given = [key for key in _SOURCES if getattr(self, key) is not None]
        if not given:
            raise SettingsError("this key is required; add it", "file")
        if len(given) > 1:
            raise SettingsError(f"give this or `{given[0]}`, not both", given[1])
        return self

    def reader_options(self) -> dict[str, Any]:
        return self.model_dump(exclude={*_SOURCES, "attributes", *Place.model_fields})

    def all_attributes(self) -> dict[str, float]:
        own = self.model_dump(include={"area_km2", "latitude", "elevation"}, exclude_none=True)
        return own | (self.attributes or {})


def is_catchment_name(name: str) -> bool:
    return bool(name.isprintable() and name.strip() and len(name.encode()) <= 80)


class Job(Settings):
    seed: Annotated[int, Field(ge=0, lt=2**63)] | None = None
    catchments: Annotated[dict[str, Catchment], Field(min_length=1)]
    model: dict[str, Any] | None = None
    studies: Annotated[dict[str, dict[str, Any]], Field(min_length=1)]

    @model_validator(mode="after")
    def _names_suit_folders(self) -> Self:
        for name in self.studies:
            if not re.fullmatch(r"[^\W_][\w-]{0,59}", name) or name.lower() in (INPUTS, LEDGER):
                rule = f"up to 60 letters, digits, _ and -, other than '{INPUTS}' and '{LEDGER}'"
                raise SettingsError(f"rename the study with {rule}", f"studies.{name}")
        for name in self.catchments:
            if not is_catchment_name(name):
                raise SettingsError("name it with 1 to 80 bytes of text", f"catchments.{name!r}")
        for key, names in (("studies", self.studies), ("catchments", self.catchments)):
            first: dict[str, str] = {}
            for name in names:  # some file systems ignore case
                if first.setdefault(name.casefold(), name) != name:
                    problem = (
                        f"this differs from '{first[name.casefold()]}' only in case; rename it"
                    )
                    raise SettingsError(problem, f"{key}.{name}")
        return self


@contextlib.contextmanager
def opened_job(source: JobSource | JobText) -> Iterator[tuple[Job, Files]]:
    """A job, and the way to the files that it names. Errors in the block name the job."""
    files: Files
    if isinstance(source, Mapping):
        name, files, table = "job", Beside(Path()), source
    else:
        text = source if isinstance(source, JobText) else JobText.of(source)
        name, files, table = text.name, text.files, _parse(Path(text.name), text.content)
    try:
        yield Job.parse(table), files
    except SettingsError as error:
        raise JobError(f"{name}: {error}") from None


def _parse(path: Path, content: bytes) -> Any:
    text = _decode(content)
    is_json = path.suffix.lower() == ".json" or text.lstrip().startswith("{")
    try:
        table = json.loads(text, object_pairs_hook=_no_repeats) if is_json else tomllib.loads(text)
        json.dumps(table, ensure_ascii=False, default=str).encode()  # JSON allows half a character
    except (ValueError, RecursionError) as error:
        problem = f"not valid {'JSON' if is_json else 'TOML'}: {error}"
        raise JobError(f"{path}: {problem}; {_syntax_remedy(text, str(error))}") from None
    return table


def _decode(content: bytes) -> str:
    try:
        text = content.decode(json.detect_encoding(content))  # any Unicode form, marked or not
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    return re.sub(r"\r+\n?", "\n", text).rstrip("\x1a")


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
