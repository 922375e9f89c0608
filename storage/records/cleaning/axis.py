"""Place a table's rows on a regular, ascending time axis."""

from dataclasses import dataclass, replace

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.conventions import conventions_of
from gilgai.storage.records.core.table import Floats, Integers, Notes, Table
from gilgai.storage.records.core.wording import counted, duration, quoted
from gilgai.storage.records.parsing.stamps import DAY, Stamps

# So many equal, longer intervals in a row are another time step, and not chance gaps.
_RUN_INSIDE = 6
_RUN_AT_AN_END = 3
# Limits on absent steps, so that a mistyped year cannot ask for gigabytes.
_STEPS_PER_ROW = 10
_STEPS_ALWAYS_ALLOWED = 500_000
_READING_TIME = 9 * 3600


@dataclass(frozen=True)
class Axis:
    time: NDArray[np.datetime64]
    step: int  # seconds
    day_start: int  # seconds after midnight
    positions: Integers  # of each row of the table; rows that repeat each other share one
    is_dated_by_end: bool = False  # each day starts 24 hours before its `time`

    def place(self, values: Floats) -> Floats:
        """Lay a column along the axis, with NaN where the table has no row."""
        series = np.full(len(self.time), np.nan)
        known = ~np.isnan(values)
        series[self.positions[known]] = values[known]
        return series

    def label(self, position: int | np.integer) -> str:
        unit = "datetime64[D]" if self.step % DAY == 0 else "datetime64[m]"
        return str(self.time[position].astype(unit)).replace("T", " ")


def clock_text(seconds: int) -> str:
    return f"{seconds // 3600:02}:{seconds % 3600 // 60:02}"


def day_start_of(record: xr.Dataset) -> int:
    """In seconds after midnight."""
    hours, minutes = record.attrs["day_starts_at"].split(":")
    return 3600 * int(hours) + 60 * int(minutes)


def build_axis(
    table: Table, stamps: Stamps, originals: Integers, day_start: int | None, notes: Notes
) -> Axis:
    """`originals` gives, for each row, the first row with its stamp."""
    kept = np.flatnonzero(originals == np.arange(len(originals)))
    if len(kept) == len(originals):
        return _axis(table, stamps, day_start, notes)
    texts = [stamps.texts[row] for row in kept.tolist()]
    stamps = replace(stamps, texts=texts, seconds=stamps.seconds[kept])
    axis = _axis(replace(table, lines=table.lines[kept]), stamps, day_start, notes)
    return replace(axis, positions=axis.positions[np.searchsorted(kept, originals)])


