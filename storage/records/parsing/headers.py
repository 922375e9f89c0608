"""Decide which column holds what, from the job's `columns` and from plain headers."""

import re
from collections import defaultdict
from dataclasses import dataclass
from itertools import chain

from gilgai.storage.errors import StorageError, absent_column
from gilgai.storage.records.core.lines import plain_text
from gilgai.storage.records.core.options import Options
from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.core.variables import (
    RAIN_DAYS_HEADERS,
    TIME_HEADERS,
    TIME_PARTS,
    VARIABLES,
)
from gilgai.storage.records.core.wording import job_line, listed, quoted, suggestion
from gilgai.storage.records.parsing.stamps import looks_like_date
from gilgai.storage.records.parsing.units import air_unit, common_unit
from gilgai.storage.records.parsing.values import is_number

_ROLES = {
    header: role
    for role, headers in {
        **{name: variable.plain_headers for name, variable in VARIABLES.items()},
        **TIME_HEADERS,
        "rain_days": RAIN_DAYS_HEADERS,
    }.items()
    for header in headers.split()
}
_LONGEST_HEADER = 200
_BRACKETED = re.compile(r"(.*?)[(\[{]([^()\[\]{}]*)[)\]}]\s*")


@dataclass(frozen=True)
class Assignment:
    """Column indices, counted from 0."""

    time: list[int]  # joined in this order, they make the stamp
    time_in_parts: bool  # year, month, day and perhaps hour and minute
    variables: dict[str, list[int]]  # several divide the row's step
    rain_days: int | None


def is_known_header(options: Options, header: str) -> bool:
    """Say whether a cell is a plain header, or one that the job names."""
    named = (part for parts in options.columns.values() for part in parts if isinstance(part, str))
    return _role(header) is not None or _folded(header) in map(_folded, named)


def stated_unit(table: Table, column: int, name: str) -> list[str]:
    """List what the header and the units row say of a variable's unit."""
    header = table.headers[column]
    stem, unit = _split_header(header)
    if unit and not _BRACKETED.fullmatch(header):
        known = common_unit(unit)
        is_temperature = VARIABLES[name].measure == "temperature"
        # A bare suffix can be a mere label: "Q_in" is inflow, and "rain_c" is gauge C.
        if known and (known.measure == "temperature") != is_temperature:
            unit = ""
        if name == "flow" and unit.lower() == "in":
            unit = ""
    below = table.unit_row[column].strip("()[]{} ")
    inner = _split_header(stem)[1] if _BRACKETED.fullmatch(header) else ""  # "rain_in (gauge 2)"
    stated = [text for text in (unit, inner, below) if text.strip("-? ")]
    return stated or [text for text in [table.facts.units.get(column)] if text]


def assign_columns(table: Table, options: Options, notes: Notes) -> Assignment:
    given = {
        name: [_locate(table, name, part) for part in parts]
        for name, parts in options.columns.items()
    }
    taken: dict[int, str] = {}
    for name, columns in given.items():
        for column in columns:
            if column in taken:
                raise StorageError(
                    f"columns.{name}: {quoted(table.label(column))} is already given as "
                    f"{taken[column]}. Give each a column of its own."
                )
            taken[column] = name

    candidates: dict[str, list[int]] = defaultdict(list, given)
    plain = [(_role(header), column) for column, header in enumerate(table.headers)]
    stated = [(role, column) for role, columns in table.facts.roles.items() for column in columns]
    for role, column in stated or plain:
        if role and role not in given and column not in taken:
            candidates[role].append(column)

    time, time_in_parts = _time_columns(table, given, candidates, notes)
    for name in VARIABLES:
        if len(candidates[name]) > 1 and options.can_spare(name):
            line = job_line("columns", **{name: _reference(table, candidates.pop(name)[0])})
            notes.add(f"Several columns could be {name}. To read one, name it, as in {line}.")
    variables = {
        name: given.get(name) or [_only(table, name, candidates)]
        for name in VARIABLES
        if candidates[name]
    }
    if not variables:
        numeric = [i for i, cells in enumerate(table.columns) if is_number(cells[0].strip())]
        free = next((column for column in numeric if column not in time), len(table.columns) - 1)
        raise StorageError(
            f"no column is plainly rain, evaporation, flow or temperature. {_listing(table)} "
            f"Say which is which, as in {job_line('columns', rain=_reference(table, free))}."
        )
    if given.get("rain_days") and "rain" not in variables:
        raise StorageError("columns.rain_days: there is no rain column. Name that too.")
    rain_days = None
    if candidates["rain_days"] and "rain" in variables:
        rain_days = _only(table, "rain_days", candidates)

    used = {*time, *chain(*variables.values()), rain_days}
    codes = [quality.codes for quality in table.facts.quality.values()]
    used |= {i for i, cells in enumerate(table.columns) if any(cells is other for other in codes)}
    ignored = [
        table.label(column)
        for column, cells in enumerate(table.columns)
        if column not in used and (table.headers[column] or any(cells))
    ]
    if ignored:
        notes.add(f"Ignored columns: {listed(ignored, 25)}.")
    numbered = [h for h in ignored if _role(re.sub(r"\d+", "", h)) == "rain"]
    if len(numbered) > 1 and "rain" not in variables and "rain" not in given:
        notes.warn(
            "No column was read as rain. If these are consecutive parts of each row's step, add "
            f"{job_line('columns', rain=numbered)}; if they are gauges, name one."
        )
    return Assignment(time, time_in_parts, variables, rain_days)


