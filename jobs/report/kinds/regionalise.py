"""The report of a `regionalise` study."""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator

from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels.base import Plot, SiteResults

_COLUMNS, _MOST_PARAMETERS = 3, 11
_LEAST_EFFICIENCY = -1.0


def summary(site: SiteResults) -> str:
    unseen, fitted = (float(site.results[f"{p}_kge"]) for p in ("leave_one_out", "fitted"))
    if np.isnan(unseen):
        beyond = ", by extrapolation" * int(site.results["extrapolated"])
        return (
            f"The {site.model_name} model's parameters are predicted from its attributes{beyond}."
        )
    return (
        "Parameters predicted from the other catchments give a Kling-Gupta efficiency of "
        f"{unseen:.2f}, against {fitted:.2f} with its own."
    )


def _against(axes: Axes, title: str, fitted: Any, predicted: Any, is_log: bool = False) -> None:
    axes.set_title(title, fontsize=9, parse_math=False)
    axes.scatter(fitted, predicted, s=16 if len(fitted) < 100 else 6, c=drawing.BLUE, alpha=0.7)
    both = np.r_[fitted, predicted]
    if (both := both[np.isfinite(both)]).size:
        ends = [both.min(), both.max()]
        axes.plot(ends, ends, color=drawing.GREY, linewidth=0.8, zorder=1)
        for which in "xy" if is_log and ends[1] > 10 * ends[0] else "":
            drawing.use_log_scale(axes, which)
            steps = (1,) if ends[1] > 300 * ends[0] else (1, 3)
            getattr(axes, f"{which}axis").set_major_locator(LogLocator(subs=steps))


def plot_predictions(results: xr.Dataset) -> Figure:
    paths = results["parameter"].values[:_MOST_PARAMETERS]
    rows = math.ceil((len(paths) + 1) / _COLUMNS)
    figure = drawing.new_figure(height=2.4 * rows)
    scales = dict(zip(paths, results["scale"].values, strict=False))
    for number, name in enumerate([*paths, "kge"]):
        y = "predicted" * (number % _COLUMNS == 0)
        axes = drawing.add_axes(figure, "calibrated", y, (rows, _COLUMNS, number + 1))
        pair = tuple(results[f"{p}_{name}"].values for p in ("fitted", "leave_one_out"))
        if name in scales:
            _against(
                axes, drawing.labelled(name, results[name]), pair[0], pair[1], scales[name] == "log"
            )
        else:
            fitted, unseen = np.maximum(pair, _LEAST_EFFICIENCY)
            _against(axes, "KGE of the flows", fitted, unseen)
    return figure


def predictions(results: xr.Dataset) -> Iterator[Plot]:
    what = "Each catchment's parameters as predicted from the others, against its calibrated ones"
    caption = f"{what}, and the KGE that they give (drawn at {_LEAST_EFFICIENCY:g} if lower)."
    caption += " A perfect prediction lies on the line."
    if results.sizes["parameter"] > _MOST_PARAMETERS:
        caption += f" Only the first {_MOST_PARAMETERS} parameters are drawn."
    yield Plot("predictions", plot_predictions(results), what, caption)
