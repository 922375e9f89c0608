"""Streaming totals and maxima over periods such as months and years."""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.vector import LANES, broadcast, maximum, where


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


@kernel
def window_maxima(series: Floats, first: int, length: int, result: Floats) -> None:
    """The greatest total of `length` steps that end at `first` or later, and its last step.

    `result` is (2, lanes). NaN is kept.
    """
    for lane in range(0, result.shape[1], LANES):
        values, total = rows(series, lane), broadcast(0.0)
        for step in range(first + 1 - length, first + 1):
            total += values[step]
        greatest, last = total, broadcast(first)
        for step in range(first + 1, len(series)):
            total += values[step] - values[step - length]
            last = where(total > greatest, step, last)
            greatest = maximum(total, greatest)
        rows(result, lane)[0], rows(result, lane)[1] = greatest, last
