"""Finding an agency's columns, and the facts in the lines above them."""

import functools
import re
from collections.abc import Mapping
from dataclasses import dataclass

from gilgai.storage.records.core.table import Notes, Quality, Table

HEAD_LINES = 300
NINE_AM = 9 * 3600
NUMBER = r"(-?\d+(?:[.,]\d+)?)"
GAP = r"""[\s"',;|:=]{0,80}"""  # between a label and its value, however the file was saved


@functools.lru_cache(maxsize=256)
def folded(header: str) -> str:
    return re.sub(r"[\W_]", "", header.lower())


def line_starting(lines: list[str], *words: str) -> int | None:
    """The index of an opening line whose first cells are these."""
    pattern = re.compile(r"\W{0,9}" + r"""[\s"',;|]{1,40}""".join(words) + r"\b", re.IGNORECASE)
    return next((i for i, line in enumerate(lines[:HEAD_LINES]) if pattern.match(line)), None)


@dataclass
class Candidate:
    """A table that may be of a known layout, with its file's opening lines."""

    table: Table
    head: str
    notes: Notes

    @property
    def titles(self) -> str:
        """The opening lines that lie above the first row."""
        return "\n".join(self.head.split("\n")[: self.table.lines.min() - 1])

    def column(self, *headers: str) -> int | None:
        """The first of these that it has. They are folded, and may be followed by a unit."""
        spellings = [{folded(text), folded(text.partition("(")[0])} for text in self.table.headers]
        for wanted in headers:
            for column, names in enumerate(spellings):
                if wanted in names:
                    return column
        return None

    def has(self, *headers: str) -> bool:
        return all(self.column(header) is not None for header in headers)

    def take(self, role: str, *headers: str, unit: str = "") -> int | None:
        if (column := self.column(*headers)) is not None:
            self.table.facts.roles[role] = [column]
            self.table.facts.units[column] = unit
        return column

    def take_date(self) -> None:
        """From one column, or else from three."""
        if self.take("date", "date", "yyyymmdd", "datetime", "timestamp") is None:
            parts = {"year": ("year", "yr"), "month": ("month", "mnth"), "day": ("day", "dy")}
            for role, headers in parts.items():
                self.take(role, *headers)

    def grade(
        self, column: int | None, codes: int | None, meanings: Mapping[str, str], *dropped: str
    ) -> None:
        if column is not None and codes is not None:
            self.table.facts.quality[column] = Quality(self.table.columns[codes], meanings, dropped)

    def text(self, pattern: str) -> str:
        match = re.search(pattern, self.head, re.IGNORECASE)
        return match[1].strip() if match else ""

    def state(self, key: str, pattern: str, factor: float = 1) -> None:
        if number := self.text(pattern):
            self.table.facts.state(key, factor * float(number.replace(",", ".")))

    def dated_by_reading(self) -> None:
        facts = self.table.facts
        facts.is_daily, facts.day_start, facts.is_dated_by_end = True, NINE_AM, True

    def from_midnight(self) -> None:
        self.table.facts.day_start = 0
