"""The report of a `floods` study."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from gilgai.ensemble.core.answer import percent
from gilgai.ensemble.studies.floods.answer import duration_text, probability_text
from gilgai.ensemble.studies.floods.at_site import DISTRIBUTIONS
from gilgai.ensemble.studies.floods.frequency import YEARS_FOR_EACH, exceedances
from gilgai.ensemble.studies.floods.gauge import has_gauge_curves, stored_comparison
from gilgai.ensemble.studies.floods.maxima import BURST_SHARE, WETNESS_EDGES
from gilgai.ensemble.studies.floods.parting import comparison_text
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import evenly_chosen, some_members
from gilgai.jobs.report.kinds._inflows import basis
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table, counted, rounded

_MOST_DURATIONS, _MOST_STORMS, _MOST_YEARS = 4, 400, 200_000
_FIT_COLOURS = (drawing.RED, drawing.GREEN)


def summary(site: SiteResults) -> str:
    results = site.results.isel(scenario=0, duration=int(np.argmin(site.study.durations)))
    curve = results["flood_frequency"].dropna("return_period")
    years = counted(int(results["distinct_years"]), "year")
    if not curve.size:
        return (
            f"{years} cannot support those return periods: each needs "
            f"{YEARS_FOR_EACH} times its own."
        )
    periods = curve["return_period"].values
    chosen = sorted({periods[np.argmin(abs(np.log(periods / 100)))], periods[-1]})
    clauses = []
    for period in chosen:
        own = results.sel(return_period=period)
        clause = f"{rounded(own['flood_frequency'])} m³/s once in {period:,.10g} years"
        low, high = own["flood_frequency_band"].values
        clause += f" (range {rounded(low)} to {rounded(high)})" if np.isfinite(low) else ""
        clauses.append(clause)
    text = f"On average, the mean inflow over {duration_text(results['duration'].item())} exceeds "
    text += f"{', and '.join(clauses)}."
    if site.study.is_routed:
        text += f" Once in {period:,.10g} years the spillway passes "
        text += (
            f"{rounded(own['outflow_frequency'])} m³/s, at a level of "
            f"{float(own['level_frequency']):.2f} m."
        )
    return "\n".join([text, *_verdict_sentence(site), basis(site)])


def _verdict_sentence(site: SiteResults) -> Iterator[str]:
    floods = site.results.isel(duration=int(np.argmin(site.study.durations)))
    if site.study.is_modelled and has_gauge_curves(floods):
        name = f"floods over {duration_text(floods['duration'].item())}"
        if text := comparison_text(stored_comparison(floods), name):
            yield f"The {text}."


def _curve_axes(figure: Figure, title: str, results: xr.Dataset, name: str, named: int) -> Axes:
    """The baseline's curve with its bands, and the curves of the scenarios that have names."""
    axes = drawing.add_axes(figure, "return period, years", title)
    drawing.use_log_scale(axes, "x")
    periods, curves = results["return_period"].values, results[f"{name}_frequency"][:named]
    error, band = (results[f"{name}_frequency_{end}"].values[0] for end in ("error", "band"))
    for curve, colour in zip(curves, drawing.COLOURS, strict=False):
        axes.plot(
            periods, curve, color=colour, label=curve["scenario"].item() if named > 1 else "run"
        )
    axes.errorbar(periods, curves[0], 2 * error, fmt=".", color=drawing.BLUE, capsize=2, lw=0.8)
    if np.isfinite(band).any():
        axes.fill_between(
            periods, *band, color=drawing.SKY, alpha=0.35, lw=0, label="5-95% of sets"
        )
    return axes


def plot_flood_frequency(results: xr.Dataset, scenarios: int = 1) -> Figure:
    """Of one catchment and duration, beside the gauged maxima, for the first few scenarios."""
    figure = drawing.new_figure(height=3.5)
    title = f"mean inflow over {duration_text(results['duration'].item())}, m³/s"
    axes = _curve_axes(figure, title, results, "flood", scenarios)
    if count := int(results["gauged_maximum"].count()):
        periods = 1 / exceedances(count)
        axes.plot(
            periods, results["gauged_maximum"][:count], "o", ms=3.5, c=drawing.BLACK, label="gauged"
        )
        for index, edge in enumerate(results["gauged_maximum_band"].values[:, :count]):
            label = f"5-95% of {count}-year records" * bool(index and np.isfinite(edge).any())
            axes.plot(periods, edge, ":", color=drawing.GREY, label=label)
    axes.set(xlim=(1, None), ylim=(0, None))
    drawing.add_legend(axes, 5)
    return figure


