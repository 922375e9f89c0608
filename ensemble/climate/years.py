"""The calendar of synthetic rain: proleptic Gregorian years, without an upper limit."""

import calendar

import numpy as np
from numpy.typing import NDArray

FIRST_YEAR = 2001
WARM_UP_YEARS = 10

_COMMON_YEAR = np.cumsum([0, 31, 28, 31, 30, 31, 30, 31, 31, 30, 31, 30, 31], dtype=np.int64)
_LEAP_YEAR = _COMMON_YEAR + (np.arange(13) >= 2)


def month_starts(year: int) -> NDArray[np.int64]:
    """The day of the year, from zero, on which each month starts, and then the year's length."""
    return _LEAP_YEAR if calendar.isleap(year) else _COMMON_YEAR
