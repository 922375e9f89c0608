"""Read dates and times from text.

Stamps are grouped by shape, which is their text with every digit written as 9. A pattern is matched
once for each shape, and the digits of the whole group are then read at once. Unlike `strptime`,
this is fast in every layout and has no last year.
"""

import functools
import re
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Flags, Integers, Notes, Packed, Table, Typed
from gilgai.storage.records.core.variables import TIME_HEADERS
from gilgai.storage.records.core.wording import quoted

DAY = 86400
_SHAPE = str.maketrans("012345678", "9" * 9)
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NAME = rf"(?P<name>{'|'.join(_MONTHS)})[a-z]*\.?"
_ZONE = r"(?:z|utc|gmt|(?P<sign>[+-])(?P<zone_hour>99):?(?P<zone_minute>99)?)"
_CLOCK = (
    r"(?:[t ,_:]+(?P<hour>99?)(?:[:. ]?(?P<minute>99|(?<= )9)(?::?(?P<second>99)(?:[.,]9+)?)?)?"
    rf" ?(?P<half>[ap]m)? ?{_ZONE}?)?"
)
_CLOCK_FIRST = r"(?P<hour>99?):(?P<minute>99)(?::(?P<second>99))?[ _]+"
_YEAR = r"(?:(?P<year>9{4,6})|(?P<short_year>99))"
_PATTERNS = [
    re.compile(pattern)
    for pattern in (
        rf"(?P<year>9{{4,6}})[-/. ]+(?:(?P<month>99?)|{_NAME})[-/. ]+(?P<day>99?){_CLOCK}",
        rf"(?P<either>99?)[-/. ]+(?P<other>99?)[-/. ]+{_YEAR}{_CLOCK}",
        rf"(?P<day>99?)[-/. ]*{_NAME}[-/, ]*{_YEAR}{_CLOCK}",
        rf"{_NAME}[-/ ]*(?P<day>99?)[-/, ]+{_YEAR}{_CLOCK}",
        rf"(?P<year>9999)(?P<month>99)(?P<day>99){_CLOCK}",
        rf"{_CLOCK_FIRST}(?P<either>99?)[-/.](?P<other>99?)[-/.](?P<year>9999)",
        rf"{_CLOCK_FIRST}(?P<year>9999)[-/.](?P<month>99?)[-/.](?P<day>99?)",
        r"(?P<year>9999)(?P<month>99)(?P<day>99)(?P<hour>99)(?P<minute>99)?(?P<second>99)?",
    )
]
_MONTH_ONLY = re.compile(rf"9999[-/. ]?99|99?[-/. ]9999|{_NAME}[-/ ]*(99|9999)")
_DIRECTIVES = {
    "Y": "(?P<year>9{4,6}?)",
    "y": "(?P<short_year>99)",
    "m": "(?P<month>99?)",
    "b": _NAME,
    "B": _NAME,
    "d": "(?P<day>99?)",
    "j": "(?P<day_of_year>9{1,3})",
    "H": "(?P<hour>99?)",
    "I": "(?P<hour>99?)",
    "M": "(?P<minute>99?)",
    "S": "(?P<second>99?)",
    "f": "9+",
    "p": "(?P<half>[ap]m)",
    "z": _ZONE,
    "a": "[a-z]+",
    "A": "[a-z]+",
}
_FLOAT = re.compile(r"\d+[.,]\d*(?:[eE][-+]?\d+)?")
_COMPACT = re.compile(r"(1[6-9]|2[0-4])\d\d(0[1-9]|1[0-2])(0[1-9]|[12]\d|3[01])(\d\d){0,3}")
_SPREADSHEET = "spreadsheet"
_SPREADSHEET_EPOCH = -25569  # 1899-12-30, in days from 1970
_ABSENT = -1

_Fields = dict[str, NDArray[np.int32]]


