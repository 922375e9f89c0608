"""The period of a record that a starter uses, and what it would have to fill there."""

from collections.abc import Sequence

import numpy as np
import xarray as xr

from gilgai.ensemble.timeseries.steps import DAY
from gilgai.storage.records.screening import runs

LONGEST_FILLED_DAYS = 31
MOST_FILLED_RAIN = 0.05  # share of the steps; with more, the user must say what the gaps mean
_FILLS = {"rain": "monthly_mean", "pet": "monthly_mean"}  # which keep the expected total


def usable_period(record: xr.Dataset, needed: Sequence[str], by_flow: bool) -> slice | None:
    """The longest with only gaps that can be filled, or `by_flow` that with the most flow."""
    step, count = record.attrs["step_seconds"], record.sizes["time"]
    usable = np.ones(count, bool)
    for name in needed:
        for first, length in zip(*runs(unknown_steps(record, name)), strict=True):
            is_end = first == 0 or first + length == count
            if name == "flow" or is_end or length * step > LONGEST_FILLED_DAYS * DAY:
                usable[first : first + length] = False
    is_gauged = record["flow"].notnull().values if by_flow else np.zeros(count, bool)
    periods = [slice(first, first + length) for first, length in zip(*runs(usable), strict=True)]
    return max(periods, key=lambda p: (is_gauged[p].sum(), p.stop - p.start), default=None)


def unknown_steps(record: xr.Dataset, name: str) -> np.ndarray:
    """Its gaps, but for those that a marked total of several days' rain covers."""
    gaps = np.isnan(record[name].values)
    if name == "rain" and "rain_share" in record:
        return gaps & np.isnan(record["rain_share"].values)
    return gaps


def fill_methods(record: xr.Dataset, name: str, stated: str | Sequence[str]) -> str | list[str]:
    """What closes a series' gaps, after any methods that the user has stated."""
    methods = [stated] if isinstance(stated, str) else list(stated)
    unknown = unknown_steps(record, name)
    if (np.isnan(record[name].values) & ~unknown).any():
        methods.append("spread")
    if unknown.any():
        methods.append(_FILLS.get(name, "interpolate"))
    methods = list(dict.fromkeys(methods))
    return methods if len(methods) > 1 else methods[0]