def _axis(table: Table, stamps: Stamps, day_start: int | None, notes: Notes) -> Axis:
    facts = conventions_of(table.facts)
    if day_start is None and facts.copied:
        day_start = facts.copied.day_start
    if len(stamps.seconds) < 2:
        if not facts.is_daily:
            raise table.error(0, "one row does not show the time step. Give at least two.")
        start, day_start = _start_of_day(table, int(stamps.seconds[0]), DAY, day_start, notes)
        time = np.array([start], "datetime64[s]")
        return Axis(time, DAY, day_start, np.zeros(1, np.int64), facts.is_dated_by_end)
    intervals = np.diff(stamps.seconds)
    if (intervals < 0).sum() > (intervals > 0).sum():
        intervals = -intervals
        notes.add("The rows run newest first, and were reversed.")

    def refuse(interval: int | np.integer, problem: str) -> StorageError:
        """Name the rows on either side of an interval; `problem` has a {} for the first."""
        before = f"{quoted(stamps.texts[int(interval)].strip())} on {table.where(interval)}"
        after = quoted(stamps.texts[int(interval) + 1].strip())
        return table.error(interval + 1, f"{after} {problem.format(before)}")

    if (intervals <= 0).any():
        at = np.argmax(intervals <= 0)
        if intervals[at] < 0:
            raise refuse(at, "is out of order after {}. Correct the date, or sort the rows.")
        raise refuse(at, "repeats {}. Keep one row for each time step.")
    if intervals.min() >= 28 * DAY:
        raise refuse(
            0,
            "is a month or more from {}, and monthly or yearly data cannot be used. "
            "Give a daily or finer record.",
        )

    step = _step(intervals)
    change = _step_change(intervals, step)
    if change is not None:
        usual = intervals[change - 1] if change and intervals[change] == step else step
        raise refuse(
            change,
            f"is {duration(int(intervals[change]))} from {{}}, but the time step was taken to be "
            f"{duration(int(usual))}. Correct the time or, if the step changes here, split the "
            "file or total it to one step.",
        )
    count = int(intervals.sum()) // step + 1
    wild = _wild_interval(intervals, count)
    if wild is not None:
        raise refuse(
            wild,
            f"is {intervals[wild] // DAY} days from {{}}, which looks like a mistyped date. "
            "Correct it, or remove the rows on one side of the gap.",
        )

    start = int(stamps.seconds.min())
    positions = (stamps.seconds - start) // step
    is_dated_by_end = facts.is_dated_by_end
    if stamps.mark_ends:
        start -= step
        notes.warn("Hours run to 24:00, so each stamp was taken as the end of its step.")
    elif facts.stamps_end_days and step == DAY and start % DAY == _READING_TIME:
        is_dated_by_end = True  # as the Bureau dates its rain, so that the two match
        notes.add("Each day ends at its stamp, 09:00, and keeps that reading's date.")
    elif facts.stamps_end_days and step >= DAY:
        start -= step
        notes.add("Each stamp ends its step, so times were moved back one step, to the starts.")
    start, day_start = _start_of_day(table, start, step, day_start, notes)
    time = (start + step * np.arange(count)).astype("datetime64[s]")
    axis = Axis(time, step, day_start, positions, is_dated_by_end)
    if count > len(positions):
        first = np.argmax(np.diff(np.sort(positions)) > 1) + 1
        notes.add(
            f"The file has no row for {counted(count - len(positions), 'step')} "
            f"(first {axis.label(first)}); these are gaps."
        )
    return axis


def _step(intervals: Integers) -> int:
    """Take the shortest interval that is common, so that one stray row does not set the step."""
    lengths, counts = np.unique(intervals, return_counts=True)
    return int(lengths[np.argmax(4 * counts >= counts.max())])


def _step_change(intervals: Integers, step: int) -> int | None:
    """Find the first interval that is off the step, or that starts another step."""
    changes = np.flatnonzero(intervals % step)[:1].tolist()
    lengths = np.where((intervals >= 28 * DAY) & (intervals <= 31 * DAY), 30 * DAY, intervals)
    starts = np.flatnonzero(np.diff(lengths, prepend=0))
    ends = np.append(starts[1:], len(lengths))
    needed = np.where((starts == 0) | (ends == len(lengths)), _RUN_AT_AN_END, _RUN_INSIDE)
    if (is_other_step := (lengths[starts] > step) & (ends - starts >= needed)).any():
        run = np.argmax(is_other_step)
        changes.append(starts[run] or min(ends[run], len(lengths) - 1))
    return int(min(changes)) if changes else None


def _wild_interval(intervals: Integers, count: int) -> int | None:
    longest = int(np.argmax(intervals))
    strands_a_row = longest in (0, len(intervals) - 1) and intervals[longest] >= 365 * DAY
    too_empty = count > max(_STEPS_ALWAYS_ALLOWED, _STEPS_PER_ROW * len(intervals))
    return longest if strands_a_row or too_empty else None


def _start_of_day(
    table: Table, start: int, step: int, day_start: int | None, notes: Notes
) -> tuple[int, int]:
    """Give the first step's start, and the time at which the record's days start."""
    if step % DAY:
        return start, day_start or 0
    stamped = start % DAY
    if day_start is None and not stamped:
        day_start = table.facts.day_start
    if not stamped:
        if day_start is None:
            notes.add("Days were taken to start at midnight; day_starts_at sets another hour.")
        return start + (day_start or 0), day_start or 0
    if day_start not in (None, stamped):
        raise table.error(
            0,
            f"the days are stamped {clock_text(stamped)}, which contradicts day_starts_at = "
            f'"{clock_text(day_start or 0)}". Remove day_starts_at, or correct the stamps.',
        )
    if table.facts.day_start is None and not conventions_of(table.facts).stamps_end_days:
        notes.add(f"Each day was taken to start at its stamp, {clock_text(stamped)}.")
    return start, stamped
