"""The report of a `sweep` study."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gilgai.ensemble.scoring import SCORES
from gilgai.jobs.report import drawing
from gilgai.jobs.report.kinds import simulate
from gilgai.jobs.report.kinds.calibrate import parameter_table
from gilgai.jobs.report.panels import Plot, Site, Table
from gilgai.jobs.report.thinning import some_members

_MOST_DOTS, _MOST_PARAMETERS = 3000, 24
_HIDDEN_SHARE = 0.05  # at least; the worst scores are so far out that they flatten the rest

summary = simulate.summary


def _best(results: xr.Dataset, score: str) -> xr.Dataset:
    return results.isel(member=int(np.argmin(SCORES[score].loss(results[score].values))))


def plot_scores(results: xr.Dataset, score: str) -> Figure:
    """A score against each parameter that varies, with the best of all members marked."""
    best, sample = _best(results, score), some_members(results, _MOST_DOTS)
    values = {p: data.values for p, data in sample.filter_by_attrs(role="parameter").items()}
    varied = [path for path in values if np.ptp(values[path]) > 0] or list(values)
    varied, scores = varied[:_MOST_PARAMETERS], sample[score].values
    loss = SCORES[score].loss(scores)
    shown = np.isfinite(loss)
    if shown.sum() >= 100:
        worst, median = np.quantile(loss[shown], [1 - _HIDDEN_SHARE, 0.5])
        shown &= loss <= min(worst, 2 * median)
    columns = 2 if len(varied) == 4 else min(len(varied), 3)
    rows = -(-len(varied) // columns)
    figure = drawing.new_figure(height=0.3 + 2.1 * rows)
    for index, path in enumerate(varied):
        y = "" if index % columns else drawing.labelled(score, results[score])
        x = drawing.labelled(str(path), results[path])
        axes = drawing.add_axes(figure, x, y, (rows, columns, index + 1))
        axes.xaxis.label.set_fontsize(9)
        axes.xaxis.set_major_locator(MaxNLocator(4))
        size = 2.5 if len(scores) > 300 else 6
        axes.plot(values[path][shown], scores[shown], ".", ms=size, mew=0, color=drawing.BLUE)
        axes.plot(float(best[path]), float(best[score]), "D", color=drawing.RED, mec="white")
        if 0 < 30 * values[path].min() < values[path].max() > 4 * np.median(values[path]):
            drawing.use_log_scale(axes, "x")
    return figure


def scores(site: Site) -> Iterator[Plot | Table]:
    results, members = site.results, site.results.sizes["member"]
    names = [
        name
        for name in dict.fromkeys(["kge", *site.study.scores])
        if name in results and np.isfinite(results[name].values).any()
    ]
    if names:
        title = f"Parameters of the best member by {names[0]}"
        yield parameter_table(title, _best(results, names[0]))
    for name in names:
        what = f"Each member's {results[name].attrs['long_name']} against its parameters"
        caption = f"{what}. The diamond is the best of all {members:,}."
        if members > _MOST_DOTS:
            caption += f" The dots are {_MOST_DOTS:,} members drawn at random."
        if members >= 100:
            caption += " The worst scores are left out, so that the rest can be told apart."
        if len(results.filter_by_attrs(role="parameter")) > _MOST_PARAMETERS:
            caption += f" At most {_MOST_PARAMETERS} parameters are drawn."
        yield Plot(plot_scores(results, name), what, caption)
