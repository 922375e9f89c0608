"""Summing daily flows by month, drawing their errors, and bringing them to new monthly totals.

`starts` holds the first day of each month, and then the number of days. `trickle` is added to every
day, so that a month in which the model is dry has something to scale.
"""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.rainfall.normal import to_normal
from gilgai.kernels.random import RandomStates, load_state, next_bits, store_state, two_uniforms
from gilgai.kernels.vector import LANES, broadcast, maximum, minimum, where


@kernel
def summarise_months(starts: Integers, trickle: float, flow: Floats, summary: Floats) -> None:
    """Fill `summary` (3, months, lanes) with each month's total, sum of squares and peak."""
    for lane in range(0, flow.shape[1], LANES):
        days = rows(flow, lane)
        for month in range(len(starts) - 1):
            total = squares = peak = broadcast(0.0)
            for day in range(starts[month], starts[month + 1]):
                today = days[day] + trickle
                total += today
                squares += today * today
                peak = maximum(today, peak)
            rows(summary[0], lane)[month] = total
            rows(summary[1], lane)[month] = squares
            rows(summary[2], lane)[month] = peak


@kernel
def draw_normals(half_normal: Floats, random_states: RandomStates, normals: Floats) -> None:
    """Fill `normals`, which has an even number of rows, with standard normal variates."""
    for lane in range(0, normals.shape[1], LANES):
        random, drawn = load_state(rows(random_states, lane)), rows(normals, lane)
        for pair in range(len(normals) // 2):
            bits, random = next_bits(random)
            first, second = two_uniforms(bits)
            drawn[2 * pair] = to_normal(half_normal, first)
            drawn[2 * pair + 1] = to_normal(half_normal, second)
        store_state(rows(random_states, lane), random)


@kernel
def rescale_months(
    starts: Integers, trickle: float, factors: Floats, tilts: Floats, least: float, flow: Floats
) -> None:
    """Make each day's flow q into q * (factor + tilt * q).

    A day with less than `least`, and less than its month's mean, then gives its flow to the rest.
    """
    for lane in range(0, flow.shape[1], LANES):
        days = rows(flow, lane)
        for month in range(len(starts) - 1):
            first, stop = starts[month], starts[month + 1]
            factor, tilt, total = (
                rows(factors, lane)[month],
                rows(tilts, lane)[month],
                broadcast(0.0),
            )
            for day in range(first, stop):
                today = days[day] + trickle
                today *= factor + tilt * today
                days[day] = today
                total += today
            if least > 0:
                # Rounding must not put all the days of an even month under its mean.
                dry_below, kept = minimum(total * (0.999 / (stop - first)), least), broadcast(0.0)
                for day in range(first, stop):
                    days[day] = where(days[day] < dry_below, 0.0, days[day])
                    kept += days[day]
                gain = total / maximum(kept, 1e-300)
                for day in range(first, stop):
                    days[day] *= gain
