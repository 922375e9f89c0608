"""Moving series between time steps, with their totals kept, and limits on the number of steps."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.kernels.memory import Floats

HOUR, DAY = 3600, 86400  # seconds
DAYS_PER_YEAR = 365.2425

_UNITS = {DAY: "day", HOUR: "h", 60: "min", 1: "s"}
_FIRST_LIGHT, _DAYTIME = 3 * HOUR, 21 * HOUR
# These are checked before memory is spent on the steps.
MOST_HELD_STEPS = 30_000_000  # of a series that is held whole; 57 years of minutes
MOST_MODEL_STEPS = 100_000_000  # 190 years of minutes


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


@dataclass(frozen=True)
class EvaporationCycle:
    """Nil before 03:00 by the sun, and then 1 - cos over the other 21 hours, integrated exactly."""

    clock_lead: int  # seconds by which the record's clock is ahead of the sun

    def factors(self, start: int, step: int, count: int) -> Floats:
        """Each step's rate as a multiple of the day's mean; `start` is from a clock's midnight."""
        starts = (start - self.clock_lead + step * np.arange(DAY // step)) % DAY
        days, seconds = np.divmod([starts, starts + step], DAY)
        angle = 2 * np.pi * np.maximum(seconds - _FIRST_LIGHT, 0) / _DAYTIME
        before, after = days + (angle - np.sin(angle)) / (2 * np.pi)
        return np.resize((after - before) * (DAY // step), count)


def describe_step(seconds: int) -> str:
    size = next(size for size in _UNITS if seconds % size == 0)
    return f"{seconds // size} {_UNITS[size]}"


def check_held_steps(catchment: str, count: int, step: int) -> None:
    remedy = "give the model a longer output_step, or use a shorter record"
    _check_count(catchment, count, step, MOST_HELD_STEPS, f"a series; {remedy}")


def check_model_steps(catchment: str, seconds: int, step: int) -> None:
    remedy = "give the model a longer step, or the study a shorter period"
    _check_count(catchment, seconds // step, step, MOST_MODEL_STEPS, f"a run; {remedy}")


def _check_count(catchment: str, count: int, step: int, most: int, ending: str) -> None:
    if count > most:
        raise SettingsError(
            f"{count * step / DAY / DAYS_PER_YEAR:.3g} years of catchment '{catchment}' are "
            f"{count:,} steps of {describe_step(step)}, past the limit of {most:,} for {ending}"
        )
