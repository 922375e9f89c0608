"""Arrays whose last axis is the members."""

import functools
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np

from gilgai.kernels.memory import Floats, lane_zeros


def pad(values: Floats, width: int) -> Floats:
    """Widen the last axis by repeating its last member."""
    if values.shape[-1] == width:
        return np.ascontiguousarray(values)
    return np.ascontiguousarray(values[..., np.minimum(np.arange(width), values.shape[-1] - 1)])


def stack(rows: Sequence[Any], width: int) -> Floats:
    """Rows of numbers or arrays as one aligned array."""
    table = lane_zeros(len(rows), width)
    for index, row in enumerate(rows):
        table[index] = row
    return table


def by_item(names: Any, columns: Mapping[str, Floats]) -> Floats:
    """Arrays of (items, members) as one table: all the named rows of each item in turn."""
    rows = np.stack([columns[name] for name in names._fields], axis=1)
    return rows.reshape(-1, rows.shape[-1])


def total(rows: Iterable[Floats]) -> Floats:
    """A sum over the first axis, in an order that does not depend on the number of members."""
    return functools.reduce(np.add, rows)
