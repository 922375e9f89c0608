"""A reservoir under other climates."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.generators.weather.scenarios import grid_name
from gilgai.ensemble.studies.reservoir_yield.labels import axis_text
from gilgai.jobs.report import drawing
from gilgai.jobs.report.kinds.yield_.curves import (
    SEARCHES,
    plot_lines,
    searches,
    sorted_quantiles,
    unmet_note,
)
from gilgai.jobs.report.panels.base import Plot, SiteResults


def scenarios(site: SiteResults) -> Iterator[Plot]:
    names = [*site.study.climates][: 1 + len(site.study.scenarios)][: len(drawing.COLOURS)]
    for name in searches(site.results) if len(names) > 1 else ():
        found = sorted_quantiles(site.results, name).isel(reliability=-1)
        if found.sizes[SEARCHES[name][1]] == 1:
            continue
        lines = {scenario: found.sel(scenario=scenario) for scenario in names}
        wanted = axis_text("reliability", float(found["reliability"]))
        what = f"The {SEARCHES[name][0].partition(',')[0]} at {wanted} reliability, by scenario"
        caption = f"{what}. Scenarios change the same weather, so their differences are not noise."
        caption += unmet_note(site.results, name)
        yield Plot(
            f"{name}_scenarios",
            plot_lines(lines, name, site.results.sizes["member"] > 1),
            what,
            caption,
        )


def plot_stress_map(values: xr.DataArray, rain: list[float], evaporation: list[float]) -> Figure:
    """`values` are by scenario, and in per cent."""
    grid = np.array([[values.sel(scenario=grid_name(r, e)) for r in rain] for e in evaporation])
    figure = drawing.new_figure(height=1.3 + 0.42 * len(evaporation))
    axes = drawing.add_axes(figure, "change in rain", "change in\nevaporation")
    is_change, known = values.attrs["is_change"], np.where(np.isfinite(grid), grid, np.nan)
    reach = np.fmax.reduce(abs(known if is_change else 100 - known), axis=None, initial=1e-9)
    low, high = (-reach, reach) if is_change else (100 - reach, 100 + reach)
    colours = "BrBG_r" if values.attrs.get("more_is_worse") else "BrBG"
    axes.imshow(known, colours, aspect="auto", origin="lower", vmin=low, vmax=high, alpha=0.7)
    for (row, column), value in np.ndenumerate(known):
        text = "-" if np.isnan(value) else f"{value:+.0f}%" if is_change else f"{value:.1f}%"
        axes.text(column, row, text, ha="center", va="center", fontsize=9 if len(rain) < 11 else 7)
    axes.set_xticks(range(len(rain)), [f"{100 * (r - 1):+.3g}%" for r in rain])
    axes.set_yticks(range(len(evaporation)), [f"{100 * (e - 1):+.3g}%" for e in evaporation])
    axes.grid(False)
    return figure


def stress_map(site: SiteResults) -> Iterator[Plot]:
    if not (test := site.study.stress_test):
        return
    results, maps = site.results, {}
    for name in searches(results):
        title, given = SEARCHES[name]
        median = (
            sorted_quantiles(results, name).isel({given: -1, "reliability": -1}).sel(quantile=0.5)
        )
        what = f"Change in the median {title.partition(',')[0]}, for {as_text(median[given])} "
        what += (
            f"{median[given].units} at "
            f"{axis_text('reliability', float(median['reliability']))} reliability"
        )
        with quietly():
            change = 100 * (median / float(median[0]) - 1)
        maps[what] = change.rename(name).assign_attrs(
            is_change=True, more_is_worse=name != "annual_yield"
        )
    if site.study.asks_behaviour:
        met = (
            results["annual_reliability_mean"]
            .load()
            .sortby(["storage_capacity", "demand"])[:, -1, -1]
        )
        what = (
            f"Years without failure, for {as_text(met['demand'])} ML/year from "
            f"{as_text(met['storage_capacity'])} ML"
        )
        maps[what] = (100 * met).rename("annual_reliability").assign_attrs(is_change=False)
    for what, values in maps.items():
        figure = plot_stress_map(values, sorted(test.rain), sorted(test.evaporation))
        yield Plot(
            f"{values.name}_stress_test", figure, f"Stress test: {what}", f"Stress test. {what}."
        )
