"""Streaming totals and maxima over periods such as months and years."""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.vector import LANES, maximum, where


@kernel
def reduce_periods(series: Floats, period: Integers, greatest: bool, result: Floats) -> None:
    """Fold each step of a tile into row `period[step]` of the result: its sum, or its maximum."""
    for lane in range(0, result.shape[1], LANES):
        values, reduced = rows(series, lane), rows(result, lane)
        for step in range(len(series)):
            value, so_far = values[step], reduced[period[step]]
            if greatest:
                reduced[period[step]] = where(value == value, maximum(so_far, value), value)
            else:
                reduced[period[step]] = so_far + value
