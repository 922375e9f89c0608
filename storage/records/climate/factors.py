"""Read a table of change factors, whether its months and variables go across or down."""

import dataclasses
import re
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate import words
from gilgai.storage.records.climate.cells import read_cells
from gilgai.storage.records.climate.entries import Entry, as_changes, check_forms
from gilgai.storage.records.climate.words import MONTH_NAMES, YEAR, Meaning, meaning_of, role_of
from gilgai.storage.records.core.table import Floats, Notes, Table
from gilgai.storage.records.core.wording import listed, quoted
from gilgai.storage.records.parsing.values import decimal_marks, numbers_in

_MOST_ROWS = 40_000
_SUMMARY = re.compile(
    r"(multi.?model|ensemble|model|all.models?)?\W*"
    r"(mean|median|average|min|minimum|max|maximum|mmm|[pq]\d\d?|\d\d?(th)?\W*(percentile|%))",
    re.IGNORECASE,
)
_SHOWN_YEAR = re.compile(r"^(2)[ ,.]?(\d{3})([.,]0+)?$")  # as a spreadsheet shows a number
_EXAMPLE = "Start with a row such as: model,pathway,horizon,rain,evaporation"


class Label(NamedTuple):
    model: str
    pathway: str
    horizon: str


@dataclass(frozen=True)
class ChangeFactors:
    """Twelve values from January for each variable that the table has.

    `rain` and `evaporation` are factors, and `warming` is in °C.
    """

    label: Label
    changes: dict[str, Floats]


def read_change_factors(path: Path, sheet: str | None, notes: Notes) -> list[ChangeFactors]:
    table = read_cells(path, sheet, _is_header, notes)
    if table is None:
        raise StorageError(f"no column is headed model. {_EXAMPLE}")
    if len(table.lines) > _MOST_ROWS:
        raise StorageError(f"it has over {_MOST_ROWS:,} rows. Keep only those of one place.")
    table = _with_whole_headers(table)
    roles = _roles(table)
    entries: dict[Label, list[Entry]] = {}
    for row, entry in _entries(table, roles, notes):
        entries.setdefault(_label(table, roles, row), []).append(entry)
    entries = _without_summaries(entries, notes)
    every = [entry for each in entries.values() for entry in each]
    if not every:
        raise StorageError(f"it has no change in rain, evaporation or temperature. {_EXAMPLE}")
    check_forms(every)
    variables = _variables_used({entry.meaning.variable for entry in every}, notes)
    found = []
    for label, each in entries.items():
        changes = {name: _by_month(label, name, each, notes) for name in variables}
        if "tmin" in changes:
            changes["warming"] = (changes.pop("tmin") + changes.pop("tmax")) / 2
        found.append(ChangeFactors(label, changes))
    return found


def _is_header(cells: list[str]) -> bool:
    """A title block may have a line such as "Model,CMIP6"."""
    roles = {role_of(cell) for cell in cells}
    return "model" in roles and ("variable" in roles or any(meaning_of(c).variable for c in cells))


def _with_whole_headers(table: Table) -> Table:
    """A header that spans several columns, over a row of months, is saved only in the first."""
    headers, above = [], ""
    for header, below in zip(table.headers, table.unit_row, strict=True):
        above = header or (above if below else "")
        headers.append(above if role_of(above) else f"{above} {below}".strip())
    return dataclasses.replace(table, headers=headers)


def _roles(table: Table) -> dict[str, int]:
    roles: dict[str, int] = {}
    for column, header in enumerate(table.headers):
        role, cells = role_of(header), table.columns[column]
        if role == "horizon" and all(meaning_of(cell).months for cell in cells):
            role = "months" if "period" in header.casefold() else role
        if role in roles:
            both = f"{quoted(table.headers[roles[role]])} and {quoted(header)}"
            raise StorageError(f"the columns {both} could each give the {role}. Remove one.")
        if role:
            roles[role] = column
    return roles


def _label(table: Table, roles: dict[str, int], row: int) -> Label:
    def cell(role: str) -> str:
        return table.columns[roles[role]][row] if role in roles else ""

    for role in Label._fields:
        if role in roles and not cell(role):
            problem = f"{quoted(table.label(roles[role]))} is blank"
            raise table.error(row, f"{problem}. Give it on every row, even under merged cells.")
    model = " ".join(filter(None, map(cell, ("model", "run", "downscaling"))))
    return Label(model, cell("pathway"), _SHOWN_YEAR.sub(r"\1\2", cell("horizon")))


def _value_columns(table: Table, roles: dict[str, int], notes: Notes) -> dict[int, Meaning]:
    columns, unused = {}, []
    for column, header in enumerate(table.headers):
        if column in roles.values() or not any(table.columns[column]):
            continue
        meaning = meaning_of(header)
        if meaning.variable or ("variable" in roles and header and not meaning.unknown):
            words.check_understood(meaning, header)
            columns[column] = meaning
        else:
            unused.append(quoted(table.label(column)))
    if unused:
        notes.warn(f"these columns are not used: {listed(unused, 12)}.")
    return columns


