"""Statistics over members, some of which may have failed."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from gilgai.kernels.memory import Floats

_HUGE = 1e300  # stands for infinity, which cannot be interpolated


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Let statistics of too few members be NaN."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def quantiles(values: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Over the first axis, without NaN. Shares may differ along the other axes."""
    ordered, shares = np.sort(np.minimum(values, _HUGE), axis=0), np.asarray(shares)
    shares = shares.reshape(*shares.shape, *[1] * (values.ndim - shares.ndim))
    last = np.maximum((~np.isnan(ordered)).sum(axis=0) - 1, 0)
    place = np.clip(np.nan_to_num(shares), 0, 1) * last
    low, high = (np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil))
    found = np.where(high >= _HUGE, np.inf, low + (high - low) * (place - np.floor(place)))
    return np.where(np.isnan(shares), np.nan, found)