@dataclass(frozen=True)
class Stamps:
    texts: Sequence[str]
    seconds: Integers  # from 1970, on the file's own clock
    mark_ends: bool = False  # hours run to 24 and never start at 0


def looks_like_date(cell: str) -> bool:
    """Say whether a cell has the form of a date, and is not merely a number."""
    shape = cell.strip().lower().translate(_SHAPE)
    if len(shape) > 50 or not shape.replace(".", "", 1).strip("9"):
        return False
    return _is_shape_of_date(shape)


def holds_compact_dates(cells: Sequence[str]) -> bool:
    """Say whether a column starts with dates such as 20010131. A station's number never changes."""
    opening = {cells[row].strip() for row in range(min(len(cells), 50))}
    return len(opening) > 1 and all(map(_COMPACT.fullmatch, opening))


@functools.lru_cache(maxsize=256)
def _is_shape_of_date(shape: str) -> bool:
    return any(pattern.fullmatch(shape) for pattern in (*_PATTERNS, _MONTH_ONLY))


def plain_parts(table: Table, columns: list[int]) -> Table:
    """Rewrite years, months and days that are saved as floats, such as 1.952e+003."""
    cells = list(table.columns)
    for column in columns:
        whole = {}
        for cell in set(cells[column]):
            if _FLOAT.fullmatch(cell.strip()):
                number = float(cell.replace(",", "."))
                if number.is_integer():
                    whole[cell] = str(int(number))
        if whole:
            cells[column] = [whole.get(cell, cell) for cell in cells[column]]
    return replace(table, columns=cells)


def read_stamps(table: Table, columns: list[int], date_format: str | None, notes: Notes) -> Stamps:
    """Stamps that mark each step's start, wherever the layout is known to stamp otherwise."""
    stamps = _as_written(table, columns, date_format, notes)
    if not (table.facts.has_idle_clock or table.facts.stamps_end_steps):
        return stamps
    lengths, counts = np.unique(np.abs(np.diff(stamps.seconds)), return_counts=True)
    step = lengths[np.argmax(counts)] if len(lengths) else DAY
    if table.facts.has_idle_clock and step > DAY / 2:
        return Stamps(stamps.texts, stamps.seconds - stamps.seconds % DAY)
    if table.facts.stamps_end_steps and step < DAY:
        notes.add("In this layout a stamp ends its step. Each is now labelled by its start.")
        return Stamps(stamps.texts, stamps.seconds - step)
    return stamps


def _is_year_and_day(table: Table, columns: list[int]) -> bool:
    roles = [
        next((role for role, names in TIME_HEADERS.items() if key in names.split()), None)
        for key in (re.sub(r"\(.*|[\W_]", "", table.headers[c].lower()) for c in columns[:2])
    ]
    return roles in (["year", "day_of_year"], ["year", "day"])


def _as_written(table: Table, columns: list[int], date_format: str | None, notes: Notes) -> Stamps:
    is_stated = bool(date_format)
    if not is_stated and _is_year_and_day(table, columns):
        date_format = "%Y %j"
    if not date_format or "%j" in date_format:
        floats = [
            column for column in columns if _FLOAT.fullmatch(table.columns[column][0].strip())
        ]
        table = plain_parts(table, floats)
    parts = [table.columns[column] for column in columns]
    if len(parts) == 1 and isinstance(parts[0], Typed) and parts[0].values.dtype.kind == "M":
        if (undated := np.isnat(parts[0].values)).any():
            raise table.error(np.argmax(undated), _unreadable("", "", None))
        return Stamps(parts[0], parts[0].values.astype(np.int64))
    texts = parts[0] if len(parts) == 1 else list(map(" ".join, zip(*parts, strict=True)))
    if is_stated:
        notes.used_keys.add("date_format")
    if date_format == _SPREADSHEET:
        return Stamps(texts, _spreadsheet_seconds(table, texts))
    fields = _read_fields(table, texts, date_format)
    if "short_year" in fields:
        short = fields["short_year"]
        years = _full_years(short)
        fields["year"] = np.where(short == _ABSENT, fields["year"], years)
        first, last = fields["year"].min(), fields["year"].max()
        notes.warn(f"Two-digit years were taken to run from {first} to {last}.")
    if "either" in fields:
        fields = _settle_order(table, texts, fields, notes)
    seconds, valid = _to_seconds(fields)
    if not valid.all():
        row = int(np.argmin(valid))
        raise table.error(
            row, f"{quoted(texts[row].strip())} is not a real date and time. Correct it."
        )
    midnights = fields["hour"][seconds % DAY == 0]
    mark_ends = bool(midnights.size and (midnights == 24).all())
    return Stamps(texts, _one_zone(seconds, fields, notes), mark_ends)


