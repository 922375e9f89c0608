"""Writing tables as an Excel workbook."""

import contextlib
import math
import re
import tempfile
import traceback
import zipfile
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError
from gilgai.storage.exports.rows import Rows, describe_column, is_text, provenance, time_unit

_MOST_ROWS, _MOST_COLUMNS, _MOST_CHARACTERS = 2**20 - 1, 2**14, 2**15 - 1
# Excel takes 1900 for a leap year, so its numbers for earlier days are not counts from day 0.
_DAY_0, _FIRST_DAY, _END = np.array(["1899-12-30", "1900-03-01", "10000-01-01"], "datetime64[s]")
_DATE_FORMATS = {"D": "yyyy-mm-dd", "m": "yyyy-mm-dd hh:mm", "s": "yyyy-mm-dd hh:mm:ss"}
_LONGEST_NAME, _WIDEST_COLUMN = 31, 60
_ELSEWHERE = "end the name with .parquet, .csv or .nc"


class SheetTooSmallError(StorageError):
    """Its message does not name the file."""


@dataclass(frozen=True)
class TableSheet:
    name: str
    rows: Rows
    units_in_header: bool = True


@dataclass(frozen=True)
class Line:
    """A row of a `TextSheet`. Text in a line of one cell runs on across the page."""

    cells: Sequence[str | int] = ()
    is_heading: bool = False
    links_to: str = ""  # a sheet, which its first cell names


@dataclass(frozen=True)
class TextSheet:
    name: str
    lines: Sequence[Line]


@dataclass(frozen=True)
class Workbook:
    """After its `sheets` come their `columns`, with units, and what it is `about`."""

    sheets: Sequence[TableSheet | TextSheet]
    about: Mapping[str, str]

    @property
    def sheet_count(self) -> int:
        return len(self.sheets) + 2


@dataclass
class SheetNames:
    """Gives out names that Excel allows: short, and unlike the others in more than their case."""

    _taken: set[str] = field(default_factory=lambda: {"columns", "about", "history"})

    def new(self, wanted: str) -> str:
        wanted, ending, count = re.sub(r"[\[\]:*?/\\']", "_", wanted), "", 1
        while True:
            room = 2 * (_LONGEST_NAME - len(ending))  # Excel counts in UTF-16
            name = wanted.encode("utf-16-le")[:room].decode("utf-16-le", "ignore").strip() + ending
            if name.casefold() not in self._taken:
                self._taken.add(name.casefold())
                return name
            count += 1
            ending = f" ({count})"


def excess(rows: Rows) -> str:
    """Why a sheet cannot hold a table. It is empty if one can."""
    for count, most, noun in (
        (rows.count, _MOST_ROWS, "rows"),
        (len(rows.columns), _MOST_COLUMNS, "columns"),
    ):
        if count > most:
            return f"{count:,} {noun} pass a sheet's {most:,}"
    return ""


def workbook_of(table: xr.Dataset, others: Sequence[TableSheet | TextSheet] = ()) -> Workbook:
    """Its first sheet is the table, as `results`."""
    results = TableSheet("results", Rows(table), units_in_header=False)
    return Workbook([results, *others], provenance(table))


def write_excel(table: xr.Dataset, path: Path) -> None:
    write_sheets(workbook_of(table), path)


def write_sheets(workbook: Workbook, path: Path) -> None:
    import xlsxwriter

    tables = [sheet for sheet in workbook.sheets if isinstance(sheet, TableSheet)]
    for table in tables:
        if problem := excess(table.rows):
            raise SheetTooSmallError(f"{problem}; {_ELSEWHERE}")
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        try:
            with xlsxwriter.Workbook(path, options) as book:
                for sheet in workbook.sheets:
                    if isinstance(sheet, TableSheet):
                        _write_table(book, sheet)
                    else:
                        _write_lines(book, sheet)
                    # Each sheet has a scratch file, and a process may hold only so many open.
                    book.worksheets()[-1]._opt_close()
                _write_columns(book, tables)
                _write_about(book, workbook.about)
        except xlsxwriter.exceptions.FileCreateError as error:
            cause = error.args[0]  # an OSError, such as a full disk
            _close_archive(cause)
            raise cause from None


def _close_archive(error: OSError) -> None:
    """XlsxWriter leaves it open, to fail again with a traceback when Python collects it."""
    for frame, _ in traceback.walk_tb(error.__traceback__):
        for value in frame.f_locals.values():
            if isinstance(value, zipfile.ZipFile):
                with contextlib.suppress(OSError, ValueError):
                    value.close()


def _header(table: TableSheet) -> list[str]:
    header = []
    for name, variable in table.rows.columns.items():
        units = describe_column(variable).get("units", "1")
        is_shown = table.units_in_header and units not in ("1", "") and variable.dtype.kind != "M"
        header.append(f"{name} ({units})" if is_shown else name)
    return header


