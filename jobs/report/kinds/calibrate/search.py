"""How a calibration's search went, and what it found besides one best member."""

import itertools
from collections.abc import Iterator

import numpy as np
import xarray as xr

from gilgai.ensemble.core.answer import as_text, parameter_text
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels.base import Panels, Plot, SiteResults, Table

_MOST_ROWS, _MOST_PAIRS = 40, 6


def _has_history(results: xr.Dataset) -> bool:
    return "history_loss" in results and bool(np.isfinite(results["history_loss"]).any())


def convergence(site: SiteResults) -> Iterator[Plot]:
    if not _has_history(results := site.results):
        return
    figure, axes = drawing.new_plot("members run", "least loss so far", width=drawing.HALF)
    runs, losses = results["history_runs"].values, results["history_loss"].values
    losses = np.where(np.isfinite(losses), losses, np.nan)
    axes.plot(runs.T, losses.T, color=drawing.BLUE, linewidth=1, alpha=0.8)
    if np.nanmax(losses) > 20 * np.nanmin(losses) > 0:
        drawing.use_log_scale(axes, "y")
    axes.set_xlim(left=0)
    axes.locator_params("x", nbins=5)
    what = f"Progress of the search, in {site.keys.objectives[0]}"
    caption = f"{what}. A loss is 0 for a perfect fit. Each line is one restart."
    yield Plot("convergence", figure, what, caption)


def restarts(site: SiteResults) -> Iterator[Plot]:
    if not _has_history(results := site.results) or results.sizes["restart"] == 1:
        return
    paths, losses = results["parameter"].values, results["restart_loss"].values
    height = max(3.0, 1 + 0.22 * len(paths))
    figure, axes = drawing.new_plot("place in the range", "", drawing.HALF, height)
    positions, rows = results["restart_position"].values, np.arange(len(paths))
    axes.plot(positions.T, rows, "o-", color=drawing.SKY, linewidth=0.6, ms=4)
    axes.plot(positions[np.argmin(losses)], rows, "D", color=drawing.RED, ms=4, label="best")
    axes.set_yticks(rows, paths, size=8, parse_math=False)
    axes.set(xlim=(-0.03, 1.03), ylim=(len(paths) - 0.5, -0.5))
    drawing.add_legend(axes)
    what = "The best parameters of each restart"
    yield Plot("restarts", figure, what, f"{what}. They coincide if it is unique.")


def front(site: SiteResults) -> Iterator[Plot]:
    if "on_front" not in site.results:
        return
    pairs = itertools.combinations(site.keys.needed_scores, 2)
    for pair in itertools.islice(pairs, _MOST_PAIRS):
        across, up = (drawing.labelled(name, site.results[name]) for name in pair)
        figure, axes = drawing.new_plot(across, up, drawing.HALF)
        x, y, on = (site.results[name].values for name in (*pair, "on_front"))
        axes.plot(x[on == 1], y[on == 1], "o", color=drawing.BLUE, ms=3.5, label="Pareto front")
        axes.plot(x[0], y[0], "D", color=drawing.RED, mec="white", ms=7, label="compromise")
        drawing.add_legend(axes)
        what = f"The Pareto front of {pair[0]} and {pair[1]}"
        caption = f"{what}: members that no other beats in every objective."
        yield Plot(f"front_{pair[0]}_{pair[1]}", figure, what, caption)


def parts(site: SiteResults) -> Iterator[Table]:
    """The scores of each fold or storm."""
    results, names = site.results, site.keys.score_names
    if "fold" in results.dims:
        scores = np.transpose([results[f"fold_{name}"].values for name in names])
        rows = [[str(fold), *map(as_text, row)] for fold, row in enumerate(scores[:_MOST_ROWS])]
        yield Table("Scores in each block that was held out", ["fold", *names], rows)
    if "storm" in results.dims:
        rows = []
        for index, storm in enumerate(site.keys.storms[:_MOST_ROWS]):
            scored, use = results.isel(storm=index), "held out" if storm.validation else "fitted"
            grade = parameter_text(scored["storm_grade"]).replace("_", " ")
            cells = [as_text(scored[f"storm_{name}"]) for name in names]
            rows.append([str(storm.period[0]), use, grade, *cells])
        yield Table("Scores in each storm", ["from", "use", "grade", *names], rows)


def states(site: SiteResults) -> Iterator[Plot]:
    for state in site.keys.observed_states:
        observed, name = site.results[f"observed_{state}"], state.replace("_", " ")
        figure, axes = drawing.new_plot(y=f"{name}, {observed.units}", height=2.7)
        x = drawing.time_positions(axes, site.results["time"].values)
        axes.plot(x, observed, ".", color=drawing.BLACK, ms=2.5, label="observed")
        axes.plot(x, site.results[f"best_{state}"], c=drawing.RED, lw=0.9, label="simulated")
        axes.yaxis.set_inverted(state == "water_table_depth")
        drawing.add_legend(axes)
        what = f"Observed and simulated {name}"
        yield Plot(state, figure, what, f"{what}.")


PANELS: list[Panels] = [states, convergence, restarts, front, parts]
