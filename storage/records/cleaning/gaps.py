"""Deal with totals over several days, and fill gaps where the job says how."""

import numpy as np

from gilgai.storage.errors import StorageError
from gilgai.storage.records.cleaning.axis import Axis
from gilgai.storage.records.core.table import Flags, Floats, Notes, Table
from gilgai.storage.records.core.wording import counted, duration, job_line
from gilgai.storage.records.parsing.stamps import DAY

_SPREAD_LINE = job_line("fill", rain="spread")


def split_totals(table: Table, axis: Axis, rain: Floats, days: Floats) -> tuple[Floats, Floats]:
    """Take the readings that cover several days out of a rain series.

    Parameters
    ----------
    rain
        Along the axis, in mm.
    days
        The number of days that each row of the table covers; blank means one.

    Returns
    -------
    The rain with each such span as a gap, and the even share of the total on each day of a span.
    """
    if axis.step != DAY:
        raise StorageError(
            f"columns.rain_days: the record's step is {duration(axis.step)}, not a day. "
            f"Leave the column out with {job_line('columns', rain_days='')}."
        )
    rain, shares = rain.copy(), np.full(len(rain), np.nan)
    rows = np.flatnonzero((days > 0) & (days != 1) & ~np.isnan(rain[axis.positions]))
    for row in rows[np.unique(axis.positions[rows], return_index=True)[1]]:
        if days[row] % 1:
            raise table.error(row, f"rain_days is {days[row]:g}. Give a whole number of days.")
        last = axis.positions[row]
        first = max(last + 1 - int(days[row]), 0)
        clashes = (rain[first:last] > 0) | ~np.isnan(shares[first:last])
        if clashes.any():
            day = axis.label(first + np.argmax(clashes))
            raise table.error(
                row,
                f"this rain covers {days[row]:g} days, but {day} already has a reading. "
                "Correct the one or the other.",
            )
        shares[first : last + 1] = rain[last] / days[row]
        rain[first : last + 1] = np.nan
    return rain, shares


def fill_gaps(
    series: Floats, name: str, methods: list[str], axis: Axis, shares: Floats | None, notes: Notes
) -> tuple[Floats, Flags]:
    """Give the series after each method in turn, and the steps whose values are not as recorded.

    `shares` comes from `split_totals`. Where a file says which readings are totals, only those are
    spread, and no other method may overwrite the rain that they hold.
    """
    filled = np.zeros(len(series), bool)
    for method in sorted(methods, key=lambda method: method != "spread") or [""]:
        series, newly_filled = _fill(series, name, method, axis, shares, notes)
        filled |= newly_filled
        if method == "spread":
            shares = None
    return series, filled


def _fill(
    series: Floats, name: str, method: str, axis: Axis, shares: Floats | None, notes: Notes
) -> tuple[Floats, Flags]:
    gaps = np.isnan(series)
    estimate = np.full(len(series), np.nan)
    if method == "spread":
        estimate = _spread(series) if shares is None else shares
    elif method == "zero":
        estimate[gaps] = 0.0
    elif method == "monthly_mean":
        estimate[gaps] = _monthly_means(series, name, axis)[gaps]
    elif method == "interpolate" and not gaps.all():
        estimate[gaps] = np.interp(np.flatnonzero(gaps), np.flatnonzero(~gaps), series[~gaps])

    if shares is not None and method != "spread" and (spans := ~np.isnan(shares)).any():
        estimate[spans] = np.nan
        noun = "day" if axis.step == DAY else "step"
        notes.warn(
            f"Rain totals over several {noun}s leave {counted(int(spans.sum()), noun)} as gaps "
            f"(first {axis.label(np.argmax(spans))}). Add {_SPREAD_LINE} to share them out, "
            'or ["spread", "zero"] to fill other gaps too.'
        )
    filled = ~np.isnan(estimate)
    series = np.where(filled, estimate, series)
    if filled.any():
        edges = np.flatnonzero(np.diff(filled & gaps, prepend=False, append=False))
        left = int(np.isnan(series).sum())
        notes.warn(
            f'{name} was filled by "{method}" in {counted(int(filled.sum()), "step")} (first '
            f"{axis.label(np.argmax(filled))}; the longest gap was "
            f"{counted(int(np.max(edges[1::2] - edges[::2])), 'step')})"
            + (f", leaving {counted(left, 'step')} missing." if left else ".")
        )
    return series, filled


def _spread(series: Floats) -> Floats:
    """Share each reading that ends a gap over the gap and its own step; NaN elsewhere."""
    readings = np.flatnonzero(~np.isnan(series))
    steps = np.diff(readings, prepend=-1)
    shares = np.repeat(np.where(steps > 1, series[readings] / steps, np.nan), steps)
    return np.append(shares, np.full(len(series) - len(shares), np.nan))


def _monthly_means(series: Floats, name: str, axis: Axis) -> Floats:
    """Give each step the mean of the readings in its calendar month, over all years."""
    month = axis.time.astype("datetime64[M]").astype(np.int64) % 12
    known = ~np.isnan(series)
    counts = np.bincount(month[known], minlength=12)
    if (empty := counts[month] == 0).any():
        raise StorageError(
            f"fill.{name}: no year has a reading in the month of {axis.label(np.argmax(empty))}, "
            'so "monthly_mean" cannot fill it. Choose another method, or give a longer record.'
        )
    return np.bincount(month[known], series[known], minlength=12)[month] / counts[month]
