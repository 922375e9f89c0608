"""The part of a daily rain record that a generator can learn from: its complete years."""

import numpy as np
from numpy.typing import NDArray

from gilgai.ensemble.errors import SettingsError

LEAST_RAIN = 0.1  # mm; a day with less is dry
LEAST_YEARS = 10
ADVISED_YEARS = 30


def split_years(
    rain: NDArray[np.float64], first_day: np.datetime64
) -> dict[int, NDArray[np.float64]]:
    """The days of each calendar year that the record covers without a gap, in order."""
    rain = np.asarray(rain, dtype=np.float64)
    first_day = first_day.astype("datetime64[D]")
    end = first_day + np.timedelta64(len(rain), "D")
    years = np.arange(first_day.astype("datetime64[Y]"), end.astype("datetime64[Y]") + 1)
    starts = (years.astype("datetime64[D]") - first_day).astype(np.int64)
    return {
        int(year) + 1970: rain[start:stop]
        for year, start, stop in zip(years.astype(np.int64), starts, starts[1:], strict=False)
        if start >= 0 and not np.isnan(rain[start:stop]).any()
    }


def complete_years(rain: NDArray[np.float64], first_day: np.datetime64) -> int:
    """How many calendar years have a value for every day."""
    return len(split_years(rain, first_day))


def check_record(rain: NDArray[np.float64], first_day: np.datetime64) -> list[str]:
    """Refuse a record that cannot be fitted, and return warnings about one that can.

    `rain` is daily, in mm, with NaN for gaps and multi-day totals.
    """
    impossible = np.flatnonzero((rain < 0) | np.isinf(rain))
    if len(impossible):
        day = first_day.astype("datetime64[D]") + impossible[0]
        raise SettingsError(
            f"rain is {rain[impossible[0]]:g} mm on {day}; correct it or mark it as missing"
        )
    years = split_years(rain, first_day)
    if len(years) < LEAST_YEARS:
        raise SettingsError(
            f"a rainfall generator needs at least {LEAST_YEARS} complete calendar years of daily "
            f"rain, and the record has {len(years)}; use a longer record or fill its gaps"
        )
    if not any((days >= LEAST_RAIN).any() for days in years.values()):
        raise SettingsError(
            f"no day in the record's complete years has {LEAST_RAIN} mm of rain or more; "
            "check the rain column and its unit"
        )
    warnings = []
    if len(years) < ADVISED_YEARS:
        warnings.append(
            f"the rainfall generator is fitted to only {len(years)} complete years; with fewer "
            f"than {ADVISED_YEARS}, its variability and droughts are poorly known"
        )
    with_gaps = complete_years(np.zeros(len(rain)), first_day) - len(years)
    if with_gaps:
        warnings.append(
            f"the rainfall generator leaves out {with_gaps} of {with_gaps + len(years)} years, "
            "which have gaps or multi-day totals"
        )
    return warnings
