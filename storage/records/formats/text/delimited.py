"""The delimited-text format: cut a file into a table of cells."""

import csv
import re
from collections.abc import Callable, Sequence
from itertools import compress

import numpy as np
import pyarrow
import pyarrow.csv

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import check_padding, check_table
from gilgai.storage.records.core.table import Facts, Integers, Notes, Packed, Table
from gilgai.storage.records.core.wording import counted, quoted
from gilgai.storage.records.formats.text.extra_cells import is_side_note, split_name
from gilgai.storage.records.formats.text.layout import (
    BLANKS,
    FILLER,
    Layout,
    find_layout,
    is_comment,
    is_summary,
    split_line,
)
from gilgai.storage.records.parsing.stamps import looks_like_date
from gilgai.storage.records.parsing.values import is_number

_CLOCK = re.compile(r"\d\d?:\d\d\S*")
_HEADER_LINES = 100
_BATCH_ROWS = 10_000


def unwrapped(lines: list[str]) -> list[str]:
    """A spreadsheet that expected another separator saves each line as one quoted cell."""

    def is_wrapped(line: str) -> bool:
        return line[:1] == '"' == line[-1:] and '"' not in line[1:-1].replace('""', "")

    are_all = all(map(is_wrapped, filter(None, lines[-4:])))
    lines = lines.copy()
    for index, line in enumerate(lines if are_all else lines[:_HEADER_LINES]):
        if (are_all or '""' in line) and is_wrapped(line):
            lines[index] = line[1:-1].replace('""', '"')
    return lines


def read_table(lines: list[str], is_known_header: Callable[[str], bool], notes: Notes) -> Table:
    layout = find_layout(lines, is_known_header)
    if layout.titles:
        notes.add(f"Skipped {counted(layout.titles, 'line')} of titles above the data.")
    rows, numbers = _body(lines, layout.start)
    rows, numbers = _without_headings(rows, numbers, lines, layout.start, notes)
    _drop_footer(rows, numbers, layout, notes)

    separator, width = layout.separator, len(layout.headers)
    check_table(len(rows), width)
    check_padding(len(rows), width, sum(map(len, rows)))
    clock_column = None
    if separator == BLANKS:
        rows = [" ".join(row.split()) for row in rows]
        clock_column = _unnamed_clock(split_line(rows[0], separator), layout)
        width += clock_column is not None
    name = split_name(layout.headers, split_line(rows[0], separator)) if separator != BLANKS else ()
    width += max(len(name) - 1, 0)
    columns = _split_regular(rows, separator, width)
    if columns is None:
        needed = width - _side_columns(layout.headers)
        cells, starts = _split_irregular(rows, numbers.tolist(), separator, width, needed, notes)
        columns, numbers = [cells[column::width] for column in range(width)], np.array(starts)
    if name:
        columns[name[0] : name[-1] + 1] = [
            [*map(",".join, zip(*(columns[i] for i in name), strict=True))]
        ]
        notes.add(f"The name {quoted(columns[name[0]][0])} has a comma, and was taken as one cell.")
    if clock_column is not None:
        clocks = columns.pop(clock_column)
        dates = columns[clock_column - 1]
        columns[clock_column - 1] = list(map(" ".join, zip(dates, clocks, strict=True)))
    numbers, facts = numbers[: len(columns[0])], Facts(separator=separator)
    return Table(layout.headers, layout.unit_row, columns, numbers, facts)


def _side_columns(headers: list[str]) -> int:
    """Count the columns from a blank header on. They hold notes, which few rows reach."""
    return len(headers) - headers.index("", 2) if "" in headers[2:] and any(headers) else 0


def _body(lines: list[str], start: int) -> tuple[list[str], Integers]:
    """The lines of data, and their numbers."""
    rows = lines[start:]
    kept = np.ones(len(rows), bool)
    for index in np.flatnonzero(~np.char.isdigit(np.array(rows, dtype="U1"))).tolist():
        kept[index] = bool(rows[index].strip(FILLER)) and not is_comment(rows[index])
    return list(compress(rows, kept.tolist())), np.flatnonzero(kept) + start + 1


def _without_headings(
    rows: list[str], numbers: Integers, lines: list[str], start: int, notes: Notes
) -> tuple[list[str], Integers]:
    """Files that were joined end to end repeat the header. A new comment may change the units."""
    heading = set(lines[:start])
    if heading.isdisjoint(rows) or any(map(is_comment, set(lines) - heading)):
        return rows, numbers
    kept = np.array([row not in heading for row in rows])
    notes.add(
        f"Skipped {counted(int((~kept).sum()), 'line')} of repeated headers "
        f"(first on line {numbers[~kept][0]})."
    )
    return list(compress(rows, kept.tolist())), numbers[kept]


