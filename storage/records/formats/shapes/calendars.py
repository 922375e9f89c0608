"""Tables laid out like calendars, with months, days or years across the page."""

import calendar
import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import MOST_COLUMNS, check_padding, check_table
from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.core.variables import (
    FLAG_HEADERS,
    MONTH_NAMES,
    PARAMETER_HEADERS,
    STATION_HEADERS,
    UNIT_HEADERS,
)
from gilgai.storage.records.core.wording import counted, listed, quoted
from gilgai.storage.records.formats.text.layout import (
    BLANKS,
    FILLER,
    is_comment,
    is_summary,
    split_line,
)
from gilgai.storage.records.parsing.names import key_of, role_of, split_header, stem_of
from gilgai.storage.records.parsing.values import is_number, sample_numbers

_OPENING_LINES, _LONGEST_LINE = 60, 20_000
_MONTHS = {name: n for n, names in enumerate(MONTH_NAMES, 1) for name in names.split()}
_YEAR = re.compile(r"(?<![\w/.:-])((?:1[789]|2[0-2])\d\d)(?:[/-](\d\d|\d{4}))?(?![\w/:-]|\.\d)")
_WHOLE_DATE = re.compile(r"\b(?:\d{4}[-/]\d\d?[-/]\d\d?|\d\d?([-/.])\w{1,3}\1\d{4})(?!\d)")
_COUNTED = re.compile(r"([^\W\d]*?)_?0?(\d{1,4})(?:st|nd|rd|th)?")  # "7", "7th", "Day07", "FLOW7"
_KEPT_HEADERS = (*PARAMETER_HEADERS, *STATION_HEADERS, *UNIT_HEADERS)
_PARTS = ("year", "month", "day")
_IDLE_PREFIXES = (
    "",
    "d",
    "day",
    "dia",
    "jour",
    "tag",
    "x",
    "v",
    "value",
    "m",
    "month",
    "y",
    "year",
)


@dataclass
class _Header:
    index: int
    separator: str
    cells: list[str]
    across: str  # "year", "month" or "day"
    numbers: dict[int, int]  # of that part, by column
    prefix: str = ""
    parts: dict[str, int] = field(default_factory=dict)  # the columns of the other parts

    def flag_after(self, column: int) -> int | None:
        after = column + 1
        if after in self.numbers or after >= len(self.cells):
            return None
        return (
            after if key_of(self.cells[after]).rstrip("0123456789").endswith(FLAG_HEADERS) else None
        )


class _Day(NamedTuple):
    date: str
    line: int
    value: str
    flag: str
    row: list[str]


def read_calendar(lines: list[str], notes: Notes) -> Table | None:
    """A row for each day, or None if the lines are no calendar."""
    headers = (_header(index, line) for index, line in enumerate(lines[:_OPENING_LINES]))
    if (header := next(filter(None, headers), None)) is None:
        return None
    below = lines[header.index + 1 :][:_OPENING_LINES]
    if sum(bool(_WHOLE_DATE.search(line[:200])) for line in below) > 1:
        return None  # the months or the numbers head something else, such as gauges
    if header.across == "month" and "day" not in header.parts:
        raise StorageError(
            f"line {header.index + 1}: there are years and months but no days, and monthly data "
            "cannot be used. Give a daily or finer record."
        )
    check_table(len(lines) * len(header.numbers), 1)
    check_padding(len(lines), len(header.numbers), sum(map(len, lines)))
    flags = {column: header.flag_after(column) for column in header.numbers}
    if not (days := sorted(_days(lines, header, flags, notes))):
        return None
    notes.add(f"The table has {header.across}s across the page, and was read day by day.")
    first = min(header.numbers)
    unit = split_header(header.cells[first])[1]
    table = Table(
        ["date", header.prefix or "value"],
        ["", unit],
        [[day.date for day in days], [day.value for day in days]],
        np.array([day.line for day in days], np.int64),
    )
    if (flag := flags[first]) is not None:
        table.append(header.cells[flag].rstrip("0123456789"), [day.flag for day in days])
    used, others = {*header.numbers, *header.parts.values(), *flags.values()}, []
    for column, cell in enumerate(header.cells):
        if stem_of(cell) in _KEPT_HEADERS:
            table.append(cell, [day.row[column] for day in days])
        elif cell and column not in used:
            others.append(cell)
    if others:
        notes.add(f"Ignored beside the days: {listed(others, len(others))}.")
    return table


