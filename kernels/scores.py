"""Streaming sums from which every score of fit is worked out."""

import functools
from collections.abc import Callable

import numpy as np

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.maths import log
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.vector import LANES, Vector, maximum, sqrt

# Flows are taken about the observed mean, which keeps the variances from cancelling.
SUM = row_names(
    *("pending", "anomaly", "squared_anomaly", "product", "squared_error"),
    *("absolute_error", "fourth_power_error", "peak"),  # only an extended kernel keeps these
)
LEAST_EVENT = 0.01778  # mm; Jones's threshold, and the floor under his logarithms

# What a step does to the total that is being gathered for comparison.
CARRY, COMPARE, DISCARD = range(3)

Accumulate = Callable[[Floats, Integers, Floats, float, float, Floats], None]


@functools.cache
def accumulator(name: str, is_extended: bool) -> Accumulate:
    """The kernel for one of the `TRANSFORMS`."""
    transform = TRANSFORMS[name][0]

    def accumulate(
        flow: Floats, action: Integers, observed: Floats, mean: float, scale: float, sums: Floats
    ) -> None:
        """Add a tile of flow. `observed` is already transformed, and less its `mean`."""
        for lane in range(0, sums.shape[1], LANES):
            flows, total = rows(flow, lane), rows(sums, lane)
            # AVX2 has registers for only two of the sums.
            squares, products = total[SUM.squared_anomaly], total[SUM.product]
            is_pending = True
            for step in range(len(flow)):
                gathered = flows[step]
                if is_pending:
                    gathered += total[SUM.pending]
                    total[SUM.pending] = 0.0
                is_pending = action[step] == CARRY
                if action[step] == COMPARE:
                    anomaly, wanted = transform(gathered, scale) - mean, observed[step]
                    error = anomaly - wanted
                    squares += anomaly * anomaly
                    products += anomaly * wanted
                    total[SUM.anomaly] += anomaly
                    total[SUM.squared_error] += error * error
                    if is_extended:
                        total[SUM.absolute_error] += abs(error)
                        total[SUM.fourth_power_error] += (error * error) * (error * error)
                        total[SUM.peak] = maximum(anomaly, total[SUM.peak])
                elif is_pending:
                    total[SUM.pending] = gathered
            total[SUM.squared_anomaly], total[SUM.product] = squares, products

    return kernel(accumulate, physics=transform, variant="extended" if is_extended else "")


@inline
def plain(flow: Vector, scale: float) -> Vector:
    return flow


@inline
def square_root(flow: Vector, scale: float) -> Vector:
    return sqrt(maximum(flow, 0.0))


@inline
def logarithm(flow: Vector, scale: float) -> Vector:
    return log(1.0 + scale * maximum(flow, 0.0))


@inline
def floored_logarithm(flow: Vector, scale: float) -> Vector:
    return log(maximum(flow, LEAST_EVENT))


# Each transform in lanes, and the same for NumPy.
TRANSFORMS: dict[str, tuple[Callable[..., Vector], Callable[[Floats, float], Floats]]] = {
    "": (plain, lambda flow, scale: flow),
    "sqrt": (square_root, lambda flow, scale: np.sqrt(np.maximum(flow, 0))),
    "log": (logarithm, lambda flow, scale: np.log1p(scale * np.maximum(flow, 0))),
    "floored_log": (floored_logarithm, lambda flow, scale: np.log(np.maximum(flow, LEAST_EVENT))),
}
