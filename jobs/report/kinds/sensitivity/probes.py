"""The tornado of one-at-a-time probes, and their series overlaid."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import xarray as xr
from matplotlib import colormaps

from gilgai.ensemble.studies.sensitivity.answer import probe_sizes
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import step_of
from gilgai.jobs.report.kinds.sensitivity.indices import MOST_BARS, leading, parameter_rows
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table
from gilgai.jobs.report.panels.series import date_range, recorded_series
from gilgai.kernels.contract import STATUS

_MOST_OVERLAYS = 8
_CLOSE_UP_SECONDS, _FEWEST_STEPS, _MOST_STEPS = 3 * 86400, 45, 720


def _colours(factors: Any) -> list[Any]:
    """Blue for less and red for more, darker for a greater change."""
    size = abs(np.log(factors))
    shades = zip(factors, 0.35 + 0.5 * size / size.max(), strict=True)
    return [colormaps["Blues" if factor < 1 else "Oranges"](shade) for factor, shade in shades]


def tornado(site: SiteResults) -> Iterator[Plot]:
    if "probe_change" not in site.results or np.isnan(sizes := probe_sizes(site.results)).all():
        return
    order, note = leading(sizes, MOST_BARS)
    shown = site.results.isel(parameter=order)
    change, factors = shown["probe_change"].values, shown["factor"].values
    label = drawing.labelled(f"change in {site.keys.objective_name}", shown["probe_change"])
    figure, axes = parameter_rows(shown["parameter"].values, label, 0.5)
    height, failed = 0.8 / len(factors), shown["probe_status"].values != STATUS.done
    places = np.arange(len(order))[:, None] + height * (np.arange(len(factors)) + 0.5) - 0.4
    for n, colour in enumerate(_colours(factors)):
        axes.barh(places[:, n], change[:, n], height, color=colour, label=f"x {factors[n]:g}")
    if failed.any():
        crosses = places[failed]
        axes.plot(0 * crosses, crosses, "x", color=drawing.BLACK, ms=5, label="not run, or failed")
    axes.use_sticky_edges = False
    drawing.add_legend(axes, 6)
    caption = f"The change from the base member when each parameter alone is multiplied.{note}"
    yield Plot("probes", figure, "Bars of the change that each probe makes", caption)


def _about_the_peak(base: Any, times: Any, skipped_days: int) -> slice:
    known, step = np.flatnonzero(np.isfinite(base)), step_of(times)
    length = int(np.clip(_CLOSE_UP_SECONDS // step, _FEWEST_STEPS, _MOST_STEPS))
    scored = known[min(skipped_days * 86400 // step, len(known) - 1) :]
    peak = scored[base[scored].argmax()]
    first = max(min(peak - length // 3, known[-1] + 1 - length), known[0])
    return slice(first, min(first + length, known[-1] + 1))


def _overlay(site: SiteResults, kept: xr.DataArray) -> Iterator[Plot]:
    results, base = site.results, kept.isel(member=0).values
    if np.isfinite(base).sum() < 2:
        return
    steps = _about_the_peak(base, kept["time"].values, site.keys.warm_up_days or 0)
    times, factors = kept["time"].values[steps], results["factor"].values
    probes = kept[1:, steps].values.reshape(-1, len(factors), len(times))
    order, note = leading(probe_sizes(results), _MOST_OVERLAYS)
    label = drawing.labelled(str(kept.name).replace("_", " "), kept)
    figure, grid = drawing.new_grid(len(order), min(len(order), 2), 1.9, 0.6, y=label)
    for axes, number in zip(grid, order, strict=True):
        if axes is not grid[0]:
            axes.sharey(grid[0])
        x = drawing.time_positions(axes, times)
        axes.plot(x, base[steps], color=drawing.BLACK, linewidth=1.2, label="base", zorder=3)
        for factor, line, colour in zip(factors, probes[number], _colours(factors), strict=True):
            axes.plot(x, line, color=colour, linewidth=1, label=f"x {factor:g}")
        axes.set_title(results["parameter"].values[number], fontsize=10, parse_math=False)
        axes.margins(x=0.01)
    handles = grid[0].get_legend_handles_labels()
    figure.legend(*handles, loc="outside upper center", ncols=7, frameon=False, fontsize=9)
    what = f"The {kept.attrs['long_name']} of each probe, from {date_range(times)}"
    yield Plot(f"probes_{kept.name}", figure, what, f"{what}, about the base member's peak.{note}")


def series(site: SiteResults) -> Iterator[Plot | Table]:
    """Overlaid if the members are probes, and otherwise as in a sweep."""
    if "probe_change" not in site.results:
        yield from recorded_series(site)
        return
    assert site.recipe.built_model
    outputs = site.recipe.built_model.outputs
    for name, kept in site.results.data_vars.items():
        if kept.dims == ("member", "time"):
            yield from _overlay(site, kept.assign_attrs(is_flux=outputs[str(name)].is_flux))
