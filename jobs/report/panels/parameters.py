"""Members' parameters: those of one, those of the failed, and the scores that they give."""

from collections.abc import Iterator, Sequence

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.core.answer import flag_names, parameter_text
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing import scatter
from gilgai.jobs.report.drawing.thinning import some_members
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table
from gilgai.kernels.contract import STATUS

_MOST_DOTS, _MOST_FAILED, _MOST_LISTED = 3000, 10, 6
_HIDDEN_SHARE = 0.05  # at least; the worst scores are so far out that they flatten the rest


def parameter_table(title: str, member: xr.Dataset) -> Table:
    rows = [
        [str(path), parameter_text(data), "" if data.units == "1" else data.units, data.long_name]
        for path, data in member.filter_by_attrs(role="parameter").items()
    ]
    return Table(title, ["parameter", "value", "units", "meaning"], rows)


def parameters_in_a_cell(member: xr.Dataset, paths: Sequence[str]) -> str:
    listed = (f"{path} = {parameter_text(member[path])}" for path in paths[:_MOST_LISTED])
    return ", ".join(listed) or "-"


def failed_members(site: SiteResults) -> Iterator[Table]:
    results = site.baseline
    status = results["status"].values
    codes, counts = np.unique(status[status != STATUS.done], return_counts=True)
    if not codes.size:
        return
    reasons = {code: name.replace("_", " ") for code, name in flag_names(results["status"]).items()}
    rows = []
    for code in codes:  # every reason gets its share of the rows
        for index in np.flatnonzero(status == code)[: _MOST_FAILED // len(codes)]:
            member = results.isel(member=index)
            days = float(member.get("failure_time", np.nan))
            when = "-" if np.isnan(days) else f"{days:,.2f}"
            values = parameters_in_a_cell(member, scatter.parameter_paths(results))
            rows.append([str(int(member["member"])), reasons[code], when, values])
    tally = (f"{count:,} {reasons[code]}" for code, count in zip(codes, counts, strict=True))
    caption = f"{counts.sum():,} of {len(status):,} members failed: {', '.join(tally)}. "
    caption += "They are left out of the figures, which may narrow the spread."
    if len(rows) < counts.sum():
        caption += f" Only {len(rows)} are listed."
    header = ["member", "reason", "days into run", "parameters"]
    yield Table("Failed members", header, rows, caption)


def best_member(results: xr.Dataset, score: str) -> xr.Dataset:
    return results.isel(member=int(np.argmin(SCORES[score].loss(results[score].values))))


def is_scored(results: xr.Dataset, score: str) -> bool:
    """Whether members have this score, and any of them a value for it."""
    if score not in results or results[score].dims != ("member",):
        return False
    return bool(np.isfinite(results[score].values).any())


def plot_scores(results: xr.Dataset, score: str) -> Figure:
    """A score against each parameter that varies, with the best of all members marked."""
    best = best_member(results, score)
    sample = scatter.with_parameters_loaded(some_members(results, _MOST_DOTS))
    paths = scatter.varied_parameters(sample) or scatter.parameter_paths(sample)
    paths, scores = paths[: scatter.MOST_PARAMETERS], sample[score].values
    loss = SCORES[score].loss(scores)
    shown = np.isfinite(loss)
    if shown.sum() >= 100:
        worst, median = np.quantile(loss[shown], [1 - _HIDDEN_SHARE, 0.5])
        shown &= loss <= min(worst, 2 * median)
    figure, grid = scatter.parameter_axes(sample, paths, drawing.labelled(score, results[score]))
    size = drawing.dot_size(len(scores))
    for axes, path in zip(grid, paths, strict=True):
        x = scatter.places(sample[path])
        axes.plot(x[shown], scores[shown], ".", ms=size, mew=0, c=drawing.BLUE)
        place = scatter.places(sample[path], float(best[path]))
        axes.plot(place, float(best[score]), "D", color=drawing.RED, mec="white")
    return figure


def scores(site: SiteResults) -> Iterator[Plot | Table]:
    results, paths = site.baseline, scatter.parameter_paths(site.results)
    wanted = dict.fromkeys(["kge", *site.recipe.settings.get("scores", ())])
    names = [name for name in wanted if is_scored(results, name)]
    if not (names and paths):
        return
    title = f"Parameters of the best member by {names[0]}"
    yield parameter_table(title, best_member(results, names[0]))
    for name in names:
        what = f"Each member's {results[name].attrs['long_name']} against its parameters"
        caption = f"{what}. The diamond is the best of all {site.members:,}."
        if site.members > _MOST_DOTS:
            caption += f" The dots are {_MOST_DOTS:,} members drawn at random."
        if site.members >= 100:
            caption += " The worst scores are left out, so that the rest can be told apart."
        if len(paths) > scatter.MOST_PARAMETERS:
            caption += f" At most {scatter.MOST_PARAMETERS} parameters are drawn."
        yield Plot(name, plot_scores(results, name), what, caption)
