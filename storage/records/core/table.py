"""What a format module hands over: a table of cells, and notes on how it was read."""

import functools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pyarrow
import pyarrow.compute
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


class Typed(Sequence[str]):
    """A column of floats or of times, which reads as text only where a message needs it."""

    def __init__(self, values: NDArray[Any]) -> None:
        self.values = values

    def __len__(self) -> int:
        return len(self.values)

    def __getitem__(self, row: Any) -> Any:
        value = self.values[row]
        return str(value).removesuffix(".0") if value == value else ""

    def __iter__(self) -> Iterator[str]:
        return map(self.__getitem__, range(len(self)))


class Packed(Sequence[str]):
    """A column of text in Arrow chunks, which spares making a string of every cell."""

    def __init__(self, array: Any) -> None:
        self._array = array

    def __len__(self) -> int:
        return len(self._array)

    def __getitem__(self, row: Any) -> Any:
        return self._array[row].to_pylist() if isinstance(row, slice) else self._array[row].as_py()

    def __iter__(self) -> Iterator[str]:
        return iter(self._array.to_numpy(zero_copy_only=False).tolist())

    def lines(self) -> str:
        parts = (pyarrow.ListArray.from_arrays([0, len(c)], c) for c in self._array.chunks if c)
        return "\n".join(pyarrow.compute.binary_join(part, "\n")[0].as_py() for part in parts)

    @functools.cached_property
    def factorized(self) -> tuple[Integers, list[str]]:
        """Each cell's place among the distinct ones, and those."""
        encoded = self._array.dictionary_encode().combine_chunks()
        return encoded.indices.to_numpy().astype(np.int64), list(Packed(encoded.dictionary))


class Sum(Sequence[str]):
    """Columns to be added once each has been read. As text, it is the first of them."""

    def __init__(self, parts: list[Sequence[str]]) -> None:
        self.parts = parts

    def __len__(self) -> int:
        return len(self.parts[0])

    def __getitem__(self, row: Any) -> Any:
        return self.parts[0][row]


_PLACE_RANGES = {
    "area_km2": (1e-9, 1e8),
    "latitude": (-90, 90),
    "longitude": (-180, 360),
    "elevation": (-500, 9000),
}


@dataclass(frozen=True)
class Quality:
    """A column's code for each row, the words for some codes, and those that are no readings."""

    codes: Sequence[str]
    meanings: Mapping[str, str]
    dropped: Sequence[str] = ()


@dataclass
class Facts:
    """What a file says of itself beyond its headers. Columns go by their index."""

    layout: str = ""
    # If there are any, these are all that is read unless the job names more.
    roles: dict[str, list[int]] = field(default_factory=dict)
    units: dict[int, str] = field(default_factory=dict)  # where the header gives none
    names: dict[int, str] = field(default_factory=dict)  # the variable, or "", that a legend gives
    # Where nothing else gives one, not even the job: a unit, and what shows it.
    likely_units: dict[int, tuple[str, str]] = field(default_factory=dict)
    consulted: set[int] = field(default_factory=set)  # went into another column, or into a fact
    cautions: dict[int, str] = field(default_factory=dict)  # said of a column, if it is read
    quality: dict[int, Quality] = field(default_factory=dict)
    heights: dict[int, float] = field(default_factory=dict)  # m above the ground, of wind
    place: dict[str, float] = field(default_factory=dict)  # some keys of `_PLACE_RANGES`
    gap_codes: list[float] = field(default_factory=list)  # that the titles give, for any column
    separator: str = ""  # of the cells of a text file
    date_format: str | None = None
    is_day_first: bool = False  # where the dates could be read either way
    has_idle_clock: bool = False  # rows are days, whatever time of day they are stamped
    stamps_end_steps: bool = False  # if the steps are shorter than a day
    is_daily: bool = False  # so that one row is enough
    day_start: int | None = None  # seconds after midnight
    is_dated_by_end: bool = False  # a day has the date of the reading that ends it

    def state(self, key: str, value: float) -> None:
        """Take a fact of the place, unless it is a code for none."""
        low, high = _PLACE_RANGES[key]
        if low <= value <= high:
            self.place[key] = value


@dataclass(frozen=True)
class Table:
    """Cells by column, with the line of the file that each row came from."""

    headers: list[str]  # blank where the file names no column
    unit_row: list[str]  # blank where there is none
    columns: list[Sequence[str]]
    lines: Integers
    facts: Facts = field(default_factory=Facts)
    row_word: str = "line"

    def label(self, column: int) -> str:
        return self.headers[column] or f"column {column + 1}"

    def reference(self, column: int) -> str | int:
        """How a job names a column: by its header if that is unique, or else by its number."""
        header = self.headers[column]
        return header if header and self.headers.count(header) == 1 else column + 1

    def append(self, header: str, cells: Sequence[str], unit: str = "") -> int:
        """Add a column that was worked out from others, and give its index."""
        self.headers.append(header)
        self.unit_row.append(unit)
        self.columns.append(cells)
        return len(self.columns) - 1

    def where(self, row: int | np.integer) -> str:
        return f"{self.row_word} {self.lines[row]}"

    def error(self, row: int | np.integer, problem: str) -> StorageError:
        return StorageError(f"{self.where(row)}: {problem}")


@dataclass
class Notes:
    """Everything assumed, ignored or filled; `warnings` is the part to show on every run."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    used_keys: set[str] = field(default_factory=set)  # of those that suit only some files

    def add(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        self.sentences.append(sentence)
        self.warnings.append(sentence)
