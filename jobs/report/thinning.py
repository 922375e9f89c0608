"""Cutting long series and large ensembles down to what a figure can show, in bounded memory."""

import math
from typing import Any

import numpy as np
import xarray as xr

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


def is_daily(times: Any) -> bool:
    return times.dtype.kind == "M" and bool(np.all(np.diff(times[:3]) == np.timedelta64(1, "D")))


def block_length(times: Any) -> int:
    """The steps to average for each point drawn."""
    least = math.ceil(len(times) / _MOST_POINTS)
    if not is_daily(times):
        return least
    return next((days for days in _ROUND_DAYS if days >= least), 365 * math.ceil(least / 365))


def averaging_note(times: Any) -> str:
    length = block_length(times)
    steps = "days" if is_daily(times) else "values"
    return f" Each point is the mean of {length:,} {steps}." if length > 1 else ""


def block_means(series: xr.DataArray) -> tuple[Any, Floats]:
    """The middle of each block of the last dimension, and the series' mean over it."""
    dim = series.dims[-1]
    times = series[dim].values
    length, means = block_length(times), []
    stride = length * max(_VALUES_AT_ONCE // (series.size // len(times) * length), 1)
    for first in range(0, len(times), stride):
        values = series.isel({dim: slice(first, first + stride)}).values
        starts, seen = np.arange(0, values.shape[-1], length), np.isfinite(values)
        total = np.add.reduceat(np.where(seen, values, 0), starts, axis=-1)
        count = np.add.reduceat(seen, starts, axis=-1, dtype=np.int64)
        means.append(total / np.where(count >= _LEAST_COVER * length, count, np.nan))
    middles = np.minimum(np.arange(0, len(times), length) + length // 2, len(times) - 1)
    return times[middles], np.concatenate(means, axis=-1)


def member_band(values: Floats) -> Floats:
    """The 5%, 50% and 95% points of (member, point), over the members that have a value."""
    band, known = np.full((3, values.shape[1]), np.nan), np.isfinite(values)
    if (drawn := known.any(axis=0)).any():
        finite = np.where(known, values, np.nan)[:, drawn]
        band[:, drawn] = np.nanquantile(finite, [0.05, 0.5, 0.95], axis=0)
    return band
