"""The report of a `regionalise` study."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import LogLocator

from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Panels, Plot, Report, SiteResults

_COLUMNS, _MOST_PARAMETERS = 3, 11
_LEAST_EFFICIENCY = -1.0
_PREFIXES = ("fitted", "leave_one_out")


def summary(site: SiteResults) -> str:
    fitted, unseen = (float(site.results[f"{prefix}_kge"]) for prefix in _PREFIXES)
    if np.isnan(unseen):
        text = f"The {site.model_name} model's parameters are predicted from its attributes"
        return f"{text}, by extrapolation." if site.results["extrapolated"] else f"{text}."
    return (
        "Parameters predicted from the other catchments give a Kling-Gupta efficiency of "
        f"{unseen:.2f}, against {fitted:.2f} with its own."
    )


def _against(axes: Axes, title: str, pair: Any, is_log: bool = False) -> None:
    fitted, predicted = pair
    axes.set_title(title, fontsize=9, parse_math=False)
    axes.scatter(fitted, predicted, s=16 if len(fitted) < 100 else 6, c=drawing.BLUE, alpha=0.7)
    both = np.r_[fitted, predicted]
    if (both := both[np.isfinite(both)]).size:
        ends = [both.min(), both.max()]
        axes.plot(ends, ends, color=drawing.GREY, linewidth=0.8, zorder=1)
        if is_log and ends[1] > 10 * ends[0]:
            drawing.use_log_scale(axes, "xy")
            steps = (1,) if ends[1] > 300 * ends[0] else (1, 3)
            for axis in (axes.xaxis, axes.yaxis):
                axis.set_major_locator(LogLocator(subs=steps))


def predictions(results: xr.Dataset) -> Panels:
    paths = results["parameter"].values[:_MOST_PARAMETERS]
    figure, grid = drawing.new_grid(len(paths) + 1, _COLUMNS, 2.4, 0, "calibrated", "predicted")
    pairs = [[results[f"{p}_{name}"].values for p in _PREFIXES] for name in (*paths, "kge")]
    for axes, path, pair, scale in zip(grid, paths, pairs, results["scale"].values, strict=False):
        _against(axes, drawing.labelled(path, results[path]), pair, scale == "log")
    _against(grid[-1], "KGE of the flows", np.maximum(pairs[-1], _LEAST_EFFICIENCY))
    what = "Each catchment's parameters as predicted from the others, against its calibrated ones"
    caption = f"{what}, and the KGE that they give (drawn at {_LEAST_EFFICIENCY:g} if lower)."
    caption += " A perfect prediction lies on the line."
    if results.sizes["parameter"] > _MOST_PARAMETERS:
        caption += f" Only the first {_MOST_PARAMETERS} parameters are drawn."
    yield Plot("predictions", figure, what, caption)


REPORT = Report(summary, overall=[predictions])