def _days(
    lines: list[str], header: _Header, flags: dict[int, int | None], notes: Notes
) -> Iterator[_Day]:
    years, skipped = _years_in("\n".join(lines[: header.index + 1])), []
    for number, line in enumerate(lines[header.index + 1 :], header.index + 2):
        if not line.strip(FILLER):
            continue
        cells = split_line(line, header.separator)
        if (
            is_comment(line)
            or is_summary(cells)
            or not (known := _row_parts(header, cells, number))
        ):
            is_header = _header(number, line) is not None
            if (is_header or sum(map(is_number, cells)) < 3) and _years_in(line):
                years = _years_in(line)  # the title of the next year's block
            elif not is_header and not is_comment(line):
                skipped.append((number, line))
            continue
        if "year" in header.parts and cells[header.parts["year"]]:
            years = _years_in(cells[header.parts["year"]].removesuffix(".0"))
        dates = _dates(header, known, years, number)
        cells = _aligned(header, cells, dates, number)
        for column, date in dates.items():
            if date:
                flag = flags[column]
                yield _Day(date, number, cells[column], "" if flag is None else cells[flag], cells)
            elif (sample_numbers([cells[column]]) > 0).any():
                raise StorageError(
                    f"line {number}: {quoted(cells[column])} under {quoted(header.cells[column])} "
                    "is on a day that does not exist. Blank it, or move it to its day."
                )
    if skipped:
        notes.add(
            f"Skipped {counted(len(skipped), 'line')} with no date, from line {skipped[0][0]}: "
            f"{quoted(skipped[0][1])}."
        )


def _header(index: int, line: str) -> _Header | None:
    if len(line) > _LONGEST_LINE or not re.search(r"[A-Za-z]{3}", line):
        return None
    separator = max(",;\t|", key=line.count)
    separator = separator if line.count(separator) > 1 else BLANKS
    cells = split_line(line.lstrip("# "), separator)[:MOST_COLUMNS]
    stems = [stem_of(cell) for cell in cells]
    roles = [role_of(cell) for cell in cells]
    months = {column: _MONTHS[stem] for column, stem in enumerate(stems) if stem in _MONTHS}
    if len(months) == len({*months.values()}) == 12:
        header = _Header(index, separator, cells, "month", months)
    elif not {*roles} & {*_PARTS, "date"} or not (found := _numbered(stems, roles)):
        return None
    else:
        header = _Header(index, separator, cells, *found)
    for column, role in enumerate(roles):
        if role in (*_PARTS, "date") and column not in header.numbers:
            header.parts.setdefault(role, column)
    if "year" not in header.parts and "wateryear" in stems:
        header.parts["year"] = stems.index("wateryear")
    if header.across == "month" and "day" not in header.parts:
        if "date" in header.parts:
            header.parts["day"] = header.parts.pop("date")
        elif "year" in header.parts:
            return header
        elif min(months) == 0:
            return None
        else:
            header.parts["day"] = min(months) - 1
    return header


def _numbered(stems: list[str], roles: list[str | None]) -> tuple[str, dict[int, int], str] | None:
    """The part of the date that numbered headers count, their numbers, and their common word."""
    by_prefix: dict[str, dict[int, int]] = {}
    for column, stem in enumerate(stems):
        if match := _COUNTED.fullmatch(stem):
            by_prefix.setdefault(match[1], {})[column] = int(match[2])
    for prefix, numbers in by_prefix.items():
        word, counts = "" if prefix in _IDLE_PREFIXES else prefix, list(numbers.values())
        if counts == [*range(1, 32)] and "day" not in roles and "month" in roles:
            return "day", numbers, word
        if counts == [*range(1, 13)] and {"day", "year"} <= {*roles} and "month" not in roles:
            return "month", numbers, word
        are_years = len(counts) > 1 and all(1700 < year < 2300 for year in counts)
        is_run = are_years and 2 * (np.abs(np.diff(counts)) == 1).sum() >= len(counts)
        if (
            is_run
            and not prefix
            and "year" not in roles
            and len(counts) >= sum(map(bool, stems)) - 4
        ):
            return "year", numbers, word
    return None


