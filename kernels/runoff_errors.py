"""The scores of a runoff model's error model, month by month.

`ensemble/generators/runoff_errors/model.py` describes the model, and has its terms for fitting.
"""

import math

from gilgai.kernels.compiler import kernel
from gilgai.kernels.contract import row_names
from gilgai.kernels.maths import exp, log
from gilgai.kernels.memory import Floats, Integers, rows, series_at
from gilgai.kernels.vector import LANES, maximum, minimum

ANTECEDENT_KEPT = math.exp(-1 / 18)  # each month
HIGHEST_SHIFTED_LEVEL = 1.5  # above it, a season or a drought shifts the score no further
LOW_LEVEL = 0.2  # keeps some spread in the months that the model finds dry

NUMBER = row_names(
    *("constant", "level", "sine", "cosine", "antecedent"),  # coefficients of the mean
    *("spread", "spread_by_level", "spread_by_high_level"),  # of the logarithm of the error's size
    *("fast_kept", "slow_kept", "fast_fresh", "slow_fresh"),
)
STATE = row_names("fast", "slow", "antecedent")


@kernel
def next_scores(
    numbers: Floats,
    months: Integers,
    levels: Floats,
    noise: Floats,
    drift: Floats,
    state: Floats,
    scores: Floats,
) -> None:
    """`noise` has two rows for each month. `drift` adds to each month's standardised error."""
    for month in range(len(months)):
        season = 2 * math.pi * (months[month] % 12) / 12
        sine, cosine = math.sin(season), math.cos(season)
        for lane in range(0, scores.shape[1], LANES):
            number, now, drawn = rows(numbers, lane), rows(state, lane), rows(noise, lane)
            level, antecedent = rows(levels, lane)[month], now[STATE.antecedent]
            shift = number[NUMBER.sine] * sine + number[NUMBER.cosine] * cosine
            shift += number[NUMBER.antecedent] * (antecedent - 1.0)
            mean = number[NUMBER.constant] + number[NUMBER.level] * level
            mean += shift * minimum(level, HIGHEST_SHIFTED_LEVEL)
            spread = exp(
                number[NUMBER.spread]
                + number[NUMBER.spread_by_level] * log(level + LOW_LEVEL)
                + number[NUMBER.spread_by_high_level] * log(maximum(level, 1.0))
            )
            error = series_at(drift, month, lane)
            for part in (STATE.fast, STATE.slow):
                fresh = number[NUMBER.fast_fresh + part] * drawn[2 * month + part]
                now[part] = number[NUMBER.fast_kept + part] * now[part] + fresh
                error += now[part]
            now[STATE.antecedent] = ANTECEDENT_KEPT * antecedent + (1.0 - ANTECEDENT_KEPT) * level
            rows(scores, lane)[month] = mean + spread * error
