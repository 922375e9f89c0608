"""Long tables, in which one column holds every value and another says what each is of."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import MOST_COLUMNS, check_padding, check_table
from gilgai.storage.records.core.table import Flags, Integers, Notes, Quality, Table
from gilgai.storage.records.core.variables import (
    FLAG_HEADERS,
    PARAMETER_HEADERS,
    STATION_HEADERS,
    UNIT_HEADERS,
    VALUE_HEADERS,
    VARIABLES,
)
from gilgai.storage.records.core.wording import listed, quoted
from gilgai.storage.records.formats.shapes.ordering import in_time_order, taken
from gilgai.storage.records.parsing.names import (
    column_role,
    role_of,
    split_header,
    stem_of,
    written_units,
)
from gilgai.storage.records.parsing.time_columns import plain_time
from gilgai.storage.records.parsing.units import fitting_unit
from gilgai.storage.records.parsing.values import whole


@dataclass(frozen=True)
class LongColumns:
    time: list[int]
    parameter: list[int]
    value: int
    unit: int | None
    flag: int | None


def one_station(table: Table, column: int) -> None:
    names = sorted({cell.strip() for cell in set(table.columns[column])} - {""})
    if len(names) > 1:
        raise StorageError(
            f"it holds the stations {listed([*map(quoted, names)], 5)} under "
            f"{quoted(table.label(column))}, and a record is of one place. Download one station "
            "to a file, or keep only its rows."
        )


def warn_of_stations(table: Table, notes: Notes) -> None:
    """In a table of no known layout, one station may have been joined to another on purpose."""
    for column, header in enumerate(table.headers):
        if stem_of(header) in STATION_HEADERS and stem_of(header).startswith(("st", "site")):
            names = sorted({cell.strip() for cell in set(table.columns[column])} - {""})
            if len(names) > 1:
                notes.warn(
                    f"The stations {listed([*map(quoted, names)], 5)} under {quoted(header)} were "
                    "read as one record. If they are different places, keep only the rows of one."
                )


def widened_if_long(table: Table, notes: Notes) -> Table:
    """For a table of no known layout."""

    def find(headers: Sequence[str]) -> int | None:
        return next((i for i, h in enumerate(table.headers) if stem_of(h) in headers), None)

    value, parameter, unit = find(VALUE_HEADERS), find(PARAMETER_HEADERS), find(UNIT_HEADERS)
    if value is None or not (time := plain_time(table)):
        return table
    if parameter is None:
        if unit is not None and len(units := set(table.columns[unit]) - {""}) == 1:
            table.unit_row[value] = table.unit_row[value] or units.pop().strip()
        return table
    names = _distinct(table, [parameter])[1]
    is_named = len(names) == 1 or all(map(role_of, names[:MOST_COLUMNS]))
    if not is_named and len(_distinct(table, time)[1]) == len(table.lines):
        return table  # it has a row for each step already
    if (station := find(STATION_HEADERS)) is not None:
        pairs = set(zip(table.columns[station], table.columns[parameter], strict=True))
        if len(pairs) > len(set(table.columns[parameter])):  # rain and flow may be from two
            one_station(table, station)
    long = LongColumns(time, [parameter], value, unit, find(FLAG_HEADERS))
    wide, labels = widened(table, long, notes)
    if labels != wide.headers:  # there is one parameter
        labelled = replace(wide, headers=labels)
        if role := column_role(labelled, value)[0]:
            wide.facts.names[value] = role
            if role_of(labels[value]) == role and not wide.unit_row[value]:
                wide.unit_row[value] = _unit_in(labels[value], role)
    return in_time_order(wide, notes, is_expected=True)


def _unit_in(label: str, role: str) -> str:
    unit = split_header(label)[1]
    return unit if role in VARIABLES and fitting_unit(role, unit) else ""


def widened(table: Table, long: LongColumns, notes: Notes) -> tuple[Table, list[str]]:
    """A column for each parameter, and the parameter or else the header of each column.

    A table of one parameter keeps its columns and their headers.
    """
    kinds, names = _distinct(table, long.parameter)
    check_table(1, len(names))
    units = [_unit(table, long, kinds == kind, name) for kind, name in enumerate(names)]
    if len(names) == 1:
        table.unit_row[long.value] = units[0]
        table.facts.consulted |= {*long.parameter, *([] if long.unit is None else [long.unit])}
        return table, [names[0] if i == long.value else h for i, h in enumerate(table.headers)]

    times = _distinct(table, long.time)[0]
    # A time that a parameter has twice keeps both rows, to be judged like any repeated time.
    repeats = pd.Series(times).groupby([times, kinds]).cumcount().to_numpy()
    rows = pd.factorize(times * (repeats.max() + 1) + repeats)[0]
    firsts = np.unique(rows, return_index=True)[1]
    check_table(len(firsts), len(names))
    check_padding(len(firsts), len(names), len(rows))

    def spread(column: int) -> list[list[str]]:
        grid = np.full((len(names), len(firsts)), "", dtype=object)
        grid[kinds, rows] = list(table.columns[column])
        return list(grid.tolist())

    facts, count = table.facts, len(long.time)
    facts.roles = {
        role: [long.time.index(c) for c in cs if c in long.time] for role, cs in facts.roles.items()
    }
    if long.flag is not None:
        facts.quality = {i: Quality(codes, {}) for i, codes in enumerate(spread(long.flag), count)}
    used = {*long.time, *long.parameter, long.value, long.unit, long.flag}
    others = [header for i, header in enumerate(table.headers) if header and i not in used]
    notes.add(
        f"Each value of {' and '.join(quoted(table.label(c)) for c in long.parameter)} was made a "
        f"column.{f' Not needed for that: {listed(others, len(others))}.' if others else ''}"
    )
    wide = replace(
        table,
        headers=[*(table.headers[column] for column in long.time), *names],
        unit_row=[""] * count + units,
        columns=[*(taken(table.columns[c], firsts) for c in long.time), *spread(long.value)],
        lines=table.lines[firsts],
    )
    return wide, wide.headers


def _distinct(table: Table, columns: list[int]) -> tuple[Integers, list[str]]:
    rows = zip(*(table.columns[column] for column in columns), strict=True)
    places, written = pd.factorize(np.array([*map(" ".join, rows)], dtype=object))
    plain = [" ".join(map(whole, text.split())) for text in written]
    merged, distinct = pd.factorize(np.array(plain, dtype=object))
    return merged[places].astype(np.int64), distinct.tolist()


def _unit(table: Table, long: LongColumns, is_own: Flags, name: str) -> str:
    if long.unit is None:
        return [*written_units(table, long.value), ""][0]
    cells = taken(table.columns[long.unit], np.flatnonzero(is_own))
    units = sorted({cell.strip() for cell in set(cells)} - {""})
    if len(units) > 1:
        raise StorageError(
            f"{quoted(name)} is given in {listed([*map(quoted, units)], 4)}. Keep the rows of one "
            "unit."
        )
    return [*units, ""][0]
