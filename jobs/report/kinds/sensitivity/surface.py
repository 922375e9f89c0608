"""The contours of a response surface."""

from collections.abc import Iterator

import numpy as np
from matplotlib import colormaps
from matplotlib.ticker import LogLocator

from gilgai.ensemble.core import answer
from gilgai.ensemble.studies.sensitivity.answer import marked_cells
from gilgai.ensemble.studies.sensitivity.surface import AXES
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels.base import Plot, SiteResults

_BANDS = 10
_MARKS = {"best": "D", "least": "v", "greatest": "^"}


def contours(site: SiteResults) -> Iterator[Plot]:
    if site.study.method != "surface" or not (cells := marked_cells(site.study, site.results)):
        return
    surface, study = site.results["response_surface"], site.study
    x, y = (surface[dim] for dim in AXES)
    values = np.ma.masked_invalid(surface.values.T)
    figure = drawing.new_figure(height=4.6)
    axes = drawing.add_axes(figure, *(drawing.labelled(a.attrs["parameter"], a) for a in (x, y)))
    axes.grid(visible=False)
    # Bands of equal area, as a few poor cells would otherwise take all the colours.
    levels = np.unique(np.quantile(values.compressed(), np.linspace(0, 1, _BANDS + 1)))
    caption = f"The {surface.attrs['long_name']}, with "
    caption += f"{', '.join(study.reoptimise)} fitted in each cell and " * bool(study.reoptimise)
    caption += "the rest held fixed."
    label = drawing.labelled(study.objective_name, surface)
    by_name = any(map(answer.flag_names, (x, y)))
    if len(levels) > 2 and min(values.shape) > 2 and not by_name:
        colours = colormaps["viridis"](np.linspace(0, 1, len(levels) - 1))
        bands = axes.contourf(x, y, values, levels, colors=colours)
        axes.contour(x, y, values, levels[1:-1], colors="white", linewidths=0.5, linestyles="-")
        bar = figure.colorbar(bands, label=label)
        bar.set_ticks(levels.tolist(), labels=[answer.as_text(level) for level in levels])
        caption += " Each band of colour holds about as many cells."
    else:
        figure.colorbar(axes.pcolormesh(x, y, values, shading="nearest"), label=label)
    for which, axis, own in (("x", axes.xaxis, x), ("y", axes.yaxis, y)):
        if names := answer.flag_names(own):
            axis.set_ticks(own.values, [names[int(value)] for value in own.values])
        elif own.attrs["scale"] == "log":
            drawing.use_log_scale(axes, which)
            if own.values[-1] < 1000 * own.values[0]:
                axis.set_major_locator(LogLocator(subs=(1, 2, 5)))
    for name, cell in cells.items():
        place = (float(cell[dim]) for dim in AXES)
        axes.plot(*place, _MARKS[name], c=drawing.RED, mec="white", ms=8, label=name, clip_on=False)
    drawing.add_legend(axes)
    caption += " Blank cells have no result." * bool(np.ma.is_masked(values))
    yield Plot(
        "surface", figure, f"Contours of {study.objective_name} over two parameters", caption
    )
