"""Limits on a record, well above real use: a century of 5-minute rain is 300 MB."""

from collections.abc import Iterator
from typing import IO, Any

import numpy as np

from gilgai.storage.errors import StorageError

MOST_BYTES = 1_000_000_000  # of a file, packed or unpacked
MOST_COLUMNS, MOST_CELLS = 5000, 200_000_000
MOST_STEPS = 30_000_000  # or lines; 57 years of minutes
MOST_FILES = 20
LONGEST_LINE = 1_000_000  # bytes
# Empty cells and lines cost memory but next to no bytes, so a small file could hold any number.
MOST_EMPTY_CELLS, MOST_EMPTY_LINES = 5_000_000, 2_000_000
_SHORTEST_LINE = 4  # bytes besides separators, as the mean of a row and a blank line after it
_PART_BYTES = 2**19  # less than the longest line, so that no such line lies within one part
_NOT_LINES = (b"PK\x03\x04", b"\x1f\x8b", b"\xd0\xcf\x11\xe0", b"PAR1", b"\x89HDF")


def check_bytes(count: int) -> None:
    if count > MOST_BYTES:
        raise StorageError(
            f"it passes the limit of {MOST_BYTES / 1e6:,.0f} MB. Cut it down to one place, and the "
            "columns that are needed."
        )


def check_columns(count: int) -> None:
    if count > MOST_COLUMNS:
        problem = f"{count:,} columns pass the limit of {MOST_COLUMNS:,}"
        raise StorageError(f"{problem}. Give a row to each time, and a column to each variable.")


def check_table(steps: int, columns: int) -> None:
    check_columns(columns)
    if steps > MOST_STEPS:
        problem = f"{steps:,} time steps pass the limit of {MOST_STEPS:,}"
        raise StorageError(f"{problem}. Use a longer step, or a shorter period.")
    check_cells(steps * columns)


def check_cells(count: int) -> None:
    if count > MOST_CELLS:
        raise StorageError(f"it passes the limit of {MOST_CELLS:,} values. Keep fewer columns.")


def check_padding(rows: int, columns: int, characters: int) -> None:
    """Short rows are filled out with blanks. A cell that is really there takes a character."""
    if rows * columns > MOST_EMPTY_CELLS + characters:
        raise StorageError(
            f"its {rows:,} rows fall short of its {columns:,} columns by more than the limit of "
            f"{MOST_EMPTY_CELLS:,} empty cells. Remove the columns that are not used."
        )


class TextSize:
    """The size of a text file, counted a part at a time without holding it."""

    def __init__(self) -> None:
        self.bytes = self._line_bytes = 0
        self._counts = dict.fromkeys(b"\n\r,;\t|", 0)

    @property
    def lines(self) -> int:
        """Those that have ended."""
        return max(self._counts[end] for end in b"\n\r")

    @property
    def cells(self) -> int:
        return self.lines + max(self._counts[separator] for separator in b",;\t|")

    def parts(self, file: IO[bytes]) -> Iterator[bytes]:
        """Each part, once it has been counted. Only the bytes of a binary format count."""
        is_text = True
        while part := file.read(_PART_BYTES):
            if not self.bytes:
                is_text = not part.startswith(_NOT_LINES)
            self.bytes += len(part)
            if is_text:
                self._count(part)
            yield part

    def _count(self, part: bytes) -> None:
        ends = [at for end in b"\n\r" for at in (part.find(end), part.rfind(end)) if at >= 0]
        self._line_bytes += min(ends, default=len(part))
        if self._line_bytes > LONGEST_LINE:
            raise StorageError(
                f"line {self.lines + 1} passes the limit of {LONGEST_LINE / 1e6:g} MB. Give a "
                "table with a line for each row."
            )
        if ends:
            self._line_bytes = len(part) - max(ends) - 1
        codes = np.frombuffer(part, np.uint8)
        for code in self._counts:
            self._counts[code] += int(np.count_nonzero(codes == code))
        filled = self.bytes - sum(self._counts.values())
        if self.lines > MOST_EMPTY_LINES + filled // _SHORTEST_LINE:
            raise StorageError(
                f"it passes the limit of {MOST_EMPTY_LINES:,} lines that are empty, or too short "
                "to be rows. Remove them."
            )


def read_within_limits(file: Any) -> bytes:
    """A file that can be read twice is measured first, so that refusing it takes no memory."""
    size, parts, can_reread = TextSize(), [], file.seekable()
    for part in size.parts(file):
        check_bytes(size.bytes)
        check_cells(size.cells)
        if size.lines > MOST_STEPS:
            problem = f"it passes the limit of {MOST_STEPS:,} lines"
            raise StorageError(f"{problem}. Use a longer step, or a shorter period.")
        if not can_reread:
            parts.append(part)
    if not can_reread:
        return b"".join(parts)
    file.seek(0)
    return bytes(file.read(size.bytes))