def _time_columns(
    table: Table, given: dict[str, list[int]], candidates: dict[str, list[int]], notes: Notes
) -> tuple[list[int], bool]:
    if given.get("time"):
        return given["time"], False
    if table.facts.date_format:
        return candidates["date"], False

    def present(*roles: str) -> list[int]:
        return [_only(table, role, candidates) for role in roles if candidates[role]]

    def holds_dates(column: int) -> bool:
        return looks_like_date(table.columns[column][0])

    def with_clock(date: int) -> list[int]:
        if ":" in table.columns[date][0]:
            return [date]
        times = [column for column in present("time") if column != date]
        if times and holds_dates(times[0]):
            return times
        return [date, *(times or (present("hour", "minute") if candidates["hour"] else []))]

    has_parts = all(candidates[part] for part in TIME_PARTS[:3])
    if any(given.get(part) for part in TIME_PARTS[:3]) and not has_parts:
        absent = next(part for part in TIME_PARTS if not candidates[part])
        raise StorageError(
            f"columns.{absent}: year, month and day are all needed. {_listing(table)} "
            f"Name all three, as in {job_line('columns', year=1, month=2, day=3)}."
        )
    if candidates["date"] and not any(given.get(part) for part in TIME_PARTS[:3]):
        return with_clock(_only(table, "date", candidates)), False
    if has_parts:
        clock = present("hour", "minute") if candidates["hour"] else present("time")
        dated = [column for column in clock if holds_dates(column)]
        return (dated, False) if dated else (present(*TIME_PARTS[:3]) + clock, True)
    dated = [column for column in range(len(table.columns)) if holds_dates(column)]
    if len(dated) == 1:
        if _role(table.headers[dated[0]]) not in TIME_HEADERS:
            notes.add(f"Dates were taken from {quoted(table.label(dated[0]))}.")
        return with_clock(dated[0]), False
    if candidates["year"] and candidates["month"]:
        raise StorageError(
            "there are years and months but no days, and monthly data cannot be used. Give a "
            f"daily or finer record, or name its days, as in {job_line('columns', day=3)}."
        )
    if named := present("time") or present("day"):
        return named, False
    raise StorageError(
        f"no one column is plainly the date. {_listing(table)} Name it, as in "
        f"{job_line('columns', time=_reference(table, dated[0] if dated else 0))}, or name its "
        f"parts, as in {job_line('columns', day=1, month=2, year=3)}."
    )


def _only(table: Table, role: str, candidates: dict[str, list[int]]) -> int:
    first, *others = candidates[role]
    if others:
        key = "time" if role == "date" else role
        labels = " and ".join(quoted(table.label(column)) for column in candidates[role])
        raise StorageError(
            f"{key} is ambiguous: {labels} could each be it. Choose one, as in "
            f"{job_line('columns', **{key: _reference(table, first)})}."
        )
    return first


def has_columns(table: Table, name: str, wanted: list[str | int]) -> bool:
    try:
        return bool([_locate(table, name, part) for part in wanted])
    except StorageError:
        return False


def _locate(table: Table, name: str, wanted: str | int) -> int:
    if isinstance(wanted, int):
        if wanted > len(table.headers):
            problem = f"columns.{name}: there is no column {wanted}. {_listing(table)}"
            raise absent_column(name, problem)
        return wanted - 1
    for spelling in (str, _folded, lambda header: _folded(_split_header(header)[0])):
        target = wanted if spelling is str else _folded(wanted)
        matches = [i for i, header in enumerate(table.headers) if spelling(header) == target]
        if matches:
            return _only(table, name, {name: matches})
    advice = _listing(table)
    if any(table.headers):
        advice = suggestion(wanted, filter(None, table.headers))
    raise absent_column(name, f"columns.{name}: there is no column {quoted(wanted)}. {advice}")


def _reference(table: Table, column: int) -> str | int:
    """Refer to a column by its header if that is unique, and otherwise by its number."""
    header = table.headers[column]
    return header if header and table.headers.count(header) == 1 else column + 1


def _listing(table: Table) -> str:
    if any(table.headers):
        return f"The columns are: {listed([*map(table.label, range(len(table.headers)))])}."
    cells = ", ".join(
        f"{i} = {quoted(cells[0].strip())}" for i, cells in enumerate(table.columns, 1)
    )
    return f"There is no header, so columns go by number; {table.where(0)} has {cells}."


def _folded(header: str) -> str:
    return " ".join(plain_text(header).casefold().split())


def _split_header(header: str) -> tuple[str, str]:
    """Part a name from its unit, as in "Rain (mm)", "flow_m3s" or "rain in mm"."""
    if len(header) > _LONGEST_HEADER:
        return header, ""
    if bracketed := _BRACKETED.fullmatch(header):
        return bracketed[1].strip(), bracketed[2].strip()
    for gap in re.finditer(r"\s+in\s+|[\s_,./-]+", header):
        suffix = header[gap.end() :]
        # A lone "m" is more often "measured" or "mean" than metres.
        if suffix.lower() != "m" and common_unit(suffix):
            return header[: gap.start()], suffix
        role = _plain_role(header[: gap.start()])
        if role in VARIABLES and suffix != "1" and air_unit(role, suffix):
            return header[: gap.start()], suffix
    return header, ""


def _role(header: str) -> str | None:
    return _plain_role(_split_header(header)[0])


def _plain_role(stem: str) -> str | None:
    stem = re.sub(r"^\d+[_ ]", "", stem)  # a gauge number, as in "410730_P"
    return _ROLES.get(re.sub(r"[\W_]", "", stem.lower()))
