"""The look that all figures share."""

import io
import math
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import AutoDateLocator, ConciseDateFormatter
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter, LogLocator, MaxNLocator, NullLocator

from gilgai.jobs.report.thinning import duration, step_of

# Okabe and Ito's colours, which colour-blind readers can tell apart.
BLUE, RED, GREEN, ORANGE, PURPLE, SKY = COLOURS = (
    "#0072b2",
    "#d55e00",
    "#009e73",
    "#e69f00",
    "#cc79a7",
    "#56b4e9",
)
BLACK, GREY = "#222222", "#777777"
WIDE, HALF = 7.6, 4.0  # inches; two narrow figures share a row of the page

_SECONDS_PER_YEAR = 365.2425 * 86400


class _Figure(Figure):
    def _repr_png_(self) -> bytes:
        """A notebook shows a plain figure only after pyplot has been used."""
        self.savefig(picture := io.BytesIO(), format="png")
        return picture.getvalue()


def new_figure(width: float = WIDE, height: float = 3.0) -> Figure:
    return _Figure(figsize=(width, height), layout="constrained", facecolor="white")


def add_axes(figure: Figure, x: str = "", y: str = "", place: Any = (1, 1, 1)) -> Axes:
    """Labels are set literally: a dollar sign does not start a formula."""
    axes = figure.add_subplot(*place)
    axes.set_xlabel(x, parse_math=False)
    axes.set_ylabel(y, parse_math=False)
    axes.spines[["top", "right"]].set_visible(False)
    axes.grid(color="#e6e6e6", linewidth=0.6)
    axes.set_axisbelow(True)
    axes.tick_params(labelsize=9)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter(FuncFormatter(_tick))
    return axes


def new_plot(
    x: str = "", y: str = "", width: float = WIDE, height: float = 3.0
) -> tuple[Figure, Axes]:
    """A figure with one pair of axes."""
    figure = new_figure(width, height)
    return figure, add_axes(figure, x, y)


def new_grid(
    count: int, columns: int, row_height: float, margin: float = 0.3, x: str = "", y: str = ""
) -> tuple[Figure, list[Axes]]:
    """Axes in rows, of which the first in each is labelled `y`."""
    rows, grid = math.ceil(count / columns), []
    figure = new_figure(height=margin + row_height * rows)
    for index in range(count):
        grid.append(add_axes(figure, x, "" if index % columns else y, (rows, columns, index + 1)))
    return figure, grid


def _tick(value: float, _: Any) -> str:
    return f"{value:,.10g}" if abs(value) >= 1 else f"{round(value, 12) + 0:.6g}"


class _LogTicks(LogLocator):
    """Powers of ten, with their doubles and halves if that leaves too few."""

    def tick_values(self, vmin: float, vmax: float) -> Any:
        self.set_params(subs=(1, 2, 5) if max(vmin, vmax) < 150 * min(vmin, vmax) else (1,))
        return super().tick_values(vmin, vmax)


def use_log_scale(axes: Axes, which: str) -> None:
    """`which` is "x", "y" or "xy"."""
    for name in which:
        axes.set(**{f"{name}scale": "log"})
        axis = axes.xaxis if name == "x" else axes.yaxis
        axis.set_major_formatter(FuncFormatter(_tick))
        axis.set_major_locator(_LogTicks())
        axis.set_minor_locator(NullLocator())  # these would double the time that a figure takes


def draw_dots(axes: Axes, x: Any, y: Any, count: int, colour: str = BLUE, **style: Any) -> None:
    """The dots are smaller if they are drawn from a great `count` of members."""
    axes.plot(x, y, ".", ms=2.5 if count > 300 else 6, mew=0, c=colour, **style)


def add_legend(axes: Axes, columns: int = 4) -> None:
    """Above the axes, where it hides no data."""
    if axes.get_legend_handles_labels()[0]:
        legend = axes.legend(
            loc="lower left",
            bbox_to_anchor=(0, 1),
            ncols=columns,
            frameon=False,
            fontsize=9,
            borderaxespad=0.2,
            columnspacing=1.2,
        )
        for text in legend.get_texts():
            text.set_parse_math(False)


def labelled(name: str, data: xr.DataArray) -> str:
    """A name with its units. A flux by time is a depth in each step; a store is not."""
    units = data.attrs.get("units", "1")
    step = step_of(data["time"].values) if "time" in data.dims else 0
    if step and units in ("mm", "ML", "m3") and data.attrs.get("is_flux", True):
        units += f" per {duration(step)}"
    return name if units == "1" else f"{name}, {units}"


def time_positions(axes: Axes, times: Any) -> Any:
    """Set up the x axis for dates or year numbers, and give their places on it."""
    if times.dtype.kind == "M":
        years = 1970 + times.astype("datetime64[s]").astype(np.int64) / _SECONDS_PER_YEAR
        if years[-1] - years[0] < 5 and years[0] > 2 and years[-1] < 9998:  # matplotlib's calendar
            locator = AutoDateLocator()
            axes.xaxis.set_major_locator(locator)
            axes.xaxis.set_major_formatter(ConciseDateFormatter(locator))
            return times
        times = years
    axes.xaxis.set_major_locator(MaxNLocator(8, integer=True, steps=[1, 2, 5, 10]))
    axes.xaxis.set_major_formatter(FuncFormatter(lambda year, _: f"{year:.10g}"))
    axes.set_xlabel("year")
    if len(times) == 1:
        axes.set_xlim(times[0] - 1, times[0] + 1)
    return times


def hide_times(axes: Axes) -> None:
    axes.tick_params(labelbottom=False)
    axes.xaxis.get_offset_text().set_visible(False)
    axes.set_xlabel("")
