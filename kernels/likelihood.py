"""The likelihood of flows whose Box-Cox errors are a first-order autoregression, cut off at zero.

It is a filter: it carries the mean and variance of the next error, in standard deviations.
"""

import math

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.maths import exp, expm1, log
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.vector import LANES, Vector, broadcast, maximum, minimum, sqrt, where

ERROR = row_names("power", "standard_deviation", "autocorrelation")
FILTER = row_names("pending", "mean", "variance", "log_likelihood", "volume", "squares")
# What ends at a step: nothing, a gap, a zero, a flow after either, or a flow after a flow.
STEP = row_names("carry", "gap", "zero", "first_flow", "next_flow")
OFFSET = 0.01  # of the mean observed flow

_DENSITY_AT_ZERO = 1 / math.sqrt(2 * math.pi)
# The normal tail beyond a >= 0 is t exp(-a**2 / 2) P(2 t - 1), with t = 3 / (3 + a). This is P,
# highest power first, interpolated at Chebyshev points.
_TAIL = (
    *(-2.3958273231983186e-08, 4.480534698814153e-09, 1.9761500880122195e-07),
    *(-1.5687201084801936e-07, -7.407417797367091e-07, 1.376313412038144e-06),
    *(1.1599824347285906e-06, -7.002161305535991e-06, 4.422086414024308e-06),
    *(2.631465453646342e-05, -5.146683772423442e-05, -8.553635035006836e-05),
    *(0.00034860987345641803, 0.0003425324320759149, -0.002324207107467791),
    *(-0.003487622469831819, 0.015754341715195165, 0.07667257332872707),
    *(0.16977732730582457, 0.24302789671110508),
)


@inline
def _below(limit: Vector) -> tuple[Vector, Vector]:
    """The logarithm of a standard normal's chance of being below a limit, and its mean if it is."""
    t = 3.0 / (3.0 + abs(limit))
    scaled_tail = broadcast(0.0)
    for coefficient in _TAIL:
        scaled_tail = scaled_tail * (2.0 * t - 1.0) + coefficient
    scaled_tail *= t
    exponent, is_tail = -0.5 * limit * limit, limit < 0.0
    bell = exp(exponent)
    chance = where(is_tail, scaled_tail, 1.0 - bell * scaled_tail)
    mean = -_DENSITY_AT_ZERO * where(is_tail, 1.0, bell) / chance
    return log(chance) + where(is_tail, exponent, 0.0), mean


@kernel
def filter_errors(
    flow: Floats, steps: Integers, observed: Floats, scale: float, errors: Floats, state: Floats
) -> None:
    """Add a tile of flow. `observed` is the logarithm of `scale * flow + OFFSET`.

    Terms that do not depend on the simulation are left to the caller. `state` also sums the flow
    simulated on the steps that were observed, and its squares.
    """
    for lane in range(0, state.shape[1], LANES):
        flows, numbers, held = rows(flow, lane), rows(errors, lane), rows(state, lane)
        power, memory = numbers[ERROR.power], numbers[ERROR.autocorrelation]
        per_deviation = 1.0 / (power * numbers[ERROR.standard_deviation])
        renewal = 1.0 - memory * memory
        log_renewal, per_renewal = log(renewal), 1.0 / renewal
        pending, total = held[FILTER.pending], held[FILTER.log_likelihood]
        mean, variance = held[FILTER.mean], held[FILTER.variance]
        volume, squares = held[FILTER.volume], held[FILTER.squares]
        for step in range(len(flow)):
            pending += flows[step]
            if steps[step] == STEP.carry:
                continue
            if steps[step] != STEP.gap:
                volume += pending
                squares += pending * pending
                simulated = log(scale * maximum(pending, 0.0) + OFFSET)
                error = (expm1(power * observed[step]) - expm1(power * simulated)) * per_deviation
                surprise = error - mean
                if steps[step] == STEP.zero:  # the error was at most this
                    spread = sqrt(variance)
                    limit = surprise / spread
                    log_chance, shift = _below(limit)
                    total += log_chance
                    mean += spread * shift
                    variance *= minimum(maximum(1.0 + shift * (limit - shift), 0.0), 1.0)
                else:
                    if steps[step] == STEP.next_flow:
                        total -= 0.5 * (surprise * surprise * per_renewal + log_renewal)
                    else:
                        total -= 0.5 * (surprise * surprise / variance + log(variance))
                    mean, variance = error, broadcast(0.0)
            mean, variance = memory * mean, memory * memory * variance + renewal
            pending = broadcast(0.0)
        held[FILTER.pending], held[FILTER.log_likelihood] = pending, total
        held[FILTER.mean], held[FILTER.variance] = mean, variance
        held[FILTER.volume], held[FILTER.squares] = volume, squares
