"""What the panels of slopes share: the member and the storm to draw, and the rain above them."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from gilgai.ensemble.timeseries.steps import DAY
from gilgai.jobs.report import drawing
from gilgai.jobs.report.thinning import block_means, some_members, step_of, time_slices
from gilgai.kernels.memory import Floats

_MOST_CANDIDATES = 50
_STORM_SECONDS, _FEWEST_STEPS, _MOST_STEPS = 6 * DAY, 40, 720


def mean_over_points(series: xr.DataArray) -> Floats:
    """Of (..., point, time), read in pieces."""
    return np.concatenate([part.values.mean(axis=-2) for part in time_slices(series)], axis=-1)


def middling_member(series: xr.DataArray) -> int:
    """The label of the member whose (member, point, time) series has the median mean."""
    sample = some_members(series, _MOST_CANDIDATES)
    order = np.argsort(np.nansum(mean_over_points(sample), axis=-1), kind="stable")
    return int(sample["member"][order[len(order) // 2]])


def storm_steps(times: Any, guide: Floats) -> slice:
    """The steps about the peak of a guide, or all those that it has if they are not many more."""
    length = int(np.clip(_STORM_SECONDS // (step_of(times) or DAY), _FEWEST_STEPS, _MOST_STEPS))
    first, last = np.flatnonzero(np.isfinite(guide))[[0, -1]].tolist()
    if last - first < min(2 * length, _MOST_STEPS):
        return slice(first, last + 1)
    start = max(min(int(np.nanargmax(guide)) - length // 3, last + 1 - length), first)
    return slice(start, start + length)


def time_axis(axes: Axes, times: Any, narrow: bool = False) -> Any:
    """As `drawing.time_positions`, with fewer ticks if the axes are narrow."""
    most_ticks = 6 if narrow else 9  # matplotlib has no spacing for fewer than 6
    places = drawing.time_positions(axes, times)
    locator: Any = axes.xaxis.get_major_locator()
    if places.dtype.kind == "M":
        locator.minticks, locator.maxticks = 2, dict.fromkeys(locator.maxticks, most_ticks)
    else:
        locator.set_params(nbins=most_ticks - 2)
    axes.tick_params("x", labelsize=8 if narrow else 9)
    axes.xaxis.get_offset_text().set_fontsize(8)
    axes.margins(x=0)
    return places


def draw_rain(axes: Axes, rain: xr.DataArray, narrow: bool = False) -> None:
    times, depths = block_means(rain)
    x = time_axis(axes, times, narrow)
    axes.fill_between(x, depths, step="mid", color=drawing.GREY, lw=0.3)
    axes.set_ylim(bottom=0)
    drawing.hide_times(axes)


def shortened(name: str, most: int) -> str:
    """Both ends are kept, since names often differ only in their last characters."""
    return name if len(name) <= most else f"{name[: most // 2]}…{name[1 - most // 2 :]}"
