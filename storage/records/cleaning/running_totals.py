"""Tell a running total from amounts, and take its increases."""

import re
from dataclasses import dataclass, replace

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.cleaning.axis import Axis, clock_text
from gilgai.storage.records.core.options import Options
from gilgai.storage.records.core.table import Flags, Floats, Notes
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.parsing.stamps import DAY

_LEVEL_MM = 0.002  # a smaller change is rounding
_WAVER = 0.05  # of its level, which a weighing gauge may lose without being reset
_LONGEST_STEP_IN_A_DAY = 6 * 3600
_MANY_RISES = 30
_FEW_DROPS = 3
# A header that says this of a depth is believed if the values could be a running total.
_SAYS_RUNNING = re.compile(r"(?<!ac)cumul|running|since|to[ _-]date|ytd|(\b|_)cum(\b|_)", re.I)
_HINTS_RUNNING = re.compile(r"accum|(\b|_)acc(\b|_)", re.I)  # which is also said of plain amounts


@dataclass(frozen=True)
class RunningTotal:
    """How a series would start again, if it were a running total."""

    starts: Flags  # the steps whose value is all their own
    resets: str  # in words, such as "is never reset"; empty if it shows no sign of adding up
    is_daily: bool
    is_certain: bool  # whether no series of amounts would look like this


def settle_running_total(
    series: Floats, name: str, label: str, axis: Axis, options: Options, notes: Notes
) -> tuple[Floats, Floats | None, RunningTotal | None]:
    """The amounts, the shares of any that span gaps, and the look of a total that was left so."""
    if np.isnan(series).all():
        return series, None, None
    if name in options.running_totals:
        notes.used_keys.add("running_totals")
        if (starts := _stated_starts(series, axis)) is None:
            raise StorageError(
                f"running_totals: {name} rises and falls as amounts do, so it is no running "
                "total. Remove the entry."
            )
    else:
        may_run = VARIABLES[name].measure == "depth" or name == "solar_radiation"
        total = _as_running_total(series, axis) if may_run else None
        # Evaporation and sunlight also rise for months on end, or all through a day of few steps.
        if total and name != "rain" and not (total.is_daily and axis.step <= 3 * 3600):
            total = replace(total, is_certain=False)
        is_said = total and (
            _SAYS_RUNNING.search(label) or (total.is_certain and _HINTS_RUNNING.search(label))
        )
        if not total or not is_said or name in options.accept:
            return series, None, total
        starts = total.starts
    amounts, shares = _increases(series, starts)
    notes.add(f"{name} is a running total, so its increases were taken.")
    if np.isnan(amounts[first := np.argmax(~np.isnan(series))]) and np.isnan(shares[first]):
        notes.add(f"{name} is a gap at {axis.label(first)}, with no reading before it.")
    return amounts, shares if name == "rain" else None, None


def _as_running_total(series: Floats, axis: Axis) -> RunningTotal | None:
    """None if the series falls as amounts do."""
    before, change = series[:-1], np.diff(series)
    falls = np.append(False, change < -_LEVEL_MM)
    rises = np.append(False, (change > _LEVEL_MM) & (before > _LEVEL_MM))
    holds = np.append(False, (np.abs(change) <= _LEVEL_MM) & (before > _LEVEL_MM))
    drops = falls & np.append(False, change < -_WAVER * before)
    by_clock = _by_clock(drops, axis)
    on_time = by_clock or _by_calendar(drops, axis)
    # A total that is reset each year also drops at one time of day, but mostly holds through it.
    if on_time and 4 * (holds & on_time[0]).sum() <= drops.sum():
        starts, resets = on_time
        starts = starts | drops
    elif 2 * drops.sum() <= rises.sum() and 10 * drops.sum() <= rises.sum() + holds.sum():
        starts, by_clock = _drops_across_gaps(series), None
        resets = "is reset now and then" if starts.any() else "is never reset"
    else:
        return None
    rises, holds, wavers = rises & ~starts, holds & ~starts, falls & ~starts
    if -change[wavers[1:]].sum() > 0.5 * change[rises[1:]].sum() + 50 * _LEVEL_MM:
        return None
    is_daily = by_clock is not None
    is_steady = is_daily or 2 * wavers.sum() <= rises.sum()
    is_certain = bool(is_steady) and _is_certain(series, int(rises.sum()), int(holds.sum()))
    return RunningTotal(starts, resets if rises.sum() > 1 else "", is_daily, is_certain)


