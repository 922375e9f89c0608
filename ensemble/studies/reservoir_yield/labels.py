"""The words for a `yield` study's axes and answers."""

import itertools
from collections.abc import Mapping
from typing import Any

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.studies.reservoir_yield.variables import AT_DEMAND

AXIS_TITLES = {
    "storage_capacity": "capacity, ML",
    "demand": "demand, ML/year",
    "reliability": "reliability",
}
SUBJECTS = {
    "annual_yield": "yield in ML/year",
    "required_storage": "storage in ML",
    f"annual_reliability{AT_DEMAND}": "share of years met",
}


def axis_text(axis: str, value: float) -> str:
    return f"{100 * value:.6g}%" if axis == "reliability" else as_text(value)


def table_rows(axes: Mapping[str, Any]) -> tuple[list[str], dict[tuple[int, ...], list[str]]]:
    """A table's first headers, and by its indices the labels of each combination of these axes."""
    texts = [
        [axis_text(dim, value) if dim in AXIS_TITLES else str(value) for value in values]
        for dim, values in axes.items()
    ]
    indices = itertools.product(*(range(len(labels)) for labels in texts))
    rows = dict(zip(indices, map(list, itertools.product(*texts)), strict=True))
    return [AXIS_TITLES.get(dim, dim) for dim in axes], rows