def _row_parts(header: _Header, cells: list[str], line: int) -> dict[str, int]:
    """The month or day that a row is for, or nothing if it is a title or a total."""
    if len(cells) <= max(header.parts.values(), default=0):
        return {}
    needed = {"month", "day"} - {header.across}
    texts = {part: cells[column].lower() for part, column in header.parts.items()}
    if not needed <= {*texts}:
        texts = _month_and_day(texts.get("date") or texts.get("day", ""), line)
    known = {}
    for part in needed:
        text = texts.get(part, "")
        if part == "month" and key_of(text) in _MONTHS:
            known[part] = _MONTHS[key_of(text)]
        elif whole := re.fullmatch(r"(\d\d?)(?:st|nd|rd|th|[.,]0*)?", text):
            known[part] = int(whole[1])
        elif sum(map(is_number, cells)) > 2 and re.match(r"\d", text):
            raise StorageError(f"line {line}: {quoted(text)} is not a {part}. Correct it.")
        else:
            return {}
    if not (1 <= known.get("month", 1) <= 12 and 1 <= known.get("day", 1) <= 31):
        raise StorageError(f"line {line}: its month or its day does not exist. Correct it.")
    return known


def _month_and_day(label: str, line: int) -> dict[str, str]:
    words = re.findall(r"[^\W\d]+|\d+", label)
    named = [word for word in words if key_of(word) in _MONTHS]
    if not (digits := [word for word in words if word.isdecimal()]):
        return {}
    if not named or len(digits) != 1:
        raise StorageError(
            f"line {line}: {quoted(label)} does not show the month and the day, which years "
            'across the page need. Write it like "31 Jan", or give columns Month and Day.'
        )
    return {"month": named[0], "day": digits[0]}


def _years_in(text: str) -> list[tuple[int, bool]]:
    """Each distinct year, and whether it is written as a span such as 2018/19."""
    return sorted({(int(year), bool(second)) for year, second in _YEAR.findall(text[:100_000])})


def _dates(
    header: _Header, known: dict[str, int], years: list[tuple[int, bool]], line: int
) -> dict[int, str]:
    """The date of each of a row's values, which is blank if there is no such day."""
    first, second, *_ = header.numbers.values()
    opening = first if header.across == "month" and second == first % 12 + 1 else 1
    if header.across != "year":
        is_span = len(years) == 1 and years[0][1]
        is_span |= len(years) == 2 and years[1][0] == years[0][0] + 1
        if opening != 1 and not is_span:
            raise StorageError(
                f"line {line}: the months do not start in January, so they are of two years. "
                "Give both in a column named Year, as in 2018/19."
            )
        if opening == 1 and (len(years) != 1 or is_span):
            raise StorageError(
                f"line {line}: the table has {header.across}s across the page, but does not give "
                "one year for this row. Add a column named Year, with years such as 2019."
            )
    dates = {}
    for column, number in header.numbers.items():
        parts = known | {header.across: number}
        month, day = parts["month"], parts["day"]
        year = parts.get("year") or years[0][0] + (month < opening)
        exists = day <= calendar.monthrange(year, month)[1]
        dates[column] = f"{year}-{month:02}-{day:02}" if exists else ""
    return dates


def _aligned(header: _Header, cells: list[str], dates: dict[int, str], line: int) -> list[str]:
    """A cell for each header. Among blanks, a day that does not exist may have none."""
    width, absent = len(header.cells), [column for column, date in dates.items() if not date]
    if header.separator == BLANKS and len(cells) + len(absent) == width:
        for column in absent:
            cells.insert(column, "")
    if any(cells[width:]) or (header.separator == BLANKS and len(cells) != width):
        raise StorageError(
            f"line {line}: it has {counted(len(cells), 'cell')}, but the header has {width}. Give "
            "every row one cell for each column, with NA for a missing value."
        )
    return cells + [""] * (width - len(cells))
