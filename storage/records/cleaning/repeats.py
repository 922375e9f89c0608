"""Find rows that say again what an earlier row said, as where two series were joined."""

from collections.abc import Iterable

import numpy as np

from gilgai.storage.records.core.table import Integers, Notes, Table
from gilgai.storage.records.core.wording import counted, quoted
from gilgai.storage.records.parsing.stamps import DAY, Stamps

_CLOCK_CHANGE = (3600, 3 * 3600)  # the times of a Sunday at which clocks go back


def first_rows(table: Table, stamps: Stamps, columns: Iterable[int], notes: Notes) -> Integers:
    """For each row, the first with its stamp. Rows that differ in these columns are refused."""
    seconds, rows = stamps.seconds, np.arange(len(stamps.seconds))
    intervals = np.diff(seconds)
    if (intervals > 0).all() or (intervals < 0).all():
        return rows
    times, firsts, places = np.unique(seconds, return_index=True, return_inverse=True)
    originals = firsts[places]
    repeats = np.flatnonzero(originals != rows)
    if not len(repeats) or len(times) < 2:
        return rows
    step = int(np.diff(times).min())
    for column in columns:
        cells, readings = table.columns[column], dict[int, int]()
        for row in repeats.tolist():
            first = int(originals[row])
            if not cells[row].strip():
                continue
            other = first if cells[first].strip() else readings.setdefault(first, row)
            if not _are_equal(cells[row], cells[other]):
                raise table.error(
                    row,
                    f"{quoted(stamps.texts[row].strip())} repeats the time on {table.where(other)}"
                    f", but {quoted(table.label(column))} is {cells[row].strip()} here and "
                    f"{cells[other].strip()} there. {_remedy(step)}",
                )
    weekdays, clocks = (seconds[repeats] // DAY + 3) % 7, seconds[repeats] % DAY
    in_the_night = (clocks >= _CLOCK_CHANGE[0]) & (clocks <= _CLOCK_CHANGE[1])
    is_doubtful = (weekdays == 6) & in_the_night & (step < DAY)
    # With a step absent just beside it, the stamp is likely to be mistyped.
    beside = np.diff(times, prepend=times[0] - step, append=times[-1] + step)
    is_doubtful |= (beside[places[repeats]] == 2 * step) | (beside[places[repeats] + 1] == 2 * step)
    if is_doubtful.any():
        row = int(repeats[np.argmax(is_doubtful)])
        raise table.error(
            row,
            f"{quoted(stamps.texts[row].strip())} repeats the time on "
            f"{table.where(originals[row])}. {_remedy(step)}",
        )
    notes.add(
        f"Skipped {counted(len(repeats), 'row')} with the time and values of an earlier one "
        f"(first on {table.where(repeats[0])})."
    )
    return originals


def _are_equal(cell: str, other: str) -> bool:
    try:
        return float(cell.replace(",", ".")) == float(other.replace(",", "."))
    except ValueError:
        return cell.strip() == other.strip()


def _remedy(step: int) -> str:
    remedy = "Correct the time, or keep one row for each time step"
    if step < DAY:
        remedy += "; if clocks went back, use standard time throughout"
    return f"{remedy}."
