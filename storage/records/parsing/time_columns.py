"""Decide which columns make the date and the time."""

from collections import defaultdict
from collections.abc import Mapping

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.core.variables import TIME_HEADERS, TIME_PARTS
from gilgai.storage.records.core.wording import job_line, quoted
from gilgai.storage.records.parsing.advice import date_advice, listing, only
from gilgai.storage.records.parsing.names import key_of, role_of
from gilgai.storage.records.parsing.stamps import holds_compact_dates, looks_like_date


def time_candidates(table: Table) -> dict[str, list[int]]:
    """The columns for each part of a stamp, as the layout or else the headers give them."""
    if stated := {role: list(c) for role, c in table.facts.roles.items() if role in TIME_HEADERS}:
        return stated
    found: dict[str, list[int]] = {}
    for column, header in enumerate(table.headers):
        if (role := role_of(header)) in TIME_HEADERS:
            found.setdefault(role, []).append(column)
    if "year" in found and "day" in found and "month" not in found:  # elsewhere, "MM" is a unit
        found["month"] = [i for i, header in enumerate(table.headers) if key_of(header) == "mm"][:1]
    return found


def plain_time(table: Table) -> list[int]:
    """The columns of the stamp if the table shows them unaided, and otherwise none."""
    try:
        return time_columns(table, {}, time_candidates(table), Notes())[0]
    except StorageError:
        return []


def time_columns(
    table: Table, given: Mapping[str, list[int]], found: Mapping[str, list[int]], notes: Notes
) -> tuple[list[int], bool]:
    """The columns in the order that makes a stamp, and whether they are year, month and day."""
    candidates = defaultdict(list, found)
    if given.get("time"):
        return given["time"], False
    if table.facts.date_format:
        return candidates["date"], False

    def present(*roles: str) -> list[int]:
        return [only(table, role, candidates[role]) for role in roles if candidates[role]]

    def holds_dates(column: int) -> bool:
        return looks_like_date(table.columns[column][0])

    def clock() -> list[int]:
        return present("hour", "minute") if candidates["hour"] else present("time")

    def with_clock(date: int) -> list[int]:
        if ":" in table.columns[date][0]:
            return [date]
        times = [column for column in present("time") if column != date]
        if times and holds_dates(times[0]):
            return times
        return [date, *(times or (present("hour", "minute") if candidates["hour"] else []))]

    has_parts = all(candidates[part] for part in TIME_PARTS[:3])
    names_parts = any(given.get(part) for part in TIME_PARTS[:3])
    if names_parts and not has_parts:
        absent = next(part for part in TIME_PARTS if not candidates[part])
        raise StorageError(
            f"columns.{absent}: year, month and day are all needed. {listing(table)} "
            f"{date_advice(table)}"
        )
    if candidates["date"] and not names_parts:
        return with_clock(only(table, "date", candidates["date"])), False
    if has_parts:
        dated = [column for column in clock() if holds_dates(column)]
        return (dated, False) if dated else (present(*TIME_PARTS[:3]) + clock(), True)
    dated = [column for column in range(len(table.columns)) if holds_dates(column)]
    if not dated and candidates["year"]:
        if candidates["day_of_year"]:
            return present("year", "day_of_year") + clock(), True
        if candidates["day"] and not candidates["month"] and _counts_days(table, candidates):
            return present("year", "day") + clock(), True
    if not dated and not candidates["time"] and not candidates["day"]:
        dated = [i for i, cells in enumerate(table.columns) if holds_compact_dates(cells)]
    if len(dated) == 1:
        if role_of(table.headers[dated[0]]) not in TIME_HEADERS:
            notes.add(f"Dates were taken from {quoted(table.label(dated[0]))}.")
        return with_clock(dated[0]), False
    if candidates["year"] and candidates["month"]:
        raise StorageError(
            "there are years and months but no days, and monthly data cannot be used. Give a "
            "daily or finer record or, if a column holds the day, name it as day under columns."
        )
    if not candidates["year"] and (named := present("time") or present("day")):
        return named, False
    if len(dated) > 1 and (named := [c for c in present("time", "day") if c in dated]):
        return named[:1], False
    if len(dated) > 1:
        line = job_line("columns", time=table.reference(dated[0]))
        raise StorageError(
            f"no one column is plainly the date. {listing(table)} Name the one at which each "
            f"step starts, as in {line}."
        )
    raise StorageError(f"no one column is plainly the date. {listing(table)} {date_advice(table)}")


def _counts_days(table: Table, candidates: Mapping[str, list[int]]) -> bool:
    """Whether "day" counts through the year. Days of a month stop at 31."""
    days = {cell.strip().partition(".")[0] for cell in table.columns[candidates["day"][0]]}
    return any(day.isdecimal() and 31 < int(day[:4]) <= 366 for day in days)
