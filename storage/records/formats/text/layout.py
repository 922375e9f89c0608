"""Find the separator, the header and the first row of data in the opening lines of a text file."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable
from dataclasses import dataclass

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import MOST_COLUMNS, check_columns
from gilgai.storage.records.parsing.stamps import looks_like_date
from gilgai.storage.records.parsing.units import is_unit
from gilgai.storage.records.parsing.values import is_number

BLANKS = " "
FILLER = ' \t\f,;|"'  # a line of nothing else is blank
_SEPARATORS = ("\t", ";", "|", ",", BLANKS)  # in order of preference
_OPENING_LINES = 500
_SAMPLE_ROWS = 30
_MOST_HEADING = 500_000  # characters, of which every cell is tried as a header
_SUMMARIES = ("total", "totals", "sum", "mean", "average")
_UNITS_LABEL = re.compile(r"units?\b[ :=]*", re.IGNORECASE)
_OF_DATES = re.compile(r"yy|dd|date|time|day|iso|utc|text|n/?a$", re.IGNORECASE)
_HEADER_REACH = 5  # rows above the data in which the header may lie


class NoRecordError(StorageError):
    """The opening lines show that a text is no record, whatever follows them."""


@dataclass(frozen=True)
class Layout:
    separator: str
    headers: list[str]
    unit_row: list[str]
    start: int  # index of the first line of data
    titles: int  # lines above the data that are neither comments nor headers
    key_column: int  # holds a date, or failing that a number, in every row of data


def split_line(line: str, separator: str) -> list[str]:
    if separator == BLANKS:
        line = " ".join(line.split())
    try:
        cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True), [])
    except csv.Error:
        cells = [line]
    return [cell.strip() for cell in cells]


def filled_cells(line: str, separator: str) -> list[str]:
    """Without the empty cells that a spreadsheet pads a line with."""
    cells = split_line(line, separator)
    return cells[: max((i + 1 for i, cell in enumerate(cells) if cell), default=1)]


def find_layout(lines: list[str], is_known_header: Callable[[str], bool]) -> Layout:
    opening = _opening(lines)
    sample = [line for line in opening.values() if not is_comment(line)][-_SAMPLE_ROWS:]
    if not sample:
        raise StorageError("the file holds no data. Export the record again.")
    separator = max(_SEPARATORS, key=lambda candidate: _fitness(sample, candidate))
    layout = _Opening(opening, sample, separator, is_known_header).layout()
    if separator != BLANKS and not (layout and any(layout.headers)):
        # Tabs or decimal commas among blanks can mislead; a header settles it.
        other = _Opening(opening, sample, BLANKS, is_known_header).layout()
        if other and sum(map(is_known_header, other.headers)) > 1:
            return other
    if not layout:
        is_enough = sum(not is_comment(line) for line in opening.values()) == _OPENING_LINES
        kind = NoRecordError if is_enough else StorageError
        raise kind(
            f"line {min(opening) + 1}: no rows of dates and values follow. A record needs a date "
            "and a value on each line, separated by commas, semicolons, tabs, pipes or blanks."
        )
    return layout


class _Opening:
    """The opening lines, by their index in the file, as one separator splits them."""

    def __init__(
        self,
        lines: dict[int, str],
        sample: list[str],
        separator: str,
        is_known_header: Callable[[str], bool],
    ) -> None:
        self.lines = lines
        self.separator = separator
        self.is_known_header = is_known_header
        self.uncommented = [index for index, line in lines.items() if not is_comment(line)]
        rows = [split_line(line, separator) for line in sample]
        self.key_column, self.is_key = _key_column(rows)
        widths = Counter(len(row) for row in rows if self.is_data(row))
        self.width = widths.most_common(1)[0][0] if widths else 0

    def cells(self, index: int) -> list[str]:
        return split_line(self.lines[index].lstrip("#"), self.separator)

    def headers(self, index: int) -> list[str]:
        """Keep "Rain (mm)" in one piece where blanks separate the columns."""
        headers: list[str] = []
        for cell in self.cells(index):
            if self.separator == BLANKS and headers and cell.startswith(("(", "[")):
                headers[-1] += f" {cell}"
            else:
                headers.append(cell)
        return headers

    def is_data(self, row: list[str]) -> bool:
        return len(row) > max(self.key_column, 1) and self.is_key(row[self.key_column])

    def known_headers(self, index: int) -> int:
        return sum(map(self.is_known_header, self.cells(index)))

    def layout(self) -> Layout | None:
        if not self.width:
            return None
        start = self.first_row()
        header = self.header_row(start)
        titles = {index for index in self.uncommented if index < start} - {header}
        headers, unit_row = [""] * self.width, [""] * self.width
        if header is not None:
            headers, unit_row = self.headers(header), []
            while len(headers) > self.width and not headers[-1]:
                headers.pop()
            if len(headers) + 1 == self.width and self.has_row_numbers(start):
                headers.insert(0, "")
            below = [i for i in titles if i > header and re.search("[A-Za-z]", self.lines[i])]
            others = [*range(header + 1, start), *range(header - 1, header - _HEADER_REACH, -1)]
            others = [i for i in others if i >= header - 1 or self.says_units(i)]
            rows = {i: row for i in others if (row := self.other_unit_row(i, len(headers)))}
            if below and not {i for i in rows if i > header} - {*below}:
                titles.remove(min(below))
                unit_row = self.unit_row(min(below), len(headers))
            elif rows:
                index, unit_row = next(iter(rows.items()))
                titles.discard(index)
            unit_row = (unit_row + [""] * len(headers))[: len(headers)]
        return Layout(self.separator, headers, unit_row, start, len(titles), self.key_column)

    def first_row(self) -> int:
        data = (index for index in self.uncommented if self.is_data(self.cells(index)))
        start = next(data)
        if sum(len(line) for index, line in self.lines.items() if index < start) > _MOST_HEADING:
            raise StorageError(
                f"the lines above the data pass the limit of {_MOST_HEADING:,} characters. "
                "Remove all but the header."
            )
        # Details above the header, such as "Exported,2024-03-01", can pass for data.
        if not any(self.known_headers(index) > 1 for index in self.lines if index < start):
            for index in [index for index in self.uncommented if index > start][:_SAMPLE_ROWS]:
                row = self.cells(index)
                if not any(map(is_number, row)) and self.known_headers(index) > 1:
                    start = next((later for later in data if later > index), start)
                    break
        # A first row with a damaged date is data to refuse, not a title to skip.
        for index in reversed([index for index in self.uncommented if index < start]):
            row = self.cells(index)
            mostly_numbers = 2 * sum(map(is_number, row)) >= len(row)
            if len(row) != self.width or not mostly_numbers or self.known_headers(index):
                break
            start = index
        return start

    def header_row(self, start: int) -> int | None:
        """Choose the line above the data that names the most columns, and then the nearest."""
        ranks = []
        for index in [index for index in self.lines if index < start][-_HEADER_REACH:]:
            known, count = self.known_headers(index), len(self.headers(index))
            fits, comment = count == self.width, is_comment(self.lines[index])
            if (fits and known) if comment else (fits or (known and count > 1)):
                ranks.append((not comment and known > 0 and count >= self.width, known, index))
        return max(ranks)[-1] if ranks else None

    def has_row_numbers(self, start: int) -> bool:
        """R writes these in a first column that has no header."""
        rows = [index for index in self.uncommented if index >= start][:2]
        return [self.cells(index)[0] for index in rows] == ["1", "2"]

    def says_units(self, index: int) -> bool:
        return bool(_UNITS_LABEL.match(self.lines.get(index, "").lstrip('#" ')))

    def other_unit_row(self, index: int, count: int) -> list[str]:
        """The cells of a line beside the header, such as a comment, if they are plainly units."""
        if index not in self.lines:
            return []
        cells = [cell.lstrip("# ") for cell in filled_cells(self.lines[index], self.separator)]
        if cells and is_comment(self.lines[index]):
            cells[0] = _UNITS_LABEL.sub("", cells[0])
        if self.separator == BLANKS:
            cells = [cell for cell in cells if not _UNITS_LABEL.fullmatch(cell) and cell]
        if len(cells) == count - 1 and (
            self.separator == BLANKS or is_unit(cells[0].strip("()[]"))
        ):
            cells.insert(0, "")  # the "#" stands over the date
        if (
            len(cells) < 2
            or any(cells[count:])
            or (self.separator == BLANKS and len(cells) != count)
        ):
            return []
        filled = [cell.strip("()[]{} ") for cell in cells[1:] if cell.strip("()[]{}-? ")]
        units = sum(map(is_unit, filled))
        is_labelled = re.search("[A-Za-z]{2}", cells[0]) and not is_unit(cells[0])  # "Height,m"
        if is_labelled and not _OF_DATES.search(cells[0]):
            return []
        return cells if units and 2 * units >= len(filled) else []

    def unit_row(self, index: int, count: int) -> list[str]:
        cells = self.cells(index)
        if self.separator == BLANKS and len(cells) != count:
            raise StorageError(
                f"line {index + 1}: these units cannot be matched to the columns. "
                'Give every column one, writing "-" where there is none.'
            )
        return cells


def is_summary(row: list[str]) -> bool:
    """Whether a row gives totals or means, which may stand under the parts of a date too."""
    return any(cell.lower().strip(": ") in _SUMMARIES for cell in row[:1])


def is_comment(line: str) -> bool:
    """Tell a comment from a row that starts with a spreadsheet error, such as #N/A."""
    if "#" not in line:
        return False
    text = line.lstrip()
    return text.startswith("#") and not re.match(r"#(N/A|[A-Z/0]+[!?]|#+[,;\t|])", text)


