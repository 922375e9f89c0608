"""How far a workbook's sheets reach, found before they are read.

A sheet is read as a full grid, so one stray cell far from the table would fill the memory.
"""

import io
import re
import struct
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from xml.etree import ElementTree

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import MOST_EMPTY_CELLS, check_bytes
from gilgai.storage.records.core.wording import quoted

MOST_CELLS = 20_000_000
_PART_BYTES, _LONGEST_TAG = 2**22, 500
_MOST_INDEX_BYTES = 10_000_000
# A cell that has only a format closes itself, and is not read. Its place is optional.
_CELL = re.compile(rb"""c\s[^>]{0,200}?\br=["']([A-Za-z]{1,9})(\d{1,12})[^>]{0,200}(?<!/)>""")
_ROW_OF_UNPLACED = re.compile(rb"""row\s[^>]{0,200}?\br=["'](\d{1,12})[^>]{0,200}>\s*<[\w:]*c\b""")
# The DIMENSIONS record of an .xls sheet: the first row and the one after the last, then columns.
_DIMENSIONS = re.compile(rb"\x00\x02\x0e\x00..\x00\x00(..[\x00\x01]\x00).\x00(..)\x00\x00", re.S)
_LEAST_CELL_BYTES = 6  # in an .xls file


@dataclass(frozen=True)
class _Extent:
    sheet: str
    rows: int
    columns: int

    @property
    def cells(self) -> int:
        return self.rows * self.columns

    @property
    def corner(self) -> str:
        letters, column = "", self.columns
        while column:
            column, letter = divmod(column - 1, 26)
            letters = chr(ord("A") + letter) + letters
        return f"{letters}{self.rows}"


def check_extent(content: bytes, wanted: str | None) -> None:
    """Of the sheet that is wanted, or else of all together."""
    if content.startswith(b"PK"):
        filled, extents = _measure_xlsx(zipfile.ZipFile(io.BytesIO(content)), wanted)
    else:
        sizes = (struct.unpack("<IH", b"".join(found)) for found in _DIMENSIONS.findall(content))
        filled = len(content) // _LEAST_CELL_BYTES
        extents = [_Extent("a sheet", rows, columns) for rows, columns in sizes if columns <= 256]
    # A table may well have more gaps than values, so a full one earns room for some.
    most = min(MOST_EMPTY_CELLS + 4 * filled, MOST_CELLS)
    if sum(extent.cells for extent in extents) > most:
        largest = max(extents, key=lambda extent: extent.cells)
        limit = f"{most:,} cells" if most == MOST_CELLS else f"{MOST_EMPTY_CELLS:,} empty cells"
        raise StorageError(
            f"{largest.sheet} reaches to {largest.corner}, beyond the limit of {limit}. Delete "
            "the rows and columns outside the table, or save the table as CSV."
        )


def _measure_xlsx(archive: zipfile.ZipFile, wanted: str | None) -> tuple[int, list[_Extent]]:
    """The number of cells that hold anything, and each sheet's extent."""
    check_bytes(sum(entry.file_size for entry in archive.infolist()))
    sheets = {file: name for file, name in _sheet_files(archive).items() if wanted in (None, name)}
    filled = 0
    for part in (part for file in sheets for part in _parts(archive, file)):
        filled += part.count(b"</c>") or part.count(b":c>")
        if filled > MOST_CELLS:
            problem = f"it passes the limit of {MOST_CELLS:,} cells"
            raise StorageError(f"{problem}. Choose one sheet, or save the table as CSV.")
    return filled, [_extent(archive, file, name) for file, name in sheets.items()]


def _sheet_files(archive: zipfile.ZipFile) -> dict[str, str]:
    """The names of the sheets, by their files in the archive."""
    files = {name.lower().replace("\\", "/"): name for name in archive.namelist()}

    def elements(file: str, tag: str) -> list[dict[str, str]]:
        with archive.open(files[file]) as index:
            root = ElementTree.fromstring(index.read(_MOST_INDEX_BYTES))
        found = root.iterfind(f".//{{*}}{tag}")
        return [{key.rpartition("}")[2]: text for key, text in e.items()} for e in found]

    targets = {e["Id"]: e["Target"] for e in elements("xl/_rels/workbook.xml.rels", "Relationship")}
    sheets = {}
    for sheet in elements("xl/workbook.xml", "sheet"):
        target = targets.get(sheet.get("id", ""), "").lower().removeprefix("/").removeprefix("xl/")
        if file := files.get(f"xl/{target}"):
            sheets[file] = sheet["name"]
    return sheets


def _parts(archive: zipfile.ZipFile, file: str) -> Iterator[bytes]:
    """They overlap, so that every tag is whole in one of them."""
    with archive.open(file) as sheet:
        part = b""
        while more := sheet.read(_PART_BYTES):
            part = part[-_LONGEST_TAG:] + more
            yield part


def _extent(archive: zipfile.ZipFile, file: str, name: str) -> _Extent:
    rows = columns = 0
    for part in _parts(archive, file):
        if cells := _CELL.findall(part):
            letters, numbers = zip(*cells, strict=True)
            columns = max(columns, *map(_column_number, set(letters)))
            rows = max(rows, *map(int, set(numbers)))
        elif numbers := tuple(_ROW_OF_UNPLACED.findall(part)):
            columns = max(columns, *(row.count(b"c>") // 2 for row in part.split(b"row>")), 1)
            rows = max(rows, *map(int, numbers))
    return _Extent(f"the sheet {quoted(name)}", rows, columns)


def _column_number(letters: bytes) -> int:
    places = enumerate(reversed(letters.upper()))
    return sum((letter - ord("A") + 1) * 26**place for place, letter in places)
