"""Cutting long series and large ensembles down to what a figure can show, in bounded memory."""

import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.memory import Floats

_MOST_POINTS = 800
_VALUES_AT_ONCE = 2**21
_LEAST_COVER = 0.8  # a block with more gaps than this allows is itself a gap
_ROUND_DAYS = (1, 7, 30, 91, 365)


def some_members(data: Any, most: int) -> Any:
    """At most so many members. They are drawn at random, since a stride can alias with a design."""
    count = data.sizes["member"]
    if count <= most:
        return data
    return data.isel(member=np.sort(np.random.default_rng(0).choice(count, most, replace=False)))


def step_of(times: Any) -> int:
    """In seconds; 0 for months, years or a lone time."""
    if times.dtype.kind != "M" or len(times) < 2:
        return 0
    step = int((times[1] - times[0]) / np.timedelta64(1, "s"))
    return step if step < 28 * DAY else 0


def duration(seconds: int) -> str:
    for length, unit in ((DAY, "day"), (3600, "hour"), (60, "minute")):
        if seconds % length == 0:
            return unit if seconds == length else f"{seconds // length:,} {unit}s"
    return f"{seconds:,} s"


def block_length(times: Any) -> int:
    """The steps to average for each point drawn."""
    least, step = math.ceil(len(times) / _MOST_POINTS), step_of(times)
    if least == 1 or not step or DAY % step:
        return least
    years = 365 * math.ceil(least * step / (365 * DAY))
    spans = (3600, 6 * 3600, *(days * DAY for days in (*_ROUND_DAYS, years)))
    return next(span // step for span in spans if span >= least * step and span % step == 0)


def averaging_note(times: Any) -> str:
    length, step = block_length(times), step_of(times)
    if length == 1:
        return ""
    span = duration(length * step) if step else f"{length:,} values"
    article = "one " if span.isalpha() else ""
    return f" Each point is the mean of {article}{span}."


def time_slices(series: xr.DataArray, multiple: int = 1) -> Iterator[xr.DataArray]:
    """Pieces along the last dimension that are small enough to read."""
    count = series.shape[-1]
    stride = multiple * max(_VALUES_AT_ONCE // (series.size // count * multiple), 1)
    return (series[..., first : first + stride] for first in range(0, count, stride))


def totals(series: xr.DataArray) -> Floats:
    """Over the last dimension, without its gaps."""
    return np.sum([np.nansum(part.values, axis=-1) for part in time_slices(series)], axis=0)


def block_means(series: xr.DataArray) -> tuple[Any, Floats]:
    """The middle of each block of the last dimension, and the series' mean over it."""
    dim = series.dims[-1]
    times = series[dim].values
    length, means = block_length(times), []
    for part in time_slices(series, length):
        values = part.values
        starts, seen = np.arange(0, values.shape[-1], length), np.isfinite(values)
        total = np.add.reduceat(np.where(seen, values, 0), starts, axis=-1)
        count = np.add.reduceat(seen, starts, axis=-1, dtype=np.int64)
        means.append(total / np.where(count >= _LEAST_COVER * length, count, np.nan))
    middles = np.minimum(np.arange(0, len(times), length) + length // 2, len(times) - 1)
    return times[middles], np.concatenate(means, axis=-1)


def member_band(values: Floats, shares: Sequence[float] = (0.05, 0.5, 0.95)) -> Floats:
    """Quantiles of (member, point), over the members that have a value at each point."""
    with quietly():
        return np.nanquantile(np.where(np.isfinite(values), values, np.nan), shares, axis=0)


def evenly_chosen(count: int, most: int) -> list[int]:
    """Places along an axis, with both its ends."""
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()
