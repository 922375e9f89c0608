"""The contours of a response surface."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import LogLocator

from gilgai.ensemble.core.answer import as_text, flag_names
from gilgai.ensemble.studies.sensitivity.answer import marked_cells
from gilgai.ensemble.studies.sensitivity.surface import AXES
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels.base import Plot, SiteResults

_BANDS = 10
_MARKS = {"best": "D", "least": "v", "greatest": "^"}


def contours(site: SiteResults) -> Iterator[Plot]:
    if site.keys.method != "surface" or not (cells := marked_cells(site.keys, site.results)):
        return
    surface, keys = site.results["response_surface"], site.keys
    x, y = (surface[dim] for dim in AXES)
    values = np.ma.masked_invalid(surface.values.T)
    across, up = (drawing.labelled(axis.attrs["parameter"], axis) for axis in (x, y))
    figure, axes = drawing.new_plot(across, up, height=4.6)
    axes.grid(visible=False)
    # Bands of equal area, as a few poor cells would otherwise take all the colours.
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, _BANDS + 1)))
    caption = f"The {surface.attrs['long_name']}, with "
    if keys.reoptimise:
        caption += f"{', '.join(keys.reoptimise)} fitted in each cell and "
    caption += "the rest held fixed."
    label = drawing.labelled(keys.objective_name, surface)
    by_name = any(map(flag_names, (x, y)))
    if len(levels) > 2 and min(values.shape) > 2 and not by_name:
        colours = colormaps["viridis"](np.linspace(0, 1, len(levels) - 1))
        bands = axes.contourf(x, y, values, levels, colors=colours)
        axes.contour(x, y, values, levels[1:-1], colors="white", linewidths=0.5, linestyles="-")
        bar = figure.colorbar(bands, label=label)
        bar.set_ticks(levels.tolist(), labels=[as_text(level) for level in levels])
        caption += " Each band of colour holds about as many cells."
    else:
        figure.colorbar(axes.pcolormesh(x, y, values, shading="nearest"), label=label)
    for which, axis, parameter in (("x", axes.xaxis, x), ("y", axes.yaxis, y)):
        if names := flag_names(parameter):
            axis.set_ticks(parameter.values, [names[int(value)] for value in parameter.values])
        elif parameter.attrs["scale"] == "log":
            drawing.use_log_scale(axes, which)
            if parameter.values[-1] < 1000 * parameter.values[0]:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for name, cell in cells.items():
        place = (float(cell[dim]) for dim in AXES)
        axes.plot(*place, _MARKS[name], c=drawing.RED, mec="white", ms=8, label=name, clip_on=False)
    drawing.add_legend(axes)
    if np.ma.is_masked(values):
        caption += " Blank cells have no result."
    what = f"Contours of {keys.objective_name} over two parameters"
    yield Plot("surface", figure, what, caption)
