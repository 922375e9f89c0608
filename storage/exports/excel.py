"""Writing a table as an Excel workbook."""

import math
import tempfile
from collections.abc import Iterable, Sequence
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
_ELSEWHERE = "end the name with .parquet, .csv or .nc"


class SheetTooSmallError(StorageError):
    """Its message does not name the file."""


def write_excel(table: xr.Dataset, path: Path) -> None:
    """The sheets are the `results`, their `columns` with units, and what they are `about`."""
    import xlsxwriter

    rows = Rows(table)
    for count, most, noun in (
        (rows.count, _MOST_ROWS, "rows"),
        (len(rows.columns), _MOST_COLUMNS, "columns"),
    ):
        if count > most:
            raise SheetTooSmallError(f"{count:,} {noun} pass a sheet's {most:,}; {_ELSEWHERE}")
    with tempfile.TemporaryDirectory(prefix=".", dir=path.parent) as scratch:
        options = {"constant_memory": True, "tmpdir": scratch, "use_zip64": True}
        try:
            with xlsxwriter.Workbook(path, options) as book:
                _write_results(book, rows)
                _write_notes(book, rows, provenance(table))
        except xlsxwriter.exceptions.FileCreateError as error:
            raise error.args[0] from None  # the OSError, such as a full disk


def _write_results(book: Any, rows: Rows) -> None:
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
        max(len(name) + 3, 20 if name in times or is_text(variable) else 12)
        for name, variable in rows.columns.items()
    ]
    sheet = _add_sheet(book, "results", [*rows.columns], widths)
    formats, row = [dates.get(name) for name in rows.columns], 0
    for block in rows.blocks(convert):
        for cells in zip(*(values.tolist() for values in block.values()), strict=True):
            _write_row(sheet, row := row + 1, cells, formats)


def _write_notes(book: Any, rows: Rows, about: dict[str, str]) -> None:
    keys = ("units", "long_name", "codes")
    sheet = _add_sheet(book, "columns", ["column", "units", "meaning", "codes"], [32, 12, 60, 60])
    for row, (name, variable) in enumerate(rows.columns.items(), 1):
        known = describe_column(variable)
        _write_row(sheet, row, [name, *(known.get(key, "") for key in keys)], [None] * 4)
    sheet = _add_sheet(book, "about", ["key", "value"], [14, 100])
    pieces = (
        (key, text[first : first + _MOST_CHARACTERS])
        for key, text in about.items()
        for first in range(0, len(text), _MOST_CHARACTERS)
    )
    for row, cells in enumerate(pieces, 1):
        _write_row(sheet, row, cells, [None] * 2)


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