def _full_years(short: NDArray[np.int32]) -> NDArray[np.int32]:
    """A record's years follow each other, and the last is from 1969 to 2068."""
    seen = np.unique(short[short != _ABSENT])
    # Round the century, the longest stretch with no record follows the last year.
    last = seen[np.argmax(np.diff(seen, append=seen[0] + 100))]
    if len(seen) == 100:  # there is none, so the order of the rows must tell
        last = short[-1]
    last = int(last)
    return last + (2000 if last < 69 else 1900) - (last - short) % 100


def _read_fields(table: Table, texts: Sequence[str], date_format: str | None) -> _Fields:
    patterns = [_format_pattern(date_format)] if date_format else _PATTERNS
    joined = texts.lines() if isinstance(texts, Packed) else "\n".join(texts)
    codes, shapes = _shapes(joined, len(texts))
    characters = np.frombuffer(joined.encode("ascii", errors="replace"), dtype=np.uint8)
    starts = np.append(0, np.flatnonzero(characters == ord("\n")) + 1)
    fields: _Fields = defaultdict(lambda: np.full(len(texts), _ABSENT, dtype=np.int32))
    for code, padded in enumerate(shapes):
        rows = np.flatnonzero(codes == code)
        shape = padded.strip().lower()
        match = next(filter(None, (pattern.fullmatch(shape) for pattern in patterns)), None)
        if not match:
            raise table.error(rows[0], _unreadable(texts[rows[0]].strip(), shape, date_format))
        found = {name: text for name, text in match.groupdict().items() if text}
        if "short_year" in found and not date_format:
            raise table.error(rows[0], _short_year(texts[rows[0]].strip(), match))
        first = starts[rows] + len(padded) - len(padded.lstrip())
        of_shape = rows if len(shapes) > 1 else slice(None)
        for name, text in found.items():
            if name == "name":
                fields["month"][of_shape] = _MONTHS.index(text) + 1
            elif name in ("half", "sign"):
                fields[name][of_shape] = text in ("pm", "+")
            else:
                number = np.zeros(len(rows), dtype=np.int32)
                for place in range(*match.span(name)):
                    number *= 10
                    number += characters[place:][first] - ord("0")
                fields[name][of_shape] = number
    return fields


def _shapes(joined: str, count: int) -> tuple[Integers, list[str]]:
    """Give the distinct shapes of stamps that are one to a line, and each stamp's index in them."""
    text = joined.translate(_SHAPE) + "\n"
    first = text[: text.index("\n") + 1]
    if len(text) == count * len(first) and text == first * count:
        return np.zeros(count, dtype=np.int64), [first[:-1]]
    codes, shapes = pd.factorize(np.array(text[:-1].split("\n"), dtype=object))
    return codes, list(shapes)


