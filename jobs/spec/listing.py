"""The catchments that a job's tables and patterns stand for."""

import glob
import hashlib
import math
from dataclasses import dataclass, field
from pathlib import PurePath
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.jobs.spec.files import Files, as_settings_error, plain_name
from gilgai.jobs.spec.job_file import Catchment, Job, is_catchment_name
from gilgai.jobs.spec.records import PLACE_KEYS
from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.options import BY_VARIABLE, check_options
from gilgai.storage.records.listing import listing_bytes, read_listing
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

_MOST_CATCHMENTS = 100_000
_TEXT_KEYS = ("name", "file", "solar_noon", "date_format", "day_starts_at", "missing", "sheet")


@dataclass
class Listing:
    """Each catchment's keys, or else what is wrong with its row."""

    catchments: dict[str, Catchment | str] = field(default_factory=dict)
    by_hand: set[str] = field(default_factory=set)
    warnings: list[str] = field(default_factory=list)
    digests: list[str] = field(default_factory=list)  # of the tables
    _places: dict[str, str] = field(default_factory=dict)

    def add(self, name: str, catchment: Catchment | str, place: str) -> None:
        if not is_catchment_name(name):
            remedy = "use 1 to 80 bytes of text"
            raise SettingsError(f"{place}: {name!r:.100} cannot be a name; {remedy}")
        folded = name.casefold()  # some file systems ignore case
        if folded in self._places:
            problem = f"the name '{name}' is also that of {self._places[folded]}"
            raise SettingsError(f"{place}: {problem}; give each catchment its own")
        if len(self.catchments) == _MOST_CATCHMENTS:
            problem = f"this passes the limit of {_MOST_CATCHMENTS:,} catchments"
            raise SettingsError(f"{place}: {problem}; split the job")
        self._places[folded], self.catchments[name] = place, catchment


def list_catchments(job: Job, files: Files) -> Listing:
    listing = Listing()
    for key, given in job.catchments.items():
        with under(f"catchments.{key}"):
            if given.table is None and given.pattern is None:
                listing.add(key, given, f"catchments.{key}")
                listing.by_hand.add(key)
                continue
            with as_settings_error():  # a fault in these must not pass for one of each file
                check_options(**given.reader_options())
            shared = given.model_dump(exclude={"table", "pattern"}, exclude_none=True)
            if given.table is not None:
                _add_table(listing, plain_name(given.table), shared, files)
            else:
                _add_matches(listing, plain_name(given.pattern or ""), shared, files)
    return listing


def _add_matches(listing: Listing, pattern: str, shared: dict[str, Any], files: Files) -> None:
    if not (found := files.matching(pattern)):
        problem = f"no file matches '{pattern}'; give one such as \"records/*.csv\""
        raise SettingsError(f"{problem}, relative to the job file", "pattern")
    varies = [glob.has_magic(part) for part in reversed(pattern.split("/"))]
    for file in found:
        *folders, last = file.split("/")
        parts = zip([PurePath(last).stem, *reversed(folders)], varies, strict=False)
        name = "/".join([part for part, counts in parts if counts][::-1]) or PurePath(last).stem
        listing.add(name, Catchment.parse({**shared, "file": file}), repr(file)[1:-1])


def _add_table(listing: Listing, name: str, shared: dict[str, Any], files: Files) -> None:
    try:
        content = listing_bytes(files.file(name))
        table = read_listing(content)
        keys = {n: key for n, header in enumerate(table.headers) if (key := _key_of(header))}
        numeric = [
            n for n, h in enumerate(table.headers) if h and keys.get(n) in (None, *PLACE_KEYS)
        ]
        marks = decimal_marks(table, numeric)
    except OSError as error:
        raise SettingsError(f"{name}: {error.strerror}; give a CSV file", "table") from None
    except StorageError as error:
        raise SettingsError(f"{name}: {error}", "table") from None
    listing.digests.append(hashlib.sha256(content).hexdigest())
    numbers = {n: numbers_in(table, n, marks[n]).tolist() for n in numeric}
    others = {n: table.headers[n] for n in numeric if n not in keys}
    if unused := [header for n, header in others.items() if all(map(math.isnan, numbers[n]))]:
        problem = "these columns are neither keys nor numbers, and are not used"
        listing.warnings.append(f"{name}: {problem}: {', '.join(unused)}")
    for row, line in enumerate(table.lines):
        known = {n: column[row] for n, column in numbers.items() if not math.isnan(column[row])}
        cells = {k: known.get(n, cell) for n, k in keys.items() if (cell := table.columns[n][row])}
        attributes = {header: known[n] for n, header in others.items() if n in known}
        first_file = str(cells.get("file", "")).split("|")[0].strip()
        label = str(cells.pop("name", "")) or PurePath(first_file).stem
        place = f"{name}: line {line}"
        try:
            catchment: Catchment | str = _catchment(name, shared, cells, attributes)
        except SettingsError as error:
            catchment = f"{place}: {error}"
        listing.add(label, catchment, place)


def _key_of(header: str) -> str | None:
    key = header.casefold()
    if key in BY_VARIABLE:
        raise StorageError(f"the column '{header}' must name a variable. Head it as {key}.flow.")
    is_key = key in (*PLACE_KEYS, *_TEXT_KEYS) or key.partition(".")[0] in BY_VARIABLE
    return key if is_key else None


def _catchment(
    table: str, shared: dict[str, Any], cells: dict[str, Any], attributes: dict[str, float]
) -> Catchment:
    keys = {**shared, "attributes": shared.get("attributes", {}) | attributes}
    for header, cell in cells.items():
        key, _, variable = header.partition(".")
        if variable:
            value = int(cell) if key == "columns" and cell.isdecimal() and len(cell) < 9 else cell
            keys[key] = {**keys.get(key, {}), variable: value}
        elif key == "file":
            names = (name.strip() for name in cell.split("|"))
            keys[key] = [n if n.startswith("~") else str(PurePath(table).parent / n) for n in names]
        else:
            keys[key] = cell
    return Catchment.parse(keys)
