"""The report of a `calibrate` study."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing import thinning
from gilgai.jobs.report.kinds.calibrate import search
from gilgai.jobs.report.kinds.calibrate.comparison import compare_calibrations
from gilgai.jobs.report.panels.base import Plot, Report, SiteResults, Table, rounded
from gilgai.jobs.report.panels.parameters import parameter_table
from gilgai.jobs.report.panels.recorded import at_flow_step
from gilgai.jobs.report.panels.series import close_up_steps, date_range, middling_stretch

_PERIODS = {1: ("fitting", "#e3eef7"), 2: ("validation", "#fdf0d5")}  # by `scored_in`
_FLOWS = {
    "observed_flow": ("observed", drawing.BLACK),
    "best_runoff": ("simulated", drawing.RED),
}


def summary(site: SiteResults) -> str:
    best = site.results.isel(member=0)
    name = site.keys.needed_scores[0]
    if np.isnan(best[name]):
        return f"No parameters of the {site.model_name} model could be fitted."
    if np.isnan(best["kge"]):
        score = f"{best[name].attrs['long_name']} is {rounded(best[name])}"
        return f"The {site.model_name} model was fitted, and its {score}."
    text = (
        f"The {site.model_name} model fits observed flow with a Kling-Gupta efficiency of "
        f"{float(best['kge']):.2f} (1 is perfect) and a volume error of "
        f"{float(best['bias']):+z.1%}."
    )
    if "kge" not in site.keys.needed_scores:
        text += f" It was fitted by {' and '.join(site.keys.needed_scores)}."
    if "fold_kge" in best:
        held_out = f"{float(best['fold_kge'].mean(skipna=False)):.2f}"
        return f"{text} In {best.sizes['fold']} blocks held back in turn, it averages {held_out}."
    if "validation_kge" not in best:
        return f"{text} No period was held back to test it."
    return (
        f"{text} In the period held back from the fit, the efficiency and error are "
        f"{float(best['validation_kge']):.2f} and {float(best['validation_bias']):+z.1%}."
    )


def _flow_label(times: Any) -> str:
    step = thinning.step_of(times)
    return f"flow, mm per {thinning.duration(step) if step else 'step'}"


def plot_hydrograph(results: xr.Dataset, shade: bool = True) -> Figure:
    """Observed and simulated flow. `shade` marks the fitting and validation periods."""
    times = results["time"].values
    figure, axes = drawing.new_plot(y=_flow_label(times), height=2.7)
    x = drawing.time_positions(axes, thinning.block_means(results["best_runoff"])[0])
    for name, (label, colour) in _FLOWS.items():
        axes.plot(x, thinning.block_means(results[name])[1], c=colour, lw=0.9, label=label)
    use = results["scored_in"].values[:: thinning.block_length(times)]
    for flag, (label, colour) in _PERIODS.items():
        if shade and (use == flag).any():
            across = axes.get_xaxis_transform()
            axes.fill_between(
                x, 0, 1, where=use == flag, transform=across, color=colour, label=label, zorder=0
            )
    axes.margins(x=0)
    axes.set_ylim(bottom=0)
    drawing.add_legend(axes)
    return figure


def plot_flow_duration(results: xr.Dataset) -> Figure:
    """Flow duration curves, over the steps that have both an observed and a simulated flow."""
    y = _flow_label(results["time"].values)
    figure, axes = drawing.new_plot("time that the flow is exceeded, %", y, drawing.HALF)
    flows = np.array([results[name].values for name in _FLOWS])
    flows = flows[:, np.isfinite(flows).all(axis=0)]
    exceeded = np.linspace(0, 100, 501)
    if flows.size:
        curves = np.percentile(flows, 100 - exceeded, axis=1).T
        for curve, (label, colour), style in zip(curves, _FLOWS.values(), ("-", "--"), strict=True):
            axes.plot(exceeded, np.where(curve > 0, curve, np.nan), style, c=colour, label=label)
        if (top := curves.max()) > 0:
            drawing.use_log_scale(axes, "y")
            axes.set_ylim(bottom=max(axes.get_ylim()[0], top * 1e-6))
    axes.set_xlim(-1, 101)
    drawing.add_legend(axes)
    return figure


def parameters(site: SiteResults) -> Iterator[Table]:
    yield parameter_table("Best parameters", site.results.isel(member=0))


def fit(site: SiteResults) -> Iterator[Plot]:
    series = site.results[[*_FLOWS, "scored_in"]].load()
    if not all(np.isfinite(series[name].values).any() for name in _FLOWS):
        return
    known = np.flatnonzero(series["best_runoff"].notnull() | series["observed_flow"].notnull())
    series = series.isel(time=slice(known[0], known[-1] + 1))  # the axis spans every catchment's
    flows = {name: at_flow_step(series[name], site) for name in _FLOWS}
    series = xr.Dataset(flows | {"scored_in": at_flow_step(series["scored_in"], site, np.min)})
    times, use = series["time"].values, series["scored_in"].values
    what = "Observed and simulated flow through the whole record"
    caption = f"{what}.{thinning.averaging_note(times)} Unshaded time is not scored."
    yield Plot("hydrograph", plot_hydrograph(series), what, caption)

    scored = np.where(use == use.max(), series["observed_flow"], np.nan)
    steps = middling_stretch(scored, close_up_steps(times))
    what = f"Observed and simulated flow at every step from {date_range(times[steps])}"
    caption = f"{what}, a stretch of middling flow in the {_PERIODS[use.max()][0]} period."
    if len(times[steps]) < len(times):
        figure = plot_hydrograph(series.isel(time=steps), shade=False)
        yield Plot("hydrograph_detail", figure, what, caption)

    for flag, (period, _) in _PERIODS.items():
        if (use == flag).any():
            what = f"Flow duration curves in the {period} period"
            figure = plot_flow_duration(series.isel(time=use == flag))
            caption = f"{what}. Zero flows are not drawn."
            yield Plot(f"flow_duration_{period}", figure, what, caption)


REPORT = Report(summary, [parameters, fit, *search.PANELS], comparison=compare_calibrations)
