"""How a reservoir behaves: its failures, restrictions, losses and droughts."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gilgai.ensemble.core.answer import as_text, percent
from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.studies.reservoir_yield.labels import AXIS_TITLES, axis_text
from gilgai.ensemble.studies.reservoir_yield.variables import AT_DEMAND, BALANCE
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import evenly_chosen, some_members
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table, rounded

_MOST_MEMBERS, _MOST_COLUMNS, _MOST_TRACES = 20_000, 6, 200
_ROWS = {
    "annual_reliability": "years without failure",
    "time_reliability": "steps without failure",
    "volumetric_reliability": "demand supplied",
    "resilience": "resilience",
    "vulnerability": "vulnerability",
    **{name: f"{text}, {units}" for name, (units, text) in BALANCE.items()},
}
# Each run's worst drought, and which way is worse.
_DROUGHT_ROWS = {
    "lowest_storage": ("lowest storage, ML", "min"),
    "longest_drawdown": ("days from full to full", "max"),
    "longest_failure": ("days of failure in a row", "max"),
    "worst_year_supply": ("a year's demand supplied", "min"),
}
_RESTRICTION_ROWS = {
    "restriction_frequency": ("years", "max_share_of_years"),
    "restriction_time": ("time", "max_share_of_time"),
    "longest_restriction": ("longest spell, days", "max_days"),
}


def _cells(data: xr.DataArray) -> list[str]:
    is_share = any(
        word in str(data.name) for word in ("reliability", "supply", "_frequency", "_time")
    )
    return [percent(v) if is_share else "-" if np.isnan(v) else rounded(v) for v in data.values]


def _behaviour_table(site: SiteResults, suffix: str, other: str, title: str) -> Table:
    results = site.results.isel(scenario=0)
    sizes = results.sizes["storage_capacity"], results.sizes[other]
    chosen = np.unravel_index(evenly_chosen(sizes[0] * sizes[1], _MOST_COLUMNS), sizes)
    columns = {
        dim: xr.DataArray(own, dims="column")
        for dim, own in zip(("storage_capacity", other), chosen, strict=True)
    }

    def mean(name: str) -> xr.DataArray:
        with quietly():
            return (
                some_members(results[name + suffix], _MOST_MEMBERS)
                .load()
                .isel(columns)
                .mean("member")
            )

    rows = [[AXIS_TITLES[other], *(axis_text(other, v) for v in results[other].values[chosen[1]])]]
    rows += [
        [text, *_cells(mean(name))] for name, text in _ROWS.items() if name + suffix in results
    ]
    for name, (text, worse) in _DROUGHT_ROWS.items():
        each = results[name + suffix].isel(columns).load()
        with quietly():
            rows.append([f"worst drought of all: {text}", *_cells(getattr(each, worse)("member"))])
            if results.sizes["member"] > 1:
                label = f"worst drought of the median run: {text}"
                rows.append([label, *_cells(each.median("member"))])
    for index, step in enumerate(site.study.reservoir.restrictions):
        for name, (text, key) in _RESTRICTION_ROWS.items():
            limit = getattr(step, key)
            stated = (
                ""
                if limit is None
                else f" (limit {limit if key == 'max_days' else f'{100 * limit:g}%'})"
            )
            label = f"restricted to {100 * step.supply:g}% or less: {text}{stated}"
            rows.append([label, *_cells(mean(name).isel(restriction=index))])
    return Table(
        title,
        [
            AXIS_TITLES["storage_capacity"],
            *map(as_text, results["storage_capacity"].values[chosen[0]]),
        ],
        [row for row in rows if set(row[1:]) != {"0"} or "drought" in row[0]],
        "In the baseline climate. All but the droughts are means of the members. A step fails if "
        "the supply is less than the demand after any restriction.",
    )


def behaviour(site: SiteResults) -> Iterator[Table]:
    if site.study.asks_yield:
        yield _behaviour_table(site, "", "reliability", "Behaviour at the yield")
    if site.study.asks_behaviour:
        yield _behaviour_table(site, AT_DEMAND, "demand", "Behaviour at the given demands")


def plot_drought(storage: xr.DataArray, lowest_day: int, triggers: list[float]) -> Figure:
    """One member's storage in the years around a day, with the levels at which it is restricted."""
    own = storage.isel(time=slice(max(lowest_day - 2200, 0), lowest_day + 1100)).load()
    figure = drawing.new_figure(height=2.8)
    axes = drawing.add_axes(figure, y="storage, ML")
    axes.plot(
        drawing.time_positions(axes, own["time"].values), own, color=drawing.BLUE, label="storage"
    )
    for index, level in enumerate(triggers):
        label = "restrictions" * (index == 0)
        axes.axhline(level, color=drawing.RED, linestyle="--", linewidth=0.9, label=label)
    axes.set_ylim(bottom=0)
    axes.margins(x=0)
    drawing.add_legend(axes)
    return figure


def worst_drought(site: SiteResults) -> Iterator[Plot]:
    if "reservoir_storage" not in site.results or site.study.follows_record:
        return
    own = site.results.isel(scenario=0, storage_capacity=0, demand=0)
    keys = [own[name + AT_DEMAND].values for name in ("worst_year_supply", "lowest_storage")]
    if np.isfinite(keys[1]).any():
        member = int(np.lexsort(keys)[0])
        day = int(own[f"lowest_storage_time{AT_DEMAND}"][member])
        levels = [
            step.below * float(own["storage_capacity"])
            for step in site.study.reservoir.restrictions
        ]
        what = f"The worst drought of any member, which is member {member}"
        yield Plot(
            "worst_drought",
            plot_drought(own["reservoir_storage"][member], day, levels),
            what,
            f"{what}.",
        )


def plot_shortfall_chance(results: xr.Dataset) -> Figure:
    """Of one reservoir and scenario, with twice the Monte Carlo error."""
    figure = drawing.new_figure(height=3.0)
    axes = drawing.add_axes(figure, "years ahead", "chance of running short, %")
    chances, errors = (100 * results[f"shortfall_chance{end}"].values for end in ("", "_error"))
    years, pairs = np.r_[0, results["horizon"].values], list(np.ndindex(chances.shape[:2]))
    for place, colour in zip(
        evenly_chosen(len(pairs), len(drawing.COLOURS)), drawing.COLOURS, strict=False
    ):
        capacity, demand = pairs[place]
        chance, error = (np.r_[0, values[pairs[place]]] for values in (chances, errors))
        label = (
            f"{as_text(results['demand'][demand])} ML/year from "
            f"{as_text(results['storage_capacity'][capacity])} ML"
        )
        axes.plot(years, chance, color=colour, marker="." if len(years) < 30 else "", label=label)
        axes.fill_between(
            years, chance - 2 * error, chance + 2 * error, color=colour, alpha=0.18, lw=0
        )
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    axes.set(xlim=(0, None), ylim=(0, None))
    drawing.add_legend(axes, 2)
    return figure


def outlook(site: SiteResults) -> Iterator[Plot]:
    if site.study.follows_record:
        what = "The chance of at least one failure, from today's level and catchment"
        caption = f"{what}. The band is twice the Monte Carlo error."
        caption += " This is the baseline climate." * (site.results.sizes["scenario"] > 1)
        yield Plot("outlook", plot_shortfall_chance(site.results.isel(scenario=0)), what, caption)
