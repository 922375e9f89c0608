"""Banded linear equations, one set in each lane.

Entry (i, j) is row `entry(bandwidth, i, j)` of the matrix. There is no pivoting: the matrices are
close to positive definite, and a breakdown only makes the solver try a shorter step.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Rows, rows_from
from gilgai.kernels.vector import Mask, Vector, any_lane, broadcast, where


@inline
def entry(bandwidth: int, row: int, column: int) -> int:
    return 2 * bandwidth * row + bandwidth + column


@inline
def hold(matrix: Rows, right: Rows, bandwidth: int, row: int, mask: Mask, value: Vector) -> None:
    """In some lanes, replace an equation by one that sets its unknown."""
    if any_lane(mask):
        for column in range(row - bandwidth, row + bandwidth + 1):
            index = entry(bandwidth, row, column)
            matrix[index] = where(mask, 1.0 if column == row else 0.0, matrix[index])
        right[row] = where(mask, value, right[row])


@inline
def replace_unknown(matrix: Rows, bandwidth: int, count: int, column: int, mask: Mask) -> None:
    """In some lanes, put in an unknown's place one that appears only in its own equation."""
    for row in range(max(column - bandwidth, 0), min(column + bandwidth + 1, count)):
        index = entry(bandwidth, row, column)
        matrix[index] = where(mask, 1.0 if column == row else 0.0, matrix[index])


@inline
def _eliminate_pair(matrix: Rows, right: Rows, bandwidth: int, count: int, pivot: int) -> None:
    """Clear two columns at once, which halves the stores that bound the speed."""
    first = rows_from(matrix, entry(bandwidth, pivot, pivot))
    second = rows_from(matrix, entry(bandwidth, pivot + 1, pivot))
    last = min(bandwidth + 1, count - 1 - pivot)  # of the rows and columns that change
    shared = min(bandwidth, last)  # the first pivot reaches no further
    first[0] = per_first = 1.0 / first[0]
    factor = second[0] * per_first
    for across in range(1, shared + 1):
        second[across] -= factor * first[across]
    right[pivot + 1] -= factor * right[pivot]
    second[1] = per_second = 1.0 / second[1]
    for below in range(2, last + 1):
        target = rows_from(matrix, entry(bandwidth, pivot + below, pivot))
        by_first = target[0] * per_first if below <= shared else broadcast(0.0)
        by_second = (target[1] - by_first * first[1]) * per_second
        for across in range(2, shared + 1):
            target[across] = target[across] - by_first * first[across] - by_second * second[across]
        if last > shared:
            target[last] -= by_second * second[last]
        right[pivot + below] -= by_first * right[pivot] + by_second * right[pivot + 1]


@inline
def solve(matrix: Rows, right: Rows, bandwidth: int, count: int) -> None:
    """Overwrite the right-hand side with the solution, and the matrix with its upper factor."""
    for pivot in range(0, count - 1, 2):
        _eliminate_pair(matrix, right, bandwidth, count, pivot)
    if count % 2:
        corner = entry(bandwidth, count - 1, count - 1)
        matrix[corner] = 1.0 / matrix[corner]
    for pivot in range(count - 1, -1, -1):
        upper, rest = rows_from(matrix, entry(bandwidth, pivot, pivot)), right[pivot]
        for across in range(min(bandwidth, count - 1 - pivot), 0, -1):
            rest -= upper[across] * right[pivot + across]
        right[pivot] = rest * upper[0]
