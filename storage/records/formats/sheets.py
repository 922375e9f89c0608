"""Excel workbooks. A sheet is read as the text that it would be saved as."""

import datetime
import io
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.lines import plain_text
from gilgai.storage.records.core.table import Notes, Table
from gilgai.storage.records.core.wording import listed, quoted, suggestion
from gilgai.storage.records.formats import agencies
from gilgai.storage.records.formats.extent import check_extent
from gilgai.storage.records.parsing.stamps import looks_like_date

_HALF_A_SECOND = datetime.timedelta(milliseconds=500)


def sheet_table(
    content: bytes, wanted: str | None, is_known: Callable[[str], bool], notes: Notes
) -> Table:
    sheets = read_sheets(content, wanted)
    found: dict[str, tuple[Table, Notes]] = {}
    faults = []
    for name, lines in sheets.items():
        sheet_notes = Notes()
        try:
            found[name] = agencies.text_table(lines, is_known, sheet_notes), sheet_notes
        except StorageError as error:
            faults.append(
                (len(lines), f"sheet {quoted(name)}: {error}".replace(": line ", ": row "))
            )
    records = [name for name, (table, _) in found.items() if _is_record(table, is_known)]
    records = records or list(found)
    if not records:
        raise StorageError(max(faults, default=(0, "it has no sheet. Save it again."))[1])
    if len(records) > 1:
        raise StorageError(
            f"the sheets {listed([*map(quoted, records)])} could each be the record. Choose one, "
            f"as in sheet = {quoted(records[0])}."
        )
    table, sheet_notes = found[records[0]]
    notes.sentences += [f"Read the sheet {quoted(records[0])}.", *sheet_notes.sentences]
    notes.warnings += sheet_notes.warnings
    notes.used_keys.add("sheet")
    return replace(table, row_word="row")


def only_sheet(content: bytes) -> str:
    """The text of a workbook that has one sheet with anything on it, with tabs between cells."""
    filled = {name: lines for name, lines in read_sheets(content, None).items() if any(lines)}
    if len(filled) != 1:
        raise StorageError(f"it has {len(filled)} sheets with cells. Save one as CSV.")
    return "\n".join(*filled.values())


def _is_record(table: Table, is_known: Callable[[str], bool]) -> bool:
    known = sum(map(is_known, table.headers))
    is_dated = any(looks_like_date(column[0]) for column in table.columns)
    return bool(table.facts.layout) or (len(table.lines) > 1 and known + is_dated > 1 and known > 0)


def read_sheets(content: bytes, wanted: str | None) -> dict[str, list[str]]:
    from python_calamine import CalamineWorkbook, SheetTypeEnum

    try:
        check_extent(content, wanted)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
        names = [tab.name for tab in book.sheets_metadata if tab.typ == SheetTypeEnum.WorkSheet]
        if wanted is not None and wanted not in names:
            raise StorageError(f"sheet: there is no {quoted(wanted)}. {suggestion(wanted, names)}")
        chosen = names if wanted is None else [wanted]
        return {
            name: _lines(book.get_sheet_by_name(name, load_merged_cells=False)) for name in chosen
        }
    except (StorageError, KeyboardInterrupt):
        raise
    except BaseException as error:  # a panic in its Rust is no Exception
        raise StorageError(
            f"this is not a text file, nor a workbook that can be read ({error}). Remove any "
            "password, or save its table as CSV."
        ) from None


def _lines(sheet: Any) -> list[str]:
    rows = sheet.to_python(skip_empty_area=False)
    return [
        plain_text("\t".join(map(_text, row))) if row.count("") < len(row) else "" for row in rows
    ]


def _text(cell: Any) -> str:
    if cell == "":
        return ""
    if isinstance(cell, float):
        return repr(cell).removesuffix(".0")
    if isinstance(cell, datetime.datetime):
        # Excel keeps fractions of a day, so 01:00 may fall short.
        rounded = min(cell, datetime.datetime(9999, 12, 31)) + _HALF_A_SECOND
        return rounded.isoformat(" ", "seconds")
    if isinstance(cell, datetime.time):
        cell = datetime.datetime.combine(datetime.date.min, cell) - datetime.datetime.min
    if isinstance(cell, datetime.timedelta):
        minutes, seconds = divmod(round(cell.total_seconds()), 60)
        return f"{minutes // 60:02}:{minutes % 60:02}:{seconds:02}"
    return " ".join(str(cell).replace('"', "'").split())