def _is_certain(series: Floats, rises: int, holds: int) -> bool:
    change = np.diff(series)
    moves = np.flatnonzero(np.abs(change) > _LEVEL_MM)
    if rises < 2:
        return False
    # Totals of longer steps that were spread evenly also hold their level, but move together.
    spells = np.diff(moves)
    is_stepped = np.gcd.reduce(spells) > (1 if len(moves) > 3 else 5)
    if is_stepped and (rises < _MANY_RISES or np.ptp(spells) == 0):
        return False
    if holds >= 3:
        return rises + holds >= 6
    is_ramp = np.ptp(change[change > _LEVEL_MM]) <= _LEVEL_MM
    return not is_ramp and rises >= (6 if holds else _MANY_RISES)


def _by_clock(drops: Flags, axis: Axis) -> tuple[Flags, str] | None:
    """The steps that start each day's total, if nearly all drops are at one time of day."""
    if axis.step > _LONGEST_STEP_IN_A_DAY or not drops.any():
        return None
    seconds = axis.time.astype(np.int64)
    clocks, counts = np.unique(seconds[drops] % DAY, return_counts=True)
    usual = clocks[np.argmax(counts)]
    is_seasonal = np.isin((clocks - usual) % DAY, (3600, DAY - 3600))  # daylight saving
    if counts.max() + counts[is_seasonal].max(initial=0) < 0.9 * counts.sum():
        return None
    # Each day starts at the clock time of the drop nearest to it.
    dropped = seconds[drops & np.isin(seconds % DAY, [usual, *clocks[is_seasonal]])]
    nearest = dropped[np.searchsorted((dropped[:-1] + dropped[1:]) / 2, seconds)]
    starts = seconds % DAY == nearest % DAY
    return (starts, f"is reset at {clock_text(int(usual))} each day") if drops.sum() > 1 else None


def _by_calendar(drops: Flags, axis: Axis) -> tuple[Flags, str] | None:
    """The same, for drops that are all on the first of a month."""
    days = axis.time[drops].astype("datetime64[D]")
    months = days.astype("datetime64[M]")
    if axis.step != DAY or not len(days) or (days != months).any():
        return None
    all_days = axis.time.astype("datetime64[D]")
    all_months = all_days.astype("datetime64[M]")
    firsts = all_days == all_months
    if len(kinds := np.unique(months.astype(int) % 12)) > 1:
        return firsts, "is reset each month"
    return firsts & (all_months.astype(int) % 12 == kinds[0]), "is reset each year"


def _drops_across_gaps(series: Floats) -> Flags:
    """The step after the last reading before each drop."""
    known = np.flatnonzero(~np.isnan(series))
    readings, starts = series[known], np.zeros(len(series), bool)
    starts[known[:-1][np.diff(readings) < -_WAVER * readings[:-1] - _LEVEL_MM] + 1] = True
    return starts


def _stated_starts(series: Floats, axis: Axis) -> Flags | None:
    """Where a series that is said to be a running total starts again. None if it cannot be one."""
    if total := _as_running_total(series, axis):
        return total.starts
    starts = _drops_across_gaps(series)
    return starts if starts.sum() <= _FEW_DROPS else None


def _increases(series: Floats, starts: Flags) -> tuple[Floats, Floats]:
    """Each step's amount, and the even shares of any increase that spans a gap.

    Such a span is a gap among the amounts. So is the first reading, unless it is zero or starts a
    total.
    """
    amounts, shares = np.full((2, len(series)), np.nan)
    known = np.flatnonzero(~np.isnan(series))
    opening = np.maximum.accumulate(np.where(starts, np.arange(len(series)), -1))[known]
    is_new = np.diff(opening, prepend=-2) != 0
    parts = np.split(series[known], np.flatnonzero(is_new)[1:])
    levels = np.concatenate([np.maximum.accumulate(part) for part in parts])
    risen = np.where(is_new, levels, np.diff(levels, prepend=0.0)).round(10)
    firsts = np.where(is_new, opening, np.append(0, known[:-1] + 1))
    if opening[0] < 0:
        firsts[0], risen[0] = known[0], (np.nan if levels[0] else 0.0)
    is_single = firsts == known
    amounts[known[is_single]] = risen[is_single]
    for first, last, total in zip(
        firsts[~is_single], known[~is_single], risen[~is_single], strict=True
    ):
        (shares if total else amounts)[first : last + 1] = total / (last + 1 - first)
    return amounts, shares