def _format_pattern(date_format: str) -> re.Pattern[str]:
    def translate(piece: re.Match[str]) -> str:
        if piece[0].isspace():
            return r"\s+"
        return _DIRECTIVES[piece[1]] if piece[1] else re.escape(piece[0].lower().translate(_SHAPE))

    used = set(re.findall("%(.)", date_format))
    has_day = "j" in used or ("d" in used and used & set("mbB"))
    if used <= set(_DIRECTIVES) and used & set("Yy") and has_day:
        pattern = re.sub(r"%(.)|\s+|.", translate, date_format.strip())
        try:
            return re.compile(pattern if used & set("HI") else pattern + _CLOCK)
        except re.error:
            pass  # a field is given twice
    raise StorageError(
        f"date_format: {quoted(date_format)} must give the year, month and day once each, using "
        f'only {" ".join("%" + letter for letter in _DIRECTIVES)}, as in date_format = "%d/%m/%Y".'
    )


def _unreadable(text: str, shape: str, date_format: str | None) -> str:
    if not text:
        return "this row has values but no date. Give it one, or remove it."
    if date_format:
        return (
            f"{quoted(text)} does not fit date_format = {quoted(date_format)}. "
            "Correct the one or the other."
        )
    if re.fullmatch(r"\d\d001", text):  # as DSSAT's weather files start
        return (
            f"{quoted(text)} is a number, not a date. If it is a year and a day of that, add "
            f'date_format = "%y%j". For a spreadsheet\'s day number, give {quoted(_SPREADSHEET)}.'
        )
    if re.fullmatch(r"9{5}([.,]9+)?", shape):
        return (
            f"{quoted(text)} is a number, not a date. If it is a spreadsheet's day number, "
            f"add date_format = {quoted(_SPREADSHEET)}."
        )
    if ordinal := re.fullmatch(r"9999([-/ ]?)999", shape):
        line = f'date_format = "%Y{ordinal[1]}%j"'
        return f"{quoted(text)} is no usual date. If it is a year and a day of that, add {line}."
    if _MONTH_ONLY.fullmatch(shape):
        return (
            f"{quoted(text)} has no day, and monthly data cannot be used. "
            "Give a daily or finer record."
        )
    return (
        f"{quoted(text)} cannot be read as a date. Correct it, or describe the dates, "
        'as in date_format = "%d/%m/%Y %H:%M".'
    )


def _format_line(match: re.Match[str], **directives: str) -> str:
    """Write the job line that reads the date of a matched shape."""
    directives = {"year": "%Y", "short_year": "%y", "day": "%d", "name": "%b", **directives}
    if "hour" in match.groupdict() and match.start("hour") == 0:
        directives |= {"hour": "%H", "minute": "%M", "second": "%S"}
    found = sorted((match.span(name), name) for name in directives if match.groupdict().get(name))
    text, done = "", 0
    for (start, end), name in found:
        text += re.sub("[a-z]", "", match.string[done:start]) + directives[name]
        done = end
    return f"date_format = {quoted(text)}"


def _order_lines(match: re.Match[str]) -> str:
    return (
        f"{_format_line(match, either='%d', other='%m')} if the day comes first, or "
        f"{_format_line(match, either='%m', other='%d')} if the month does"
    )


def _short_year(text: str, match: re.Match[str]) -> str:
    lines = _order_lines(match) if "either" in match.groupdict() else _format_line(match)
    return (
        f"{quoted(text)} has a two-digit year. Write years in full or, for 1969 to 2068, "
        f"add {lines}."
    )


