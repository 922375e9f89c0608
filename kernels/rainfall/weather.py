"""Evaporation or temperature that goes with a year of rain."""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.rainfall.normal import to_normal
from gilgai.kernels.random import RandomStates, load_state, next_bits, store_state, two_uniforms
from gilgai.kernels.vector import LANES, broadcast, maximum, where

LEAST_RAIN = 0.1  # mm; a day with less is dry

# Weights of a day's standardised residual, and of a year's mean. A leader is an earlier variable.
DAY = row_names("yesterday", "leader_today", "leader_yesterday", "noise")
YEAR = row_names("mean", "mean_rain", "rain", "leader", "noise")
YEAR_ROW, YESTERDAY_ROW, RESIDUAL_ROWS = 366, 367, 368  # after those of the days


@kernel
def draw_weather(
    month_starts: Integers,
    moments: Floats,
    daily: Floats,
    annual: Floats,
    is_positive: bool,
    half_normal: Floats,
    rain: Floats,
    leader: Floats,
    random_states: RandomStates,
    residuals: Floats,
    values: Floats,
) -> None:
    """Fill `values` (days, lanes), and their `residuals`, which a later variable takes as `leader`.

    `moments[month, is_wet]` is a mean and a standard deviation. The year is then scaled, or
    shifted if it may be negative, to a regression on its mean daily rain.
    """
    count = month_starts[12]
    for lane in range(0, values.shape[1], LANES):
        random = load_state(rows(random_states, lane))
        depths, days = rows(rain, lane), rows(values, lane)
        led, residual_rows = rows(leader, lane), rows(residuals, lane)
        for pair in range(183):  # a leap day's is drawn in every year
            bits, random = next_bits(random)
            first, second = two_uniforms(bits)
            residual_rows[2 * pair] = to_normal(half_normal, first)
            residual_rows[2 * pair + 1] = to_normal(half_normal, second)
        # What is carried over is all that yesterday adds to today.
        carried, total, rain_total = residual_rows[YESTERDAY_ROW], broadcast(0.0), broadcast(0.0)
        for month in range(12):
            dry, wet = moments[month, 0], moments[month, 1]
            for day in range(month_starts[month], month_starts[month + 1]):
                residual = (
                    daily[DAY.leader_today] * led[day]
                    + daily[DAY.noise] * residual_rows[day]
                    + carried
                )
                carried = daily[DAY.leader_yesterday] * led[day] + daily[DAY.yesterday] * residual
                is_wet = depths[day] >= LEAST_RAIN
                value = where(is_wet, wet[0], dry[0]) + where(is_wet, wet[1], dry[1]) * residual
                if is_positive:
                    value = maximum(value, 0.0)
                residual_rows[day], days[day] = residual, value
                total += value
                rain_total += depths[day]
        bits, random = next_bits(random)
        anomaly = (
            annual[YEAR.rain] * (rain_total / count - annual[YEAR.mean_rain])
            + annual[YEAR.leader] * led[YEAR_ROW]
            + annual[YEAR.noise] * to_normal(half_normal, two_uniforms(bits)[0])
        )
        residual_rows[YESTERDAY_ROW], residual_rows[YEAR_ROW] = carried, anomaly
        wanted, mean = annual[YEAR.mean] + anomaly, total / count
        factor, shift = broadcast(1.0), wanted - mean
        if is_positive:
            factor, shift = maximum(wanted, 0.0) / maximum(mean, 1e-100), broadcast(0.0)
        for day in range(count):
            days[day] = factor * days[day] + shift
        store_state(rows(random_states, lane), random)