def _write_table(book: Any, table: TableSheet) -> None:
    rows, header = table.rows, _header(table)
    times = {name: v.values for name, v in rows.columns.items() if v.dtype.kind == "M"}
    units = {name: time_unit(values) for name, values in times.items()}
    dates = {
        name: book.add_format({"num_format": _DATE_FORMATS[units[name]]})
        for name, values in times.items()
        if values.min() >= _FIRST_DAY and values.max() < _END
    }

    def convert(name: str, values: NDArray[Any]) -> NDArray[Any]:
        if name in dates:
            return (values - _DAY_0) / np.timedelta64(1, "D")
        return np.datetime_as_string(values, unit=units[name]) if name in times else values

    widths = [
        max(len(title) + 3, 20 if name in times or is_text(variable) else 12)
        for title, (name, variable) in zip(header, rows.columns.items(), strict=True)
    ]
    sheet = _add_sheet(book, table.name, header, widths)
    formats, row = [dates.get(name) for name in rows.columns], 0
    for block in rows.blocks(convert):
        for cells in zip(*(values.tolist() for values in block.values()), strict=True):
            _write_row(sheet, row := row + 1, cells, formats)


def _write_lines(book: Any, text: TextSheet) -> None:
    if len(text.lines) > _MOST_ROWS:
        raise SheetTooSmallError(
            f"'{text.name}' passes a sheet's {_MOST_ROWS:,} rows; {_ELSEWHERE}"
        )
    sheet, bold = book.add_worksheet(text.name), book.add_format({"bold": True})
    sheet.ignore_errors({"number_stored_as_text": "A1:XFD1048576"})
    widths: dict[int, int] = {}
    for line in text.lines:
        if len(line.cells) > 1:
            for column, cell in enumerate(line.cells):
                widths[column] = max(widths.get(column, 0), len(str(cell)) + 2)
    for column, width in widths.items():
        sheet.set_column(column, column, min(width, _WIDEST_COLUMN))
    for row, line in enumerate(text.lines):
        cells = line.cells
        if len(cells) == 1:  # a sentence, which may list hundreds of catchments
            cells = _pieces(str(cells[0]))
        _write_row(sheet, row, cells, [bold if line.is_heading else None] * len(cells))
        if line.links_to:
            sheet.write_url(row, 0, f"internal:'{line.links_to}'!A1", string=line.links_to)


def _write_columns(book: Any, tables: Sequence[TableSheet]) -> None:
    header = ["column", "units", "meaning", "codes"]
    if len(tables) > 1:
        header.append("sheet")
    sheet, row = _add_sheet(book, "columns", header, [32, 12, 60, 30, 32]), 0
    for table in tables:
        for name, variable in table.rows.columns.items():
            known = describe_column(variable)
            cells = [name, *(known.get(key, "") for key in ("units", "long_name", "codes"))]
            _write_row(sheet, row := row + 1, [*cells, table.name][: len(header)], [None] * 5)


def _write_about(book: Any, about: Mapping[str, str]) -> None:
    sheet = _add_sheet(book, "about", ["key", "value"], [24, 100])
    pieces = ((key, piece) for key, text in about.items() for piece in _pieces(text))
    for row, cells in enumerate(pieces, 1):
        _write_row(sheet, row, cells, [None] * 2)


def _pieces(text: str) -> list[str]:
    """Each fits a cell."""
    starts = range(0, len(text), _MOST_CHARACTERS)
    return [text[first : first + _MOST_CHARACTERS] for first in starts]


def _add_sheet(book: Any, name: str, header: Sequence[str], widths: Sequence[int]) -> Any:
    sheet = book.add_worksheet(name)
    for column, width in enumerate(widths):
        sheet.set_column(column, column, width)
    sheet.freeze_panes(1, 0)
    _write_row(sheet, 0, header, [book.add_format({"bold": True})] * len(header))
    return sheet


def _write_row(sheet: Any, row: int, cells: Iterable[Any], formats: Sequence[Any]) -> None:
    """A sheet has no number for NaN, which is left blank, or for infinity, which is text."""
    for column, cell in enumerate(cells):
        if isinstance(cell, str):
            _write_text(sheet, row, column, cell, formats[column])
        elif math.isfinite(cell):
            sheet.write_number(row, column, cell, formats[column])
        elif math.isinf(cell):
            sheet.write_string(row, column, str(cell))


def _write_text(sheet: Any, row: int, column: int, text: str, style: Any) -> None:
    if len(text) > _MOST_CHARACTERS:
        problem = f"the text {text[:30]!r}... passes a cell's {_MOST_CHARACTERS:,} characters"
        raise SheetTooSmallError(f"{problem}; {_ELSEWHERE}")
    if text.startswith("<r>") and text.endswith("</r>"):  # XlsxWriter would take it for markup
        sheet.write_rich_string(row, column, text[0], text[1], text[2:])
    elif text:
        sheet.write_string(row, column, text, style)
