"""Banded linear equations, one set in each lane.

Entry (i, j) is row `entry(bandwidth, i, j)` of the matrix. There is no pivoting: the matrices are
close to positive definite, and a breakdown only makes the solver try a shorter step.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Rows, rows_from
from gilgai.kernels.vector import Mask, Vector, any_lane, where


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
def solve(matrix: Rows, right: Rows, bandwidth: int, count: int) -> None:
    """Overwrite the right-hand side with the solution, and the matrix with its upper factor."""
    for pivot in range(count):
        upper = rows_from(matrix, entry(bandwidth, pivot, pivot))
        upper[0] = per_pivot = 1.0 / upper[0]
        reach = min(bandwidth, count - 1 - pivot) + 1
        for below in range(1, reach):
            target = rows_from(matrix, entry(bandwidth, pivot + below, pivot))
            factor = target[0] * per_pivot
            for across in range(1, reach):
                target[across] -= factor * upper[across]
            right[pivot + below] -= factor * right[pivot]
    for pivot in range(count - 1, -1, -1):
        upper, rest = rows_from(matrix, entry(bandwidth, pivot, pivot)), right[pivot]
        for across in range(min(bandwidth, count - 1 - pivot), 0, -1):
            rest -= upper[across] * right[pivot + across]
        right[pivot] = rest * upper[0]
