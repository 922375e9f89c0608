"""Rows that have more cells than the header for a reason that can be told."""

import re

from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.parsing.names import role_of
from gilgai.storage.records.parsing.stamps import looks_like_date
from gilgai.storage.records.parsing.values import is_number

_MOST_COMMAS = 3  # in a name


def split_name(headers: list[str], row: list[str]) -> range:
    """The cells of a name, such as a station's, that holds a comma but has no quotes.

    It shows by words under the header of a date or a variable, which joining the name puts right.
    """
    named = headers[: max((i + 1 for i, header in enumerate(headers) if header), default=0)]
    roles = [role_of(header) for header in named]

    def fits(cells: list[str]) -> bool:
        return all(
            looks_like_date(cell) or (is_number(cell) and len(cell) >= 8)
            if role == "date"
            else not (role and _is_words(cell) and (role in VARIABLES or role == "year"))
            for role, cell in zip(roles, cells, strict=False)
        )

    if len(row) <= len(named) or fits(row):
        return range(0)
    for count in range(1, min(len(row) - len(named), _MOST_COMMAS) + 1):
        for first in range(len(named)):
            parts = row[first : first + count + 1]
            joined = [*row[:first], "name", *row[first + count + 1 :]]
            is_name = all(
                re.search(r"[^\W\d_]", part) and not looks_like_date(part) for part in parts
            )
            if is_name and not roles[first] and fits(joined):
                return range(first, first + count + 1)
    return range(0)


def is_side_note(row: list[str], width: int, usual: list[str]) -> bool:
    """Whether the cells beyond the table are notes, beside cells like those of a `usual` row."""
    notes = [cell.strip() for cell in row[width:] if cell.strip()]
    if len(usual) < width or not _is_words(notes[0]) or not re.search("[ :]", notes[0]):
        return False
    return is_number(row[width - 1].strip()) == is_number(usual[width - 1].strip())


def _is_words(cell: str) -> bool:
    return bool(re.search(r"[^\W\d_]{2}", cell)) and not looks_like_date(cell)
