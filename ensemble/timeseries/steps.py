"""Moving series between time steps. Totals are kept."""

import math
from typing import Any

import numpy as np

from gilgai.kernels.memory import Floats

HOUR, DAY = 3600, 86400  # seconds
DAYS_PER_YEAR = 365.2425

_FIRST_LIGHT, _DAYTIME = 3 * HOUR, 21 * HOUR


def regrid(values: Any, step: int, offset: int, new_step: int, count: int) -> Any:
    """Totals over `count` new steps, which start `offset` seconds after the first old one.

    Time is the first axis. Within an old step the rate is even, and a gap spreads.
    """
    if step == new_step and offset % step == 0:
        return values[offset // step : offset // step + count]
    fine = math.gcd(step, new_step, offset)
    first, stop = offset // step, -(-(offset + count * new_step) // step)
    parts = np.repeat(values[first:stop] / (step // fine), step // fine, axis=0)
    parts = parts[offset % step // fine :][: count * (new_step // fine)]
    # Added one by one, as NumPy's order of summation would depend on the number of members.
    parts = parts.reshape(count, new_step // fine, *values.shape[1:])
    return np.ascontiguousarray(np.add.accumulate(parts, axis=1)[:, -1])


def evaporation_cycle(start: int, step: int, count: int) -> Floats:
    """Evaporation in each step as a multiple of the day's mean rate; `start` is from a midnight.

    It is nil before 03:00, and then follows 1 - cos over the other 21 hours, integrated exactly.
    """
    starts = (start + step * np.arange(DAY // step)) % DAY
    days, seconds = np.divmod([starts, starts + step], DAY)
    angle = 2 * np.pi * np.maximum(seconds - _FIRST_LIGHT, 0) / _DAYTIME
    before, after = days + (angle - np.sin(angle)) / (2 * np.pi)
    return np.resize((after - before) * (DAY // step), count)


def describe_step(seconds: int) -> str:
    size, unit = next(
        u for u in ((DAY, "day"), (HOUR, "h"), (60, "min"), (1, "s")) if seconds % u[0] == 0
    )
    return f"{seconds // size} {unit}"
