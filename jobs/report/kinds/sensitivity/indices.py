"""Sobol's bars and matrix, and Morris's plane."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gilgai.ensemble.studies.sensitivity.answer import ranked
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels.base import Plot, SiteResults

MOST_BARS, _MOST_PAIRED, _MOST_POINTS = 20, 10, 12
_MARKERS = "os"


def leading(sizes: Any, most: int) -> tuple[Any, str]:
    """The parameters that matter most, in order, and a note if some are left out."""
    note = f" Only the {most} that matter most are drawn." if len(sizes) > most else ""
    return ranked(sizes)[:most], note


def parameter_rows(paths: Any, label: str, each: float = 0.42) -> tuple[Figure, Axes]:
    figure, axes = drawing.new_plot(x=label, height=1.2 + each * len(paths))
    axes.set_yticks(range(len(paths)), paths, parse_math=False)
    axes.set_ylim(len(paths) - 0.5, -0.5)
    axes.grid(axis="y", visible=False)
    axes.axvline(0, color=drawing.BLACK, linewidth=0.8)
    return figure, axes


def _has(site: SiteResults, name: str) -> bool:
    return name in site.results and bool(np.isfinite(site.results[name].values).any())


def bars(site: SiteResults) -> Iterator[Plot]:
    if not _has(site, "total_order"):
        return
    order, note = leading(site.results["total_order"], MOST_BARS)
    shown = site.results.isel(parameter=order)
    label = f"share of the variance of {site.keys.objective_name}"
    figure, axes = parameter_rows(shown["parameter"].values, label)
    for name, shift, colour in (("first", -0.19, drawing.SKY), ("total", 0.19, drawing.BLUE)):
        axes.barh(
            np.arange(len(order)) + shift,
            shown[f"{name}_order"].values,
            0.36,
            xerr=shown[f"{name}_order_margin"].values,
            color=colour,
            error_kw={"ecolor": drawing.BLACK, "elinewidth": 1, "capsize": 2},
            label=f"{name} order",
        )
    drawing.add_legend(axes)
    caption = (
        "Sobol indices, with 95% intervals. First order is the parameter alone; total order adds "
        f"its interactions with all others.{note}"
    )
    yield Plot("sobol", figure, "Bars of each parameter's Sobol indices", caption)


def pairs(site: SiteResults) -> Iterator[Plot]:
    if not _has(site, "second_order"):
        return
    order, note = leading(site.results["total_order"], _MOST_PAIRED)
    shown = site.results.isel(parameter=order[1:], other_parameter=order[:-1])
    index, half = shown["second_order"].values, shown["second_order_margin"].values
    below, clear = np.tri(len(index), dtype=bool), index > half
    most = max(index[below].max(), 0.1)
    figure, axes = drawing.new_plot(height=1.6 + 0.4 * len(index))
    axes.grid(visible=False)
    shades = np.where(below, index * clear, np.nan)
    image = axes.imshow(shades, cmap="Blues", vmin=0, vmax=most, aspect="auto")
    for row, column in np.argwhere(below).tolist():
        ink = "white" if shades[row, column] > 0.6 * most else drawing.BLACK
        ink = ink if clear[row, column] else drawing.GREY
        text = f"{index[row, column]:z.2f}"
        axes.text(column, row, text, ha="center", va="center", fontsize=9, color=ink)
    places = range(len(index))
    axes.set_yticks(places, shown["parameter"].values, parse_math=False)
    axes.set_xticks(places, shown["other_parameter"].values, rotation=25, ha="right")
    figure.colorbar(image, label="share of the variance")
    caption = (
        "Second-order indices: the variance that each pair explains beyond its two parameters "
        f"alone. Grey numbers are not clearly above zero.{note}"
    )
    what = "A matrix of the interaction of each pair of parameters"
    yield Plot("interactions", figure, what, caption)


def plane(site: SiteResults) -> Iterator[Plot]:
    if not _has(site, "mu_star"):
        return
    results = site.results
    order, note = leading(results["mu_star"], _MOST_POINTS)
    x, y = (drawing.labelled(n.replace("_", " "), results[n]) for n in ("mu_star", "sigma"))
    figure, axes = drawing.new_plot(x, y, height=3.8)
    names = "parameter", "mu_star", "mu_star_margin", "sigma"
    points = zip(*(results[name].values[order] for name in names), strict=True)
    for number, (path, size, half, sigma) in enumerate(points):
        marker, colour = divmod(number, len(drawing.COLOURS))
        style = {"fmt": _MARKERS[marker], "color": drawing.COLOURS[colour], "capsize": 2}
        axes.errorbar(size, sigma, xerr=half, label=path, **style)  # type: ignore[arg-type]
    axes.axline((0, 0), slope=1, color=drawing.GREY, linewidth=0.8, linestyle="--")
    axes.set(xlim=(0, None), ylim=(0, None))
    figure.legend(loc="outside right upper", frameon=False, fontsize=9)
    caption = (
        f"Morris's effects on {site.keys.objective_name}, with 95% intervals. Parameters to the "
        "right matter more. Near or above the dashed line, an effect depends strongly on the "
        f"parameter's own value or on others.{note}"
    )
    what = "The spread of each parameter's effects against their mean size"
    yield Plot("morris", figure, what, caption)
