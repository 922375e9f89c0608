"""What a format module hands over: a table of text cells, and notes on how it was read."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError

Floats = NDArray[np.float64]
Integers = NDArray[np.int64]
Flags = NDArray[np.bool_]


@dataclass(frozen=True)
class Table:
    """Cells by column, with the line of the file that each row came from."""

    headers: list[str]  # blank where the file names no column
    unit_row: list[str]  # blank where there is none
    columns: list[list[str]]
    lines: Integers

    def label(self, column: int) -> str:
        return self.headers[column] or f"column {column + 1}"

    def error(self, row: int | np.integer, problem: str) -> StorageError:
        return StorageError(f"line {self.lines[row]}: {problem}")


@dataclass
class Notes:
    """Everything assumed, ignored or filled; `warnings` is the part to show on every run."""

    sentences: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)

    def add(self, sentence: str) -> None:
        self.sentences.append(sentence)

    def warn(self, sentence: str) -> None:
        self.sentences.append(sentence)
        self.warnings.append(sentence)
