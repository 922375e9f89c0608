"""The validation statistics, and how near the record's a generator's must come."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray

ErrorUnits = Literal["%", "difference"]
MONTH = "calendar_month"
_LEAST_FOR_BAND = 20  # replicates


@dataclass(frozen=True)
class Statistic:
    """`gate` is the greatest error, either way, of the replicates' mean, if there is one."""

    long_name: str
    units: str
    gate: float | None
    error_units: ErrorUnits = "%"
    axis: str | None = None  # along which it has several values, of which the worst is judged
    within_band: bool = False  # the record must also lie in the replicates' 95% band


STATISTICS: Mapping[str, Statistic] = {
    "annual_mean": Statistic("mean annual rain", "mm", 1.5),
    "annual_standard_deviation": Statistic("standard deviation of annual rain", "mm", 3.0),
    "annual_skew": Statistic("skew of annual rain", "1", 0.3, "difference"),
    "annual_lag_one_correlation": Statistic(
        "lag-one correlation of annual rain", "1", 0.06, "difference"
    ),
    "two_year_minimum": Statistic("least rain in 2 years", "mm", 16.0, within_band=True),
    "five_year_minimum": Statistic("least rain in 5 years", "mm", 10.0, within_band=True),
    "ten_year_minimum": Statistic("least rain in 10 years", "mm", 5.0, within_band=True),
    "monthly_mean": Statistic("mean monthly rain", "mm", 6.0, axis=MONTH),
    "monthly_standard_deviation": Statistic(
        "standard deviation of monthly rain", "mm", 7.5, axis=MONTH
    ),
    "monthly_lag_one_correlation": Statistic(
        "correlation of monthly rain with the month before", "1", 0.06, "difference", axis=MONTH
    ),
    "rain_days": Statistic("days a year with any rain", "day", 1.0),
    "wet_days": Statistic("wet days (1 mm or more) a year", "day", 5.0),
    "wet_day_mean": Statistic("mean rain on wet days", "mm", 5.0),
    "wet_day_standard_deviation": Statistic("standard deviation of rain on wet days", "mm", 7.5),
    "wet_day_skew": Statistic("skew of rain on wet days", "1", 10.0),
    "one_day_maximum": Statistic("mean annual 1-day maximum", "mm", 10.0),
    "three_day_maximum": Statistic("mean annual 3-day maximum", "mm", 6.0),
    "mean_wet_spell": Statistic("mean wet spell", "day", 7.5),
    "mean_dry_spell": Statistic("mean dry spell", "day", 7.5),
    "longest_dry_spell": Statistic("mean annual longest dry spell", "day", 12.0),
}


@dataclass(frozen=True)
class Verdict:
    """One statistic of the replicates against the record's; of several values, the worst."""

    name: str
    long_name: str
    units: str
    observed: float
    generated: float  # the mean of the replicates
    lower: float  # their 2.5% point
    upper: float  # their 97.5% point
    error: float
    gate: float | None
    error_units: ErrorUnits
    passed: bool | None  # None where there is no figure to judge
    month: int | None  # 1 to 12, if the statistic is monthly
    inside_band: bool | None  # None unless the gate asks for it


def judge(
    observed: Mapping[str, NDArray[np.float64]],
    generated: Mapping[str, NDArray[np.float64]],
    statistics: Mapping[str, Statistic] = STATISTICS,
) -> list[Verdict]:
    """Compare replicates, on the first axis of `generated`, with the record.

    The replicates should be as long as the record: minima and skew depend on length.
    """
    verdicts = []
    for name, statistic in statistics.items():
        record, replicates = np.asarray(observed[name]), np.asarray(generated[name])
        each = [
            _compare(
                name, statistic, float(value), column, month if statistic.axis == MONTH else None
            )
            for month, (value, column) in enumerate(
                zip(record.ravel(), replicates.reshape(len(replicates), -1).T, strict=True), start=1
            )
        ]
        verdicts.append(max(each, key=lambda v: -1 if np.isnan(v.error) else abs(v.error)))
    return verdicts


def _compare(
    name: str,
    statistic: Statistic,
    observed: float,
    replicates: NDArray[np.float64],
    month: int | None,
) -> Verdict:
    known = replicates[~np.isnan(replicates)].astype(np.float64)
    mean = lower = upper = np.nan
    if len(known):
        mean = float(known.mean())
        lower, upper = np.percentile(known, [2.5, 97.5]).tolist()
    error = mean - observed
    if statistic.error_units == "%" and error != 0:
        error = 100 * error / abs(observed) if observed else error * np.inf
    passed = inside_band = None
    if statistic.gate is not None and not np.isnan(error):
        if statistic.within_band:
            inside_band = lower <= observed <= upper
        passed = abs(error) <= statistic.gate and inside_band is not False
    elif statistic.within_band and len(known) >= _LEAST_FOR_BAND and not np.isnan(error):
        passed = inside_band = lower <= observed <= upper
    return Verdict(
        name=name,
        long_name=statistic.long_name,
        units=statistic.units,
        observed=observed,
        generated=mean,
        lower=lower,
        upper=upper,
        error=error,
        gate=statistic.gate,
        error_units=statistic.error_units,
        passed=passed,
        month=None if np.isnan(error) else month,
        inside_band=inside_band,
    )
