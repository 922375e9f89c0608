"""Tables of pass or fail, for synthetic weather and the inflow that comes of it."""

import calendar
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.studies.inflows.findings import is_gauged
from gilgai.ensemble.studies.synthetic.verdicts import (
    INFLOW_VERDICTS,
    RAINFALL_VERDICTS,
    WEATHER_VERDICTS,
    VerdictTable,
    gate_text,
)
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import some_members
from gilgai.jobs.report.panels.annual_rain import rain_tests
from gilgai.jobs.report.panels.base import Plot, SiteResults, Table, rounded

_FURTHEST = 3  # gates; a greater error is drawn at the edge
_MOST_MEMBERS = 10_000
_DROUGHTS = {"one": 1, "two": 2, "five": 5, "ten": 10}


def plot_errors(results: xr.Dataset) -> Figure:
    """Each statistic's error as a multiple of its gate."""
    names, passed = results["statistic"].values, results["passed"].values
    with quietly():  # both are infinite where the record has no rain
        ratio = np.clip(results["error"].values / results["gate"].values, -_FURTHEST, _FURTHEST)
    figure = drawing.new_figure(height=0.9 + 0.19 * len(names))
    axes, rows = drawing.add_axes(figure, "error as a multiple of its gate"), np.arange(len(names))
    axes.axvspan(-1, 1, color=drawing.SKY, alpha=0.2, linewidth=0, label="within the gate")
    axes.axvline(0, color=drawing.GREY, linewidth=0.8)
    for flag, label, marker, colour in (
        (1, "pass", "o", drawing.BLUE),
        (0, "fail", "X", drawing.RED),
    ):
        if (chosen := passed == flag).any():
            axes.plot(ratio[chosen], rows[chosen], marker, color=colour, label=label)
    axes.set_yticks(rows, [name.replace("_", " ") for name in names], parse_math=False)
    reach = np.fmax.reduce(abs(ratio), initial=1.3) + 0.2
    axes.set(xlim=(-reach, reach), ylim=(len(names) - 0.4, -0.6))
    drawing.add_legend(axes)
    return figure


def _row(verdict: xr.Dataset, kind: VerdictTable) -> list[str]:
    about, passed = kind.known[verdict["statistic"].item()], float(verdict["passed"])
    error, gate = float(verdict["error"]), float(verdict["gate"])
    units = {"1": "", "day": "" if "a year" in about.long_name else ", days", "degC": ", °C"}
    name = about.long_name + units.get(about.units, f", {about.units}")
    if verdict["worst_month"] > 0:
        name += f" ({calendar.month_abbr[int(verdict['worst_month'])]})"
    result = {1.0: "pass", 0.0: "FAIL"}.get(passed, "not judged")
    if passed == 0 and not abs(error) > gate:
        result += ": record outside the range"
    percent = about.error_units == "%"
    return [
        name,
        result,
        as_text(verdict["observed"]),
        as_text(verdict["generated"]),
        "-"
        if np.isnan(verdict["lower"])
        else f"{rounded(verdict['lower'])} to {rounded(verdict['upper'])}",
        "-" if np.isnan(error) else f"{error:+z.1f}%" if percent else f"{error:+z.3f}",
        "-" if np.isnan(gate) else gate_text(gate, percent),
    ]


def _table(title: str, verdicts: xr.Dataset, kind: VerdictTable, caption: str) -> Table:
    return Table(
        title,
        ["statistic", "result", "record", "generated", "95% range", "error", "gate"],
        [_row(verdicts.sel(statistic=name), kind) for name in verdicts["statistic"].values],
        "Generated is the mean of the replicates, and the gate is the greatest error of that mean "
        f"which passes. {caption}",
        np.flatnonzero(verdicts["passed"].values == 0).tolist(),
    )


def weather(site: SiteResults) -> Iterator[Plot | Table]:
    kind = RAINFALL_VERDICTS if site.study.kind == "rainfall" else WEATHER_VERDICTS
    if (verdicts := kind.of(site.results)) is None:
        return
    yield _table(
        "The synthetic weather against the record",
        verdicts.load(),
        kind,
        "A statistic by month, or by pair of sites, is shown at its worst. For the least rain in "
        "several years, the record must also lie among the replicates.",
    )
    if kind is RAINFALL_VERDICTS:
        what = "Each statistic's error against its gate"
        caption = f"{what}. An error of more than {_FURTHEST} gates is drawn at {_FURTHEST}."
        yield Plot("gates", plot_errors(verdicts), what, caption)
    yield from rain_tests(site)


def plot_droughts(results: xr.Dataset) -> Figure:
    """The least inflow in runs of years: the replicates' against the record's."""
    names, lengths = [f"{word}_year_minimum" for word in _DROUGHTS], np.array([*_DROUGHTS.values()])
    least = some_members(results["inflow_statistics"], _MOST_MEMBERS).sel(inflow_statistic=names)
    figure = drawing.new_figure(height=2.8)
    axes = drawing.add_axes(figure, "length of the drought, years", "its mean inflow, ML/year")
    with quietly():  # a gauge with gaps may have no ten years in a row
        low, median, high = np.nanquantile(least.values / lengths, [0.025, 0.5, 0.975], axis=0)
    recorded = results["inflow_observed"].sel(inflow_statistic=names).values / lengths
    axes.plot(lengths, recorded, "o", color=drawing.BLACK, label="record")
    axes.plot(lengths, median, color=drawing.BLUE, label="median of replicates", zorder=1.5)
    axes.fill_between(lengths, low, high, color=drawing.SKY, alpha=0.35, lw=0, label="95% range")
    axes.set(xticks=lengths, ylim=(0, None))
    drawing.add_legend(axes)
    return figure


def inflow(site: SiteResults) -> Iterator[Plot | Table]:
    verdicts = INFLOW_VERDICTS.of(site.results)
    if verdicts is None or verdicts.load()["observed"].isnull().all():
        return
    against = "the gauge" if is_gauged(site.results) else "runoff from the recorded rain"
    yield _table(
        f"The generated inflow against {against}",
        verdicts,
        INFLOW_VERDICTS,
        "With no gate, the record must lie in the 95% range of replicates that are cut to its own "
        "length and gaps; that needs 20 members, and as many years as the record.",
    )
    if verdicts["generated"].sel(statistic="one_year_minimum").notnull():
        what = f"The worst droughts of the replicates, and of {against}"
        yield Plot("droughts", plot_droughts(site.results), what, f"{what}, over as many years.")