def _settle_order(table: Table, texts: Sequence[str], fields: _Fields, notes: Notes) -> _Fields:
    """Decide between day first and month first, or refuse to guess."""
    unsettled = fields["either"] != _ABSENT
    readings = {}
    for first, second in (("day", "month"), ("month", "day")):
        readings[first] = reading = fields.copy()
        reading[first] = np.where(unsettled, fields["either"], fields[first])
        reading[second] = np.where(unsettled, fields["other"], fields[second])
    day_first, day_valid = _to_seconds(readings["day"])
    month_first, month_valid = _to_seconds(readings["month"])

    if not (day_valid.all() and month_valid.all()):
        first = "day" if day_valid.sum() >= month_valid.sum() else "month"
    elif np.array_equal(day_first, month_first):
        first = "day"
    else:
        # Twelve days of January look just like the firsts of twelve months, so monthly counts.
        regular = [
            order
            for order, seconds in (("day", day_first), ("month", month_first))
            if _is_regular(seconds)
        ]
        if len(regular) != 1 and table.facts.is_day_first:
            return readings["day"]
        if len(regular) != 1:
            row = int(np.argmax(day_first != month_first))
            row = row if unsettled[row] else int(np.argmax(unsettled))
            shape = texts[row].strip().lower().translate(_SHAPE)
            match = next(filter(None, (pattern.fullmatch(shape) for pattern in _PATTERNS)))
            raise table.error(
                row,
                f"{quoted(texts[row].strip())} is ambiguous, and no other date shows whether the "
                f"day or the month comes first. Add {_order_lines(match)}.",
            )
        first = regular[0]
    notes.add(f"Dates were read with the {first} first, as only that order fits them all.")
    return readings[first]


def _is_regular(seconds: Integers) -> bool:
    steps = np.abs(np.diff(seconds))
    return len(np.unique(steps)) <= 1 or bool(((steps >= 28 * DAY) & (steps <= 31 * DAY)).all())


def _to_seconds(fields: _Fields) -> tuple[Integers, Flags]:
    """Give seconds from 1970, and which rows are real dates."""

    def first_day(months: NDArray[np.int32]) -> Integers:
        return months.astype("datetime64[M]").astype("datetime64[D]").astype(np.int64)

    january = 12 * (fields["year"] - 1970)
    if "day_of_year" in fields:
        month, day, span = np.ones_like(january), fields["day_of_year"], 12
    else:
        month, day, span = fields["month"], fields["day"], 1
    days = first_day(january + month - 1) + day - 1
    valid = (
        (month >= 1) & (month <= 12) & (day >= 1) & (days < first_day(january + month - 1 + span))
    )

    hour, minute, second = (np.maximum(fields[name], 0) for name in ("hour", "minute", "second"))
    if "half" in fields:
        valid &= (fields["half"] == _ABSENT) | (hour <= 12)
        hour = np.where(fields["half"] == _ABSENT, hour, hour % 12 + 12 * fields["half"])
    clock = 3600 * hour + 60 * minute + second
    return DAY * days + clock, valid & (minute < 60) & (second < 60) & (clock <= DAY)


def _one_zone(seconds: Integers, fields: _Fields, notes: Notes) -> Integers:
    """Keep local time, but take daylight saving out of a record finer than daily."""
    if "sign" not in fields:
        return seconds
    offset = 3600 * np.maximum(fields["zone_hour"], 0) + 60 * np.maximum(fields["zone_minute"], 0)
    offset = np.where(fields["sign"] == 0, -offset, offset)
    if np.ptp(offset) == 0 or np.ptp(seconds % DAY) == 0:
        notes.add("Times are local, as written; their offset from UTC was dropped.")
        return seconds
    notes.add(f"The offset from UTC changes; all times were put in UTC{offset.min() / 3600:+g}.")
    return seconds - offset + offset.min()


def _spreadsheet_seconds(table: Table, texts: Sequence[str]) -> Integers:
    cells = pd.Series(list(texts), dtype=object).str.replace(",", ".")
    days = pd.to_numeric(cells, errors="coerce").to_numpy(dtype=np.float64)
    valid = (days >= 61) & (days < 3e6)  # spreadsheets disagree before March 1900
    if not valid.all():
        row = int(np.argmin(valid))
        raise table.error(
            row,
            f"{quoted(texts[row])} is not a spreadsheet's day number from March 1900 on. "
            "Correct it, or remove date_format.",
        )
    return 60 * np.rint((days + _SPREADSHEET_EPOCH) * 1440).astype(np.int64)
