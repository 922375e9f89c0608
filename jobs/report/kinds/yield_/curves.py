"""Storage-yield-reliability curves, what their spread is due to, and their cross-checks."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.core.spread import quantiles
from gilgai.ensemble.studies.reservoir_yield.labels import AXIS_TITLES, axis_text
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import evenly_chosen, some_members
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table

_MARKERS = "oD^vsP"  # one for each curve that can be drawn
_MOST_MEMBERS, _MOST_ROWS = 20_000, 6
# What each search finds, and what it is given.
SEARCHES = {
    "annual_yield": ("yield, ML/year", "storage_capacity"),
    "required_storage": ("storage needed, ML", "demand"),
}


def searches(results: xr.Dataset) -> list[str]:
    return [
        name
        for name in SEARCHES
        if name in results and results[f"{name}_quantiles"].notnull().any()
    ]


def sorted_quantiles(results: xr.Dataset, name: str) -> xr.DataArray:
    found = results[f"{name}_quantiles"].load().sortby([SEARCHES[name][1], "reliability"])
    return found.where(np.isfinite(found))


def unmet_note(results: xr.Dataset, name: str) -> str:
    is_unmet = bool(np.isinf(results[f"{name}_quantiles"]).any())
    return " Where no storage is enough, nothing is drawn." * is_unmet


def plot_lines(lines: dict[str, xr.DataArray], name: str, banded: bool) -> Figure:
    """Each line is by quantile and one other axis."""
    along = next(iter(lines.values())).dims[1]
    x = next(iter(lines.values()))[along].values * (100 if along == "reliability" else 1)
    figure = drawing.new_figure(height=3.9)
    title = AXIS_TITLES[str(along)] + ", %" * (along == "reliability")
    axes = drawing.add_axes(figure, title, SEARCHES[name][0])
    styles = zip(lines.items(), drawing.COLOURS, _MARKERS, strict=False)
    for (label, curve), colour, marker in styles:
        low, median, high = curve.values
        # Open markers leave curves that coincide both visible.
        markers = {"marker": marker, "mfc": "none", "ms": 7, "markevery": len(x) // 20 + 1}
        axes.plot(x, median, color=colour, label=label)[0].set(**markers)
        if banded and len(x) > 1:
            axes.fill_between(x, low, high, color=colour, alpha=0.18, linewidth=0)
        elif banded:
            axes.errorbar(x, median, [median - low, high - median], color=colour, capsize=6)
    if banded and len(x) > 1:
        axes.fill_between([], [], color=drawing.GREY, alpha=0.25, lw=0, label="5-95% of members")
    if along != "reliability":
        axes.set_xlim(left=0)
    elif len(x) <= 6:
        axes.set_xticks(x)
    highest = np.fmax.reduce([line.values for line in lines.values()], axis=None, initial=0)
    axes.set_ylim(0, 1.08 * highest or 1)
    drawing.add_legend(axes)
    return figure


def plot_yield_curves(results: xr.Dataset, name: str = "annual_yield") -> Figure:
    """The curves of one reservoir and scenario, with 5-95% bands."""
    found, given = sorted_quantiles(results, name), SEARCHES[name][1]
    if found.sizes[given] == 1:
        lines = {f"{AXIS_TITLES[given]}: {as_text(found[given][0])}": found.isel({given: 0})}
    else:
        chosen = evenly_chosen(found.sizes["reliability"], len(_MARKERS))
        each = [found.isel(reliability=index) for index in chosen]
        lines = {
            f"{axis_text('reliability', float(c['reliability']))} reliability": c for c in each
        }
    return plot_lines(lines, name, results.sizes["member"] > 1)


def curves(site: SiteResults) -> Iterator[Plot]:
    results = site.results.isel(scenario=0)
    for name in searches(results):
        if results[name].size == results.sizes["member"]:  # one point is no curve
            continue
        subject = "Yield by storage capacity" if name == "annual_yield" else "Storage by demand"
        what = f"{subject} and {site.study.reliability_measure} reliability"
        caption = f"{what}{', in the baseline climate' * (site.results.sizes['scenario'] > 1)}."
        if (members := results.sizes["member"]) > 1:
            caption += f" Points are medians of {members:,} members, with their 5-95% range."
        caption += unmet_note(results, name)
        if results.sizes[SEARCHES[name][1]] > 1 and results.sizes["reliability"] > len(_MARKERS):
            caption += f" Only {len(_MARKERS)} of the reliabilities are drawn."
        yield Plot(name, plot_yield_curves(results, name), what, caption)


def plot_spread(results: xr.Dataset, name: str = "annual_yield") -> Figure:
    """The standard deviation from each source, at the highest reliability."""
    title, given = SEARCHES[name]
    spread = results[f"{name}_spread"].load().sortby([given, "reliability"]).isel(reliability=-1)
    spread = spread.isel({given: evenly_chosen(spread.sizes[given], _MOST_ROWS)}).dropna(
        "source", how="all"
    )
    figure = drawing.new_figure(height=2.8)
    axes = drawing.add_axes(figure, AXIS_TITLES[given], f"standard deviation of\n{title}")
    places, width = np.arange(spread.sizes[given]), 0.8 / spread.sizes["source"]
    for index, own in enumerate(spread):
        offset, label = (index + 0.5) * width - 0.4, own["source"].item()
        axes.bar(places + offset, own, width * 0.95, color=drawing.COLOURS[index], label=label)
    axes.set_xticks(places, [as_text(value) for value in spread[given].values])
    drawing.add_legend(axes)
    return figure


def sources_of_spread(site: SiteResults) -> Iterator[Plot]:
    results = site.results.isel(scenario=0)
    for name in searches(results):
        sampled = results.get(f"{name}_spread", xr.DataArray([0], dims="source")).notnull()
        if sampled.any([dim for dim in sampled.dims if dim != "source"]).sum() > 1:
            what = f"What the spread of the {SEARCHES[name][0].partition(',')[0]} is due to"
            caption = f"{what}, at the highest reliability. The squares add up to the variance. "
            caption += (
                "Climate variability is that between runs of this length, with the chance errors "
                "of the runoff model, and falls as they lengthen. The generator's parameters and "
                "the error model are uncertain because the record is short."
            )
            yield Plot(f"{name}_spread", plot_spread(results, name), what, caption)


def cross_checks(site: SiteResults) -> Iterator[Table]:
    results = site.results.isel(scenario=0)
    others = {
        "annual_yield": {
            "gould_dincer_yield": "Gould-Dincer yield",
            "sequent_peak_at_yield": "sequent peak, ML",
        },
        "required_storage": {
            "gould_dincer_storage": "Gould-Dincer",
            "sequent_peak_storage": "sequent peak",
        },
    }
    for name in (name for name in searches(results) if others[name].keys() <= {*results}):
        title, given = SEARCHES[name]
        columns = xr.broadcast(
            *(some_members(results[n], _MOST_MEMBERS) for n in (name, *others[name]))
        )
        tables = [column.transpose("member", given, "reliability").values for column in columns]
        # Where a formula fails for most members, the median of the rest would mislead.
        medians = [
            np.where(np.isnan(t).mean(axis=0) < 0.5, quantiles(t, [0.5])[0], np.nan) for t in tables
        ]
        rows = [
            [
                axis_text(given, results[given].values[i]),
                axis_text("reliability", results["reliability"].values[j]),
            ]
            + [as_text(own[i, j]).replace("inf", "unmet") for own in medians]
            for i in evenly_chosen(results.sizes[given], _MOST_ROWS)
            for j in evenly_chosen(results.sizes["reliability"], 3)
        ]
        yield Table(
            f"Cross-checks of the {title.partition(',')[0]}",
            [AXIS_TITLES[given], "reliability", title, *others[name].values()],
            rows,
            "Medians. Neither check has losses or restrictions. Gould-Dincer "
            "holds only for storages "
            "that carry water over from year to year. The sequent peak is the active storage with "
            "which that demand would never fail.",
        )