def _of_row(table: Table, roles: dict[str, int], row: int) -> Meaning | None:
    """What a row's own cells say of its numbers. None if they are of another variable."""
    meaning = Meaning()
    for role in ("variable", "months", "unit"):
        if role not in roles:
            continue
        text = table.columns[roles[role]][row].removesuffix(".0")
        said = Meaning() if (role, text) == ("unit", "1") else meaning_of(text)
        if role == "variable" and text and not said.variable:
            return None
        place = f"column {quoted(table.label(roles[role]))}"
        try:
            words.check_understood(said, text)
        except StorageError as error:
            raise table.error(row, f"{place}: {error}") from None
        if role != "unit" and not getattr(said, role):
            raise table.error(row, f"{place} is {quoted(text)}. Name the {role} on every row.")
        meaning |= said
    return meaning


def _entries(table: Table, roles: dict[str, int], notes: Notes) -> Iterator[tuple[int, Entry]]:
    columns = _value_columns(table, roles, notes)
    bare = [[re.sub(r" ?(%|°C)$", "", cell) for cell in column] for column in table.columns]
    numeric = dataclasses.replace(table, columns=list(bare))
    marks = decimal_marks(numeric, columns)
    numbers = {column: numbers_in(numeric, column, marks[column]) for column in columns}
    others = set()
    for row in range(len(table.lines)):
        if (of_row := _of_row(table, roles, row)) is None:
            others.add(quoted(table.columns[roles["variable"]][row]))
            continue
        for column, of_column in columns.items():
            place = f"{table.where(row)}, column {quoted(table.label(column))}"
            for part in ("variable", "unit"):
                said = {getattr(each, part) for each in (of_column, of_row)} - {"", ()}
                if len(said) > 1:
                    problem = f"the row and the header differ in the {part}"
                    raise StorageError(f"{place}: {problem}. Give it in one of them.")
            meaning = of_column | of_row | Meaning(months=YEAR)
            yield row, Entry(meaning, table.columns[column][row], numbers[column][row], place)
    if others:
        notes.warn(f"the rows of these variables are not used: {listed(sorted(others), 12)}.")


def _without_summaries(entries: dict[Label, list[Entry]], notes: Notes) -> dict[Label, list[Entry]]:
    """A row of medians below the models would count as one more of them."""
    models = {label: each for label, each in entries.items() if not _SUMMARY.fullmatch(label.model)}
    if not models or len(models) == len(entries):
        return entries
    names = sorted({quoted(label.model) for label in entries.keys() - models.keys()})
    notes.warn(f"the rows of {listed(names)} sum up the climate models, and are not run.")
    return models


def _variables_used(given: set[str], notes: Notes) -> list[str]:
    extremes = given & {"tmin", "tmax"}
    if extremes and "warming" in given:
        notes.warn(f"{' and '.join(sorted(extremes))} are not used, as the mean warming is given.")
        return sorted(given - extremes)
    if len(extremes) == 1:
        raise StorageError(
            f"it has the change in {min(extremes)} alone. Give both tmin and tmax, or head the "
            "column warming if it stands for the mean."
        )
    return sorted(given)


def _finest(entries: list[Entry]) -> list[Entry]:
    """Months go before seasons, and seasons before the year. Both may make up one year."""
    parts = [entry for entry in entries if entry.meaning.months != YEAR]
    months = [entry for entry in parts if len(entry.meaning.months) == 1]
    return months if len({entry.meaning.months for entry in months}) == 12 else parts or entries


def _by_month(label: Label, variable: str, entries: list[Entry], notes: Notes) -> Floats:
    name = quoted(" ".join(filter(None, label)))
    given = [entry for entry in entries if entry.meaning.variable == variable]
    if not given:
        raise StorageError(f"{entries[0].place}: {name} has no {variable}, as others do. Add it.")
    # A column for the year's warming, say, may be filled on one of a model's rows, or on all.
    filled = [entry for entry in given if entry.text]
    if {month for entry in _finest(filled) for month in entry.meaning.months} == set(YEAR):
        given = filled
    used = _finest(given)
    unused = f"{variable} is taken by its shortest periods, and the longer ones are not used."
    if len(used) < len(given) and unused not in notes.warnings:
        notes.warn(unused)
    values, sources = np.full(12, np.nan), dict[int, Entry]()
    for entry, change in zip(used, as_changes(used), strict=True):
        for month in entry.meaning.months:
            first = sources.setdefault(month, entry)
            if first is not entry and values[month] != change:
                raise StorageError(
                    f"{entry.place}: {name} already has {variable} for {MONTH_NAMES[month]}, at "
                    f"{first.place}. Keep the rows of one place, and give each its own model, "
                    "pathway and horizon."
                )
            values[month] = change
    if missing := [MONTH_NAMES[month] for month in YEAR if month not in sources]:
        problem = f"{name} has no {variable} for {listed(missing)}"
        raise StorageError(f"{used[0].place}: {problem}. Give it for the whole year.")
    return values