def plot_against_gauge(results: xr.Dataset, label: str = "simulated") -> Figure:
    """The baseline's curve among the gauge's fitted ones, for one catchment and duration."""
    figure = drawing.new_figure(height=3.8)
    title = f"mean inflow over {duration_text(results['duration'].item())}, m³/s"
    axes = drawing.add_axes(
        figure, "return period in years, and annual exceedance probability", title
    )
    drawing.use_log_scale(axes, "x")
    drawing.use_log_scale(axes, "y")
    periods, run = results["return_period"].values, results["flood_frequency"].values[0]
    axes.plot(periods, run, ".-", color=drawing.BLUE, lw=2, label=label, zorder=3)
    for name, colour in zip(results["distribution"].values, _FIT_COLOURS, strict=True):
        fit = results.sel(distribution=name)
        curve, band = fit["gauged_frequency"].values, fit["gauged_frequency_band"].values
        curve = np.where(curve > 0, curve, np.nan)  # a dry year has no place on this scale
        axes.plot(periods, curve, ".--", color=colour, label=DISTRIBUTIONS[name].title)
        axes.fill_between(periods, *band, color=colour, alpha=0.15, lw=0)
        axes.vlines(periods, *band, color=colour, alpha=0.3, lw=1)
    gauged = results["gauged_maximum"].dropna("rank").values
    axes.plot(1 / exceedances(len(gauged)), gauged, "o", ms=3.5, c=drawing.BLACK, label="gauged")
    # Neither dry years nor a band far beyond the record may squeeze the curves together.
    floods = gauged[: int(results["gauged_flood_years"])]
    shown = np.concatenate([run, results["gauged_frequency"].values.ravel(), floods])
    axes.set(xlim=(1, None), ylim=(shown[shown > 0].min() / 1.3, 2 * np.nanmax(shown)))
    axes.xaxis.set_major_formatter(lambda period, _: f"{period:,.10g}\n{probability_text(period)}")
    drawing.add_legend(axes)
    return figure


def against_gauge(site: SiteResults) -> Iterator[Plot]:
    for index in evenly_chosen(site.results.sizes["duration"], _MOST_DURATIONS):
        floods = site.results.isel(duration=index)
        if not has_gauge_curves(floods):
            continue
        duration = duration_text(floods["duration"].item())
        what = f"The gauge's own frequency analysis of floods over {duration}"
        caption = f"{what}. Each distribution is fitted by L-moments, and shaded from 5% to 95%."
        figure = plot_against_gauge(floods, "simulated" if site.study.is_modelled else "ranked")
        yield Plot(f"gauged_frequency_{duration.replace(' ', '_')}", figure, what, caption)


def plot_routed(results: xr.Dataset, name: str, scenarios: int = 1) -> Figure:
    """The frequency of the `outflow` or of the `level`."""
    figure = drawing.new_figure(drawing.HALF)
    title = {"outflow": "peak outflow, m³/s", "level": "highest level, m"}[name]
    drawing.add_legend(_curve_axes(figure, title, results, name, scenarios), 2)
    return figure


def frequencies(site: SiteResults) -> Iterator[Plot]:
    results, named = site.results, 1 + len(site.study.scenarios)
    if results["flood_frequency"].isnull().all():
        return
    for index in evenly_chosen(results.sizes["duration"], _MOST_DURATIONS):
        own = results.isel(duration=index)
        what = f"Frequency of the annual maximum over {duration_text(own['duration'].item())}"
        caption = f"{what}. Bars are twice the Monte Carlo error."
        if own["flood_frequency_band"].notnull().any():
            caption += " The band spans the sets of generator and runoff parameters, as far as"
            caption += " each set's own years support."
        key = f"flood_frequency_{duration_text(own['duration'].item()).replace(' ', '_')}"
        yield Plot(key, plot_flood_frequency(own, named), what, caption)
    for name in ("outflow", "level") if site.study.is_routed else ():
        what = f"Frequency of the reservoir's annual maximum {name}"
        yield Plot(f"{name}_frequency", plot_routed(results, name, named), what, f"{what}.")


def plot_storms(results: xr.Dataset, rain: str) -> Figure:
    """The greatest floods of one catchment, scenario and duration, by their rain and wetness."""
    members = max(_MOST_YEARS // results.sizes["year"], 1)
    names = ("annual_maximum", rain, "storage_before_storm")
    peak, depth, stored = (some_members(results[name], members).values.ravel() for name in names)
    known = np.flatnonzero(np.isfinite(peak + depth + stored))
    chosen = known[np.argsort(peak[known])][-min(_MOST_STORMS, max(len(known) // 10, 30)) :]
    figure = drawing.new_figure(drawing.HALF, 3.2)
    title = f"{'1-day' if 'one' in rain else '3-day'} rain, mm"
    axes = drawing.add_axes(figure, "water in the catchment before, mm", title)
    points = axes.scatter(stored[chosen], depth[chosen], 9, peak[chosen], cmap="viridis_r")
    figure.colorbar(points, label="flood, m³/s")
    return figure


def storms(site: SiteResults) -> Iterator[Plot | Table]:
    if "storm_share" not in site.results:
        return
    own = site.results.isel(scenario=0, duration=int(np.argmin(site.study.durations)))
    shares = own["storm_share"].load().dropna("rarity")
    if not shares.size:
        return
    yield Table(
        "The storms behind the floods",
        [
            "storm",
            "catchment",
            *("all years" if r == 1 else f"beyond 1 in {r:g}" for r in shares["rarity"].values),
        ],
        [
            [
                str(kind),
                str(wetness),
                *map(percent, shares.sel(storm_type=kind, wetness=wetness).values),
            ]
            for kind in shares["storm_type"].values
            for wetness in shares["wetness"].values
        ],
        f"Shares of the annual maxima. A burst has {BURST_SHARE:.0%} or more "
        "of its three days' rain "
        f"on one day. A catchment is dry if Jones's index of the 28 days before is under "
        f"{WETNESS_EDGES[0]:.0f} mm, and wet if it is over {WETNESS_EDGES[1]:.0f} mm.",
    )
    for rain in ("storm_one_day_rain", "storm_three_day_rain"):
        what = (
            f"The greatest floods, by {'1-day' if 'one' in rain else '3-day'} "
            "rain and prior wetness"
        )
        yield Plot(rain, plot_storms(own, rain), what, f"{what}.")
