"""Rows that come in no order, as from a database."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.table import Integers, Notes, Table, Typed
from gilgai.storage.records.parsing.stamps import plain_parts, read_stamps
from gilgai.storage.records.parsing.time_columns import plain_time

_SAMPLE_ROWS, _LEAST_TURNS = 40, 2


def taken(cells: Sequence[str], rows: Integers) -> Sequence[str]:
    if isinstance(cells, Typed):
        return Typed(cells.values[rows])
    texts: list[str] = np.array(list(cells), dtype=object)[rows].tolist()
    return texts


def in_time_order(table: Table, notes: Notes, is_expected: bool = False) -> Table:
    """Unless disorder `is_expected`, a few stray rows stay, as they may be mistyped dates."""
    if not (time := plain_time(table)):
        return table
    if not is_expected:
        opening = [
            cells if column not in time else [cells[row] for row in _opening_rows(table)]
            for column, cells in enumerate(table.columns)
        ]
        steps = np.diff(_seconds(replace(table, columns=opening), time))
        if min((steps > 0).sum(), (steps < 0).sum()) < max(_LEAST_TURNS, len(steps) / 4):
            return table
    seconds = _seconds(table, time)
    if (np.diff(seconds) >= 0).all():
        return table
    order = np.argsort(seconds, kind="stable")
    notes.add("The rows were not in order of time, and were sorted.")
    for column, quality in table.facts.quality.items():
        table.facts.quality[column] = replace(quality, codes=taken(quality.codes, order))
    columns = [taken(cells, order) for cells in table.columns]
    return replace(table, columns=columns, lines=table.lines[order])


def _opening_rows(table: Table) -> range:
    return range(min(len(table.lines), _SAMPLE_ROWS))


def _seconds(table: Table, time: list[int]) -> Integers:
    """Nothing if the dates cannot be read without the job's keys, which come into play later."""
    try:
        dated = plain_parts(table, time) if len(time) > 1 else table
        return read_stamps(dated, time, None, Notes()).seconds
    except StorageError:
        return np.zeros(0, np.int64)
