"""Find the header and the rows of a table of projections, in a text file or a workbook."""

import dataclasses
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.lines import decode_lines
from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.core.wording import counted, listed, quoted, suggestion
from gilgai.storage.records.formats.opening import read_bytes
from gilgai.storage.records.formats.sheets import read_sheets
from gilgai.storage.records.formats.text.layout import FILLER, split_line
from gilgai.storage.records.listing import numbered_rows
from gilgai.storage.records.parsing.values import is_number

_WORKBOOKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_MOST_BYTES, _MOST_COLUMNS, _HEADER_REACH = 50_000_000, 200, 200

IsHeader = Callable[[list[str]], bool]


def read_cells(path: Path, sheet: str | None, is_header: IsHeader, notes: Notes) -> Table | None:
    """None if no row is the header. A second row of headers is the table's `unit_row`."""
    if path.stat().st_size > _MOST_BYTES:
        problem = f"it passes the limit of {_MOST_BYTES / 1e6:g} MB"
        raise StorageError(f"{problem}. Save only the place and the variables that are needed.")
    content = read_bytes(path)
    if not content.startswith(_WORKBOOKS):
        if sheet is not None:
            raise StorageError("it is no workbook, so `sheet` has no effect. Remove that.")
        return _table(decode_lines(content, notes), is_header, notes)
    sheets = read_sheets(content, None)
    if sheet is not None and sheet not in sheets:
        raise StorageError(f"there is no sheet {quoted(sheet)}. {suggestion(sheet, sheets)}")
    names = [sheet] if sheet is not None else [n for n in sheets if _header(sheets[n], is_header)]
    if len(names) > 1:
        raise StorageError(
            f"the sheets {listed([*map(quoted, names)])} could each be the table. Put their rows "
            f"on one sheet, or choose one, as in sheet = {quoted(names[0])}."
        )
    table = _table(sheets[names[0]], is_header, notes) if names else None
    return table and dataclasses.replace(table, row_word="row")


def _header(lines: list[str], is_header: IsHeader) -> tuple[int, str] | None:
    for index, line in enumerate(lines[:_HEADER_REACH]):
        for separator in "\t;|,":
            cells = split_line(line.lstrip("#"), separator)
            if len(cells) > 1 and is_header(cells):
                return index, separator
    return None


def _table(lines: list[str], is_header: IsHeader, notes: Notes) -> Table | None:
    if not (found := _header(lines, is_header)):
        return None
    start, separator = found
    headers = split_line(lines[start].lstrip("#"), separator)
    if sum(map(bool, headers)) > _MOST_COLUMNS:
        raise StorageError(f"it has over {_MOST_COLUMNS} columns. Remove those not needed.")
    rows = {
        line: [" ".join(cell.split()) for cell in cells]
        for line, cells in numbered_rows(lines, start + 1, separator)
        if "".join(cells).strip(FILLER)
    }
    rows = {line: row for line, row in rows.items() if row != headers}  # of tables pasted together
    while rows and _is_note(rows[last := next(reversed(rows))]):
        notes.warn(f"line {last} is taken as a note: {quoted(''.join(rows.pop(last)))}.")
    below = [""] * len(headers)
    if rows and _is_heading(rows[first := next(iter(rows))]):
        below = rows.pop(first)
    if not rows:
        raise StorageError("it has no rows below its header. Add them.")
    width = max(len(headers), len(below))
    for line, row in rows.items():
        if any(row[width:]):
            raise StorageError(
                f"line {line}: it has {counted(len(row), 'cell')}, but the header has {width}. "
                f"Put quotes round any cell that holds {quoted(separator)}."
            )
    headers, below, *body = (
        (row + [""] * width)[:width] for row in (headers, below, *rows.values())
    )
    columns: list[Sequence[str]] = list(zip(*body, strict=True))
    return Table(headers, below, columns, np.array(list(rows), dtype=np.int64))


def _is_note(row: list[str]) -> bool:
    """Several words, alone on their line."""
    return sum(map(bool, row)) == 1 and " " in "".join(row)


def _is_heading(row: list[str]) -> bool:
    """A row of units or months has no number, and names no model or date."""
    has_number = any(is_number(cell.rstrip("% ")) for cell in row)
    return not has_number and not row[0].strip("-()[]")
