"""How near a generator's statistics must come to the record's, and whether they do."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from gilgai.kernels.memory import Floats

MONTH = "calendar_month"
FALSE_ALARMS = 0.05  # the nominal chance that the true climate fails any gate; they share it
_GREATEST_LOG_RATIO = 3.0


@dataclass(frozen=True)
class Statistic:
    """`gate` is the greatest error, either way, of the replicates' mean, if there is one.

    Where the record's sampling error is known, `Allowance` widens it, as far as `widest_gate`.
    """

    long_name: str
    units: str
    gate: float | None
    error_units: Literal["%", "difference"] = "%"
    axis: str | None = None  # along which it has several values, of which the worst is judged
    within_band: bool = False  # the record must also lie in the replicates' band
    band: float = 95.0  # % of the replicates
    widest_gate: float = np.inf
    floor: float = 0.0  # an error that always passes, in `units`
    # The standard errors allowed to a generator that aims at the record's own value, and so shares
    # its luck. None if generators do not aim at it.
    errors_if_fitted: float | None = None
    is_skewed: bool = False  # a record that is low by chance understates its error too


@dataclass(frozen=True)
class Allowance:
    """How far a right generator may be from the record by chance."""

    standard_errors: Mapping[str, Floats]  # of the record's statistics, in their units
    years: int  # of record
    is_fitted: bool  # whether the generator was fitted to this very record

    def of(self, name: str, statistic: Statistic, statistics: int) -> Floats:
        """In the statistic's units, when so many are judged together (Bonferroni's rule)."""
        from scipy.special import stdtrit

        errors = np.nan_to_num(self.standard_errors.get(name, np.zeros(())))
        if self.is_fitted and statistic.errors_if_fitted:
            return statistic.errors_if_fitted * errors
        chance = FALSE_ALARMS / statistics / errors.size
        return -stdtrit(self.years - 1, chance / 2) * errors


@dataclass(frozen=True)
class Verdict:
    """One statistic of the replicates against the record's; of several values, the worst."""

    name: str
    observed: float
    generated: float  # the mean of the replicates
    lower: float  # their 2.5% point
    upper: float  # their 97.5% point
    error: float
    gate: float | None
    passed: bool | None  # None where there is no figure to judge
    month: int | None  # 1 to 12, if the statistic is monthly
    inside_band: bool | None  # None unless the gate asks for it, and there are enough replicates


def judge(
    observed: Mapping[str, Floats],
    generated: Mapping[str, Floats],
    statistics: Mapping[str, Statistic],
    allowance: Allowance | None = None,
) -> list[Verdict]:
    """Compare replicates, on the first axis of `generated`, with the record.

    The replicates should be as long as the record: minima and skew depend on length.
    """
    verdicts = []
    for name, statistic in statistics.items():
        record, replicates = np.ravel(observed[name]), np.asarray(generated[name])
        allowed = np.zeros(len(record))
        if allowance:
            allowed += allowance.of(name, statistic, len(statistics))
        columns = replicates.reshape(len(replicates), -1).T
        each = [
            _compare(name, statistic, float(value), column, float(allowed[index]), index + 1)
            for index, (value, column) in enumerate(zip(record, columns, strict=True))
        ]
        verdicts.append(max(each, key=_badness))
    return verdicts


def _badness(verdict: Verdict) -> tuple[bool, float]:
    share = abs(verdict.error) / (verdict.gate or 1)
    return verdict.passed is False, -1 if np.isnan(share) else share


def _compare(
    name: str, statistic: Statistic, observed: float, replicates: Floats, allowed: float, place: int
) -> Verdict:
    known = replicates[~np.isnan(replicates)].astype(np.float64)
    mean = lower = upper = np.nan
    if len(known):
        mean = float(known.mean())
        lower, upper = np.percentile(known, [2.5, 97.5]).tolist()
    error = _in_error_units(mean - observed, observed, statistic)
    if statistic.is_skewed and observed > 0:  # so what is allowed is a ratio, either way
        ratio = np.exp(np.copysign(min(allowed / observed, _GREATEST_LOG_RATIO), error))
        allowed = float(observed * abs(ratio - 1))
    gate, allowed = statistic.gate, max(allowed, statistic.floor)
    if gate is not None and not np.isnan(observed):
        gate = min(max(gate, _in_error_units(allowed, observed, statistic)), statistic.widest_gate)

    passed = inside_band = None
    outside = 100 - statistic.band
    if statistic.within_band and len(known) * outside >= 100 and not np.isnan(error):
        least, greatest = np.percentile(known, [outside / 2, 100 - outside / 2])
        rounding = 1e-4 * abs(observed)  # of a record that was written to a file and read back
        passed = inside_band = bool(least - rounding <= observed <= greatest + rounding)
    if gate is not None and not np.isnan(error):
        is_near = abs(error) <= gate if np.isfinite(error) else abs(mean - observed) <= allowed
        passed = is_near and inside_band is not False
    month = place if statistic.axis == MONTH and not np.isnan(error) else None
    return Verdict(name, observed, mean, lower, upper, error, gate, passed, month, inside_band)


def _in_error_units(difference: float, observed: float, statistic: Statistic) -> float:
    if statistic.error_units != "%" or difference == 0:
        return difference
    return 100 * difference / abs(observed) if observed else difference * np.inf
