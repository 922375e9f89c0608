"""A reservoir under other climates."""

from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.generators.weather.scenarios import grid_name
from gilgai.jobs.report import drawing
from gilgai.jobs.report.kinds.yield_ import curves
from gilgai.jobs.report.kinds.yield_.curves import SEARCHES, reliability_text
from gilgai.jobs.report.panels import Panels, Plot, SiteResults


def scenarios(site: SiteResults) -> Panels:
    names = [*site.keys.all_scenarios][: 1 + len(site.keys.scenarios)][: len(drawing.COLOURS)]
    if len(names) == 1:
        return
    for name in curves.searches(site.results):
        search, found = SEARCHES[name], curves.sorted_quantiles(site.results, name)
        if found.sizes[search.given] == 1:
            continue
        found = found.isel(reliability=-1)
        lines = {scenario: found.sel(scenario=scenario) for scenario in names}
        what = f"The {search.noun} at {reliability_text(found)} reliability, by scenario"
        caption = f"{what}. Scenarios change the same weather, so their differences are not noise."
        caption += curves.unmet_note(site.results, name)
        figure = curves.plot_lines(lines, name, site.members > 1)
        yield Plot(f"{name}_scenarios", figure, what, caption)


def _stress_plot(test: Any, name: str, values: xr.DataArray, what: str) -> Plot:
    """`values` are by scenario, in per cent: a search's change, or else a reliability."""
    rain, evaporation = sorted(test.rain), sorted(test.evaporation)
    grid = np.array([[values.sel(scenario=grid_name(r, e)) for r in rain] for e in evaporation])
    height = 1.3 + 0.42 * len(evaporation)
    figure, axes = drawing.new_plot("change in rain", "change in\nevaporation", height=height)
    is_change, known = name in SEARCHES, np.where(np.isfinite(grid), grid, np.nan)
    reach = np.fmax.reduce(abs(known if is_change else 100 - known), axis=None, initial=1e-9)
    low, high = (-reach, reach) if is_change else (100 - reach, 100 + reach)
    colours = "BrBG_r" if name == "required_storage" else "BrBG"
    axes.imshow(known, colours, aspect="auto", origin="lower", vmin=low, vmax=high, alpha=0.7)
    for (row, column), value in np.ndenumerate(known):
        text = f"{value:+.0f}%" if is_change else f"{value:.1f}%"
        text = "-" if np.isnan(value) else text
        axes.text(column, row, text, ha="center", va="center", fontsize=9 if len(rain) < 11 else 7)
    axes.set_xticks(range(len(rain)), [f"{100 * (r - 1):+.3g}%" for r in rain])
    axes.set_yticks(range(len(evaporation)), [f"{100 * (e - 1):+.3g}%" for e in evaporation])
    axes.grid(False)
    return Plot(f"{name}_stress_test", figure, f"Stress test: {what}", f"Stress test. {what}.")


def stress_map(site: SiteResults) -> Panels:
    if not (test := site.keys.stress_test):
        return
    results = site.results
    for name in curves.searches(results):
        noun, _, given = SEARCHES[name]
        found = curves.sorted_quantiles(results, name)
        median = found.isel({given: -1, "reliability": -1}).sel(quantile=0.5)
        what = f"Change in the median {noun}, for {as_text(median[given])} {median[given].units}"
        what += f" at {reliability_text(median)} reliability"
        with quietly():
            change = 100 * (median / float(median[0]) - 1)
        yield _stress_plot(test, name, change, what)
    if site.keys.asks_behaviour:
        met = results["annual_reliability_mean"].load()
        met = met.sortby(["storage_capacity", "demand"])[:, -1, -1]
        what = f"Years without failure, for {as_text(met['demand'])} ML/year from "
        what += f"{as_text(met['storage_capacity'])} ML"
        yield _stress_plot(test, "annual_reliability", 100 * met, what)