def _drop_footer(rows: list[str], numbers: Integers, layout: Layout, notes: Notes) -> None:
    """Remove totals and remarks below the data. A damaged date stays, to be refused later."""
    footer = []
    while len(rows) > 1:
        row = split_line(rows[-1], layout.separator)
        key = row[layout.key_column] if layout.key_column < len(row) else ""
        is_dated = any(map(looks_like_date, row))
        if is_dated or ((key[:1].isdigit() or is_number(key)) and not is_summary(row)):
            break
        footer.append(rows.pop())
    if footer:
        notes.warn(
            f"Skipped {counted(len(footer), 'line')} with no date below the data, "
            f"from line {numbers[len(rows)]}: {quoted(footer[-1])}."
        )


def _unnamed_clock(row: list[str], layout: Layout) -> int | None:
    """Find the "09:00" of a stamp that blanks have cut in two under a single header."""
    after = layout.key_column + 1
    if len(row) == len(layout.headers) + 1 and after < len(row) and _CLOCK.fullmatch(row[after]):
        return after
    return None


def _split_regular(rows: list[str], separator: str, width: int) -> list[Sequence[str]] | None:
    """Split all rows into columns at once, if none is ragged or runs over lines."""
    text, names = bytearray(), [*map(str, range(width))]
    for start in range(0, len(rows), _BATCH_ROWS):  # which spares a second copy of the whole
        text += "\n".join(rows[start : start + _BATCH_ROWS]).encode(errors="replace") + b"\n"
    del text[-1:]
    # Arrow sees a quote only at a cell's very start. One byte is the quicker search.
    if separator != BLANKS and b'"' in text and b' "' in text:
        return None
    try:
        table = pyarrow.csv.read_csv(
            pyarrow.py_buffer(text),
            pyarrow.csv.ReadOptions(column_names=names, use_threads=False),
            pyarrow.csv.ParseOptions(delimiter=separator, ignore_empty_lines=False),
            pyarrow.csv.ConvertOptions(column_types=dict.fromkeys(names, pyarrow.string())),
        )
    except pyarrow.ArrowInvalid:
        return None
    if len(table) != len(rows):
        return None
    return [Packed(column) for column in table.columns]


def _split_irregular(
    rows: list[str], numbers: list[int], separator: str, width: int, needed: int, notes: Notes
) -> tuple[list[str], list[int]]:
    """Give all the cells, row after row, and the line on which each row starts."""
    reader = csv.reader(rows, delimiter=separator, skipinitialspace=True)
    cells: list[str] = []
    starts, short, noted = [], [], []
    opening = (split_line(row, separator) for row in rows[:_HEADER_LINES])
    usual = next((row for row in opening if len(row) >= width and not any(row[width:])), [])
    done = 0
    open_quote = "a quotation mark is not closed on this line. Close it or remove it."
    try:
        for row in reader:
            line = numbers[done]
            # A remark may run over several lines, but must not swallow rows of data.
            if reader.line_num > done + 1 and any(
                later.count(separator) >= width - 1 for later in rows[done + 1 : reader.line_num]
            ):
                raise StorageError(f"line {line}: {open_quote}")
            if len(row) != width:
                is_long = any(cell.strip() for cell in row[width:])
                if separator == BLANKS or (is_long and not is_side_note(row, width, usual)):
                    raise _ragged(line, rows[done], len(row), width, separator)
                if is_long:
                    noted.append(line)
                if len(row) < needed:
                    short.append(line)
                row = (row + [""] * width)[:width]
            cells += row
            starts.append(line)
            done = reader.line_num
    except csv.Error:
        raise StorageError(f"line {numbers[done]}: {open_quote}") from None
    if noted:
        notes.add(
            f"Skipped the notes beyond the last column of {counted(len(noted), 'row')} "
            f"(first on line {noted[0]})."
        )
    if short:
        notes.warn(
            f"The last cells of {counted(len(short), 'short row')} were taken as blank "
            f"(first on line {short[0]})."
        )
    return cells, starts


def _ragged(line: int, text: str, found: int, width: int, separator: str) -> StorageError:
    remedy = {
        BLANKS: "Write NA for a missing value, and put quotes round text that holds blanks.",
        ",": "Put quotes round any cell that holds a comma, or save the file with semicolons.",
    }.get(separator, "Give every row one cell for each column.")
    return StorageError(
        f"line {line}: {quoted(text)} has {counted(found, 'cell')}, but the table has "
        f"{counted(width, 'column')}. {remedy}"
    )
