"""The report of a `sweep` study."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.running.scoring import SCORES
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.scatter import (
    MOST_PARAMETERS,
    parameter_axes,
    places,
    varied_parameters,
    with_parameters_loaded,
)
from gilgai.jobs.report.drawing.thinning import some_members
from gilgai.jobs.report.kinds import simulate
from gilgai.jobs.report.kinds.calibrate import parameter_table
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table

_MOST_DOTS = 3000
_HIDDEN_SHARE = 0.05  # at least; the worst scores are so far out that they flatten the rest

summary = simulate.summary


def _best(results: xr.Dataset, score: str) -> xr.Dataset:
    return results.isel(member=int(np.argmin(SCORES[score].loss(results[score].values))))


def plot_scores(results: xr.Dataset, score: str) -> Figure:
    """A score against each parameter that varies, with the best of all members marked."""
    best, sample = _best(results, score), with_parameters_loaded(some_members(results, _MOST_DOTS))
    every = [*map(str, sample.filter_by_attrs(role="parameter"))]
    varied, scores = varied_parameters(sample) or every[:MOST_PARAMETERS], sample[score].values
    loss = SCORES[score].loss(scores)
    shown = np.isfinite(loss)
    if shown.sum() >= 100:
        worst, median = np.quantile(loss[shown], [1 - _HIDDEN_SHARE, 0.5])
        shown &= loss <= min(worst, 2 * median)
    figure, grid = parameter_axes(sample, varied, drawing.labelled(score, results[score]))
    size = drawing.dot_size(len(scores))
    for axes, path in zip(grid, varied, strict=True):
        axes.plot(places(sample[path])[shown], scores[shown], ".", ms=size, mew=0, c=drawing.BLUE)
        place = places(sample[path], float(best[path]))
        axes.plot(place, float(best[score]), "D", color=drawing.RED, mec="white")
    return figure


def scores(site: SiteResults) -> Iterator[Plot | Table]:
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
        if len(results.filter_by_attrs(role="parameter")) > MOST_PARAMETERS:
            caption += f" At most {MOST_PARAMETERS} parameters are drawn."
        yield Plot(name, plot_scores(results, name), what, caption)
