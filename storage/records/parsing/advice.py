"""Tell the user of columns that were not read, and suggest only those that could be right."""

import re
from collections.abc import Collection
from itertools import chain

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Floats, Notes, Sum, Table
from gilgai.storage.records.core.variables import NOT_AMOUNTS, NOT_WATER, VARIABLES, WATER_WORDS
from gilgai.storage.records.core.wording import job_line, listed, quoted
from gilgai.storage.records.parsing.names import (
    column_role,
    plain_role,
    role_of,
    split_header,
    words_of,
    written_units,
)
from gilgai.storage.records.parsing.stamps import holds_compact_dates, looks_like_date
from gilgai.storage.records.parsing.units import fitting_unit
from gilgai.storage.records.parsing.values import sample_numbers

_MOST_RAIN = 2000  # mm in a step; the wettest day on record had 1,825
_MOST_TRIED = 100  # columns


def listing(table: Table) -> str:
    if any(table.headers):
        return f"The columns are: {listed([*map(table.label, range(len(table.headers)))])}."
    cells = ", ".join(
        f"{i} = {quoted(cells[0].strip())}" for i, cells in enumerate(table.columns, 1)
    )
    return f"There is no header, so columns go by number; {table.where(0)} has {cells}."


def only(table: Table, role: str, columns: list[int]) -> int:
    first, *others = columns
    if others:
        key = "time" if role == "date" else role
        labels = " and ".join(quoted(table.label(column)) for column in columns)
        problem = f"{key} is ambiguous: {labels} could each be it."
        if key == "day_of_year":
            raise StorageError(f"{problem} Remove one.")
        line = job_line("columns", **{key: table.reference(first)})
        raise StorageError(f"{problem} Choose one, as in {line}.")
    return first


def date_advice(table: Table) -> str:
    """How to name the columns whose values could be a date."""
    columns = table.columns[:_MOST_TRIED]
    for column, cells in enumerate(columns):
        if looks_like_date(cells[0]) or holds_compact_dates(cells):
            return f"Name it, as in {job_line('columns', time=table.reference(column))}."
    numbers = [sample_numbers(cells) for cells in columns]

    def within(low: int, high: int) -> list[int]:
        return [
            column
            for column, values in enumerate(numbers)
            if len(values) and ((values >= low) & (values <= high) & (values % 1 == 0)).all()
        ]

    def counting(high: int) -> list[int]:
        return [column for column in within(1, high) if _counts_up(numbers[column])]

    for year in within(1600, 2500):
        for day in counting(31):
            if months := [c for c in within(1, 12) if c != day and table.headers[c][:1] in "mM"]:
                month = min(months, key=lambda column: abs(column - day) + abs(column - year))
                parts = sorted({day: "day", month: "month", year: "year"}.items())
                line = job_line("columns", **{part: table.reference(c) for c, part in parts})
                return f"Name its parts, as in {line}."
        for day in counting(366):
            line = job_line("columns", time=[table.reference(year), table.reference(day)])
            return f'For a year and a day of the year, add {line} and date_format = "%Y %j".'
    for column in counting(80_000):
        if numbers[column].min() > 10_000:
            line = job_line("columns", time=table.reference(column))
            return f'For a spreadsheet\'s day numbers, add {line} and date_format = "spreadsheet".'
    return (
        "None holds dates in a usual form. Add a column of dates such as 2001-01-31, or name yours "
        "as time under columns and describe it with date_format."
    )


def _counts_up(values: Floats) -> bool:
    steps = np.diff(values)
    return bool((steps == 1).any() and 2 * np.isin(steps, (0, 1)).sum() > len(steps))


def variable_advice(table: Table, time: Collection[int]) -> str:
    """How to name a column that could be rain or flow, by its header, its unit and its values."""
    if table.facts.layout:
        return f"Download one of those in this layout ({table.facts.layout})."
    for column in range(min(len(table.columns), _MOST_TRIED)):
        if column not in time and (name := _could_be(table, column)):
            line = job_line("columns", **{name: table.reference(column)})
            return f"Say which is which, as in {line}."
    return (
        "None looks like rain or flow. Under columns, give the header or the number of any that "
        f"holds one of: {', '.join(VARIABLES)}."
    )


def _could_be(table: Table, column: int) -> str | None:
    header, units = table.headers[column], written_units(table, column)
    values, words = sample_numbers(table.columns[column]), _words(header)
    if not len(values) or values.min() < 0 or role_of(header) or words & {*NOT_AMOUNTS, *NOT_WATER}:
        return None
    if (np.diff(values) == 1).all() and len(values) > 2:  # the rows' numbers
        return None
    measures = {unit.measure for text in units if (unit := fitting_unit("flow", text))}
    if "volume" in measures:
        return "flow"
    if named := _water_in(header):
        return named if named in VARIABLES else None
    has_dry_steps = values.min() == 0 < values.max() < _MOST_RAIN
    return "rain" if has_dry_steps and (measures or not units) else None


def _words(header: str) -> set[str]:
    return {word.rstrip("0123456789") for word in words_of(split_header(header)[0])}


def _water_in(header: str) -> str | None:
    """The kind of water that a header speaks of, unless the column only describes that."""
    words = _words(header)
    if words & {*NOT_AMOUNTS}:
        return None
    kinds = (kind for kind, pattern in WATER_WORDS.items() for w in words if re.match(pattern, w))
    return next(kinds, None)


def report_unused(
    table: Table, used: set[int], variables: Collection[str], given: Collection[str], notes: Notes
) -> None:
    """Name every column that was not read, and warn of those that may hold water."""
    sums = [
        cells.parts for i, cells in enumerate(table.columns) if isinstance(cells, Sum) and i in used
    ]
    consulted = [*(quality.codes for quality in table.facts.quality.values()), *chain(*sums)]
    ignored = [
        column
        for column, cells in enumerate(table.columns)
        if column not in used | table.facts.consulted
        and not isinstance(cells, Sum)
        and not any(cells is other for other in consulted)
        and (table.headers[column] or any(cells))
    ]
    labels = [*map(table.label, ignored)]
    if ignored:
        notes.add(f"Ignored columns: {listed(labels, len(labels))}.")
    numbered = [label for label in labels if plain_role(re.sub(r"\d+", "", label)) == "rain"]
    if len(numbered) > 1 and "rain" not in variables and "rain" not in given:
        notes.warn(
            "No column was read as rain. If these are consecutive parts of each row's step, add "
            f"{job_line('columns', rain=numbered)}; if they are gauges, name one."
        )
        ignored = [column for column in ignored if table.label(column) not in numbered]
    if table.facts.layout:  # which says what its other columns are
        return
    wet = [
        quoted(table.label(column))
        for column in ignored[:_MOST_TRIED]
        if _unread_water(table, column) not in (None, *given)
    ]
    if wet:
        notes.warn(
            f"{listed(wet, 12)} may hold water, but went unread. To read such a column, name it "
            "under columns. Snow counts only if the column that is read as rain includes it."
        )


def _unread_water(table: Table, column: int) -> str | None:
    role = column_role(table, column)[0]
    if column in table.facts.names and not (role and VARIABLES[role].adds_up):
        return None
    kind = role if role in VARIABLES and VARIABLES[role].adds_up else None
    kind = kind or _water_in(table.headers[column])
    return kind if kind and (sample_numbers(table.columns[column], None) > 0).any() else None
