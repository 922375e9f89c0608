"""Tables that give rain and snowfall apart. A model needs all of the water that falls."""

import re

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Notes, Sum, Table
from gilgai.storage.records.core.variables import LIQUID_WORDS, QUALIFIERS, SNOWFALL_HEADERS
from gilgai.storage.records.core.wording import job_line, quoted
from gilgai.storage.records.parsing.names import (
    column_role,
    split_header,
    stem_of,
    words_of,
    written_units,
)
from gilgai.storage.records.parsing.units import fitting_unit
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in, sample_numbers

_OF_WATER = {"water", "equivalent", "equiv", "eq", "we", "w", "e", "swe", "lwe", "liquid", "as"}
_PACKS = ("swe", "snowwaterequivalent")  # more often the snow that lies than the snow that falls
_SLIGHT_CHANGE, _LEAST_LASTING = 0.15, 5
_SAYS_WATER = re.compile(
    r"water|liquid|precip|(?<![a-z])[sl]?w\.?e(?![a-z])|kg|prsn|flux", re.IGNORECASE
)


def add_rain_and_snow(table: Table) -> None:
    """Give the table a column of their sum, if they are in the same unit."""
    snow = _snowfall(table)
    rain = [column for column in _rain(table) if _is_liquid(table, column)] if snow else []
    if len(rain) != 1 or len(snow) != 1:
        return
    texts = [[*written_units(table, column), "mm"][0] for column in (*rain, *snow)]
    first, second = (fitting_unit("rain", text) for text in texts)
    if first and first == second:
        names = [split_header(table.headers[column])[0] for column in (*rain, *snow)]
        parts = [table.columns[column] for column in (*rain, *snow)]
        table.append(" + ".join(names), Sum(parts), texts[0])


def rain_with_snow(table: Table, chosen: list[int], notes: Notes) -> list[int]:
    """The columns that could be all the precipitation, in place of those chosen as rain."""
    if not (snowfall := _snowfall(table)):
        return chosen
    if totals := [c for c in dict.fromkeys(chosen + _rain(table)) if not _is_liquid(table, c)]:
        return [column for column in totals if column in chosen] or totals
    fallen = [column for column in snowfall if _has_falls(table, column)]
    if len(chosen) != 1 or not fallen:
        return chosen
    rain, snow = chosen[0], fallen[0]
    labels = quoted(table.label(rain)), quoted(table.label(snow))
    both = next((i for i, cells in enumerate(table.columns) if isinstance(cells, Sum)), None)
    about = f"{table.headers[snow]} {table.unit_row[snow]}"
    if both and _SAYS_WATER.search(about) and stem_of(table.headers[snow]) not in _PACKS:
        marks = decimal_marks(table, (rain, snow))
        liquid, solid = (numbers_in(table, column, marks[column]) for column in (rain, snow))
        if ((solid > liquid) & (liquid >= 0)).any():
            notes.add(f"rain is the sum of {' and '.join(labels)}, as the first lacks the snow.")
            return [both]
    remedy = "Add a column named precipitation, of the rain and the snow's water together"
    if both:
        line = job_line("columns", rain=table.reference(both))
        remedy = f"If that is the water of each step's snowfall, and the rain lacks it, add {line}"
    raise StorageError(
        f"there is snow in {labels[1]}, which {labels[0]} may or may not include. {remedy}. "
        f"To read the rain alone, add {job_line('columns', rain=table.reference(rain))}."
    )


def _has_falls(table: Table, column: int) -> bool:
    """Snow that lies on the ground changes little from step to step, and a fall is over soon."""
    values = sample_numbers(table.columns[column], len(table.lines))
    before, after = values[:-1], values[1:]
    lasting = ((after > 0) & (np.abs(after - before) <= _SLIGHT_CHANGE * before)).sum()
    return bool(
        (values > 0).any() and (lasting < _LEAST_LASTING or 2 * lasting < (values > 0).sum())
    )


def _rain(table: Table) -> list[int]:
    return [i for i in range(len(table.headers)) if column_role(table, i)[0] == "rain"]


def _is_liquid(table: Table, column: int) -> bool:
    return any(word.startswith(LIQUID_WORDS) for word in words_of(table.headers[column]))


def _snowfall(table: Table) -> list[int]:
    def is_snowfall(header: str) -> bool:
        words = words_of(split_header(header)[0])
        if "depth" in words:  # on the ground
            return False
        kept = (word for word in words if word not in QUALIFIERS and word not in _OF_WATER)
        return "".join(kept) in SNOWFALL_HEADERS or stem_of(header) in _PACKS

    return [column for column, header in enumerate(table.headers) if is_snowfall(header)]
