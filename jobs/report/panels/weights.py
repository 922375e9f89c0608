"""A map of the grid cells and rain gauges that made a catchment's weather."""

import numpy as np
import xarray as xr

from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Panels, Plot

_MOST_MAPS, _MOST_LABELS = 2, 12
_DOTS_ACROSS = 150  # points, shared among the cells of a row


def weight_maps(weights: xr.Dataset) -> Panels:
    """One for the gauges, and one for each layout of cells."""
    weights, sources = weights.load(), weights.attrs["sources"]
    is_gauge = weights["row"].values < 0
    if is_gauge.any() and weights["longitude"][is_gauge].notnull().all():
        yield _map(weights, weights.isel(point=is_gauge), "rain gauge", "Each rain gauge")
    drawn: list[list[float]] = []
    for source in np.unique(weights["source"].values[~is_gauge]):
        cells = weights.isel(point=weights["source"].values == source)
        if len(drawn) < _MOST_MAPS and (values := cells["weight"].values.tolist()) not in drawn:
            drawn.append(values)
            yield _map(weights, cells, "cell", f"The centre of each cell of {sources[source]}")


def _map(weights: xr.Dataset, points: xr.Dataset, noun: str, subject: str) -> Plot:
    figure, axes = drawing.new_plot("longitude, °E", "latitude, °N", drawing.HALF, 3.6)
    x, y, share = (points[name].values for name in ("longitude", "latitude", "weight"))
    near = x[0]
    if "outline_longitude" in weights:
        outline = weights["outline_longitude"].values, weights["outline_latitude"].values
        axes.plot(*outline, color=drawing.BLACK, linewidth=1)
        near = outline[0][0]
    x = x - 360 * np.round((x - near) / 360)  # a grid may count from 0, and the boundary from -180
    width = min(_DOTS_ACROSS / np.sqrt(len(share)) / 1.5, 22)
    axes.scatter(x, y, width**2 * share / share.max(), drawing.BLUE, alpha=0.6, linewidths=0)
    axes.plot(x[share == 0], y[share == 0], "x", color=drawing.GREY)
    if len(share) <= _MOST_LABELS:
        for place, part in zip(zip(x, y, strict=True), share, strict=True):
            text = "<1%" if 0 < part < 0.005 else f"{part:.0%}"
            offset = 0, 2 + width * np.sqrt(part / share.max()) / 2
            axes.annotate(text, place, offset, textcoords="offset points", ha="center", fontsize=9)
    axes.margins(0.15)
    axes.locator_params(nbins=4)
    axes.set_aspect(1 / np.cos(np.radians(min(abs(y.mean()), 80))), adjustable="datalim")
    caption = f"{subject}, with a dot whose area is in proportion to its weight."
    if "outline_longitude" in weights:
        caption += " The line is the catchment's boundary."
    if len(share) <= _MOST_LABELS and (points["row"].values < 0).all():
        names = [weights.attrs["sources"][source] for source in points["source"].values]
        parts = (f"{name} {part:.0%}" for name, part in zip(names, share, strict=True))
        caption += f" The weights are: {', '.join(parts)}."
    return Plot("weights", figure, f"Map of the weight of each {noun}", caption)