def _opening(lines: list[str]) -> dict[int, str]:
    """Index the first lines that hold anything, and the last comments before each."""
    opening: dict[int, str] = {}
    comments: deque[tuple[int, str]] = deque(maxlen=_SAMPLE_ROWS)
    count = 0
    for index, line in enumerate(lines):
        if is_comment(line):
            comments.append((index, line))
        elif line.strip(FILLER):
            # Before any cell is examined. A header such as "Rain (mm)" is two words.
            if len(line) >= MOST_COLUMNS:
                check_columns(max(*map(line.count, "\t;|,"), len(line.split()) // 2) + 1)
            if comments:
                opening.update(comments)
                comments.clear()
            opening[index] = line
            count += 1
            if count == _OPENING_LINES:
                break
    return opening


def _fitness(sample: list[str], separator: str) -> tuple[bool, float]:
    """Rate a separator by how many of the cells that it makes are whole dates and numbers."""
    dated, clean = 0, 0.0
    for line in sample:
        if separator != BLANKS and separator not in line:
            continue
        row = split_line(line, separator)
        if len(row) > 1 and (filled := [cell for cell in row if cell]):
            dates = sum(map(looks_like_date, filled))
            dated += dates > 0
            clean += (dates + sum(map(is_number, filled))) / len(filled)
    # Blanks also occur inside cells, so any other separator that isolates the dates wins.
    return separator != BLANKS and 2 * dated >= len(sample), clean


def _key_column(rows: list[list[str]]) -> tuple[int, Callable[[str], bool]]:
    dates = Counter(i for row in rows for i, cell in enumerate(row) if looks_like_date(cell))
    numbers = Counter(i for row in rows for i, cell in enumerate(row) if is_number(cell))
    if dates and 2 * max(dates.values()) >= max(numbers.values(), default=0):
        return dates.most_common(1)[0][0], looks_like_date
    return min(numbers, key=lambda column: (-numbers[column], column), default=0), is_number
