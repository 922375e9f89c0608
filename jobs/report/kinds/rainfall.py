"""The report of a `rainfall` study."""

import calendar
from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.answer import figure as number
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Plot, Site, Table, counted, rounded
from gilgai.jobs.report.thinning import member_band, some_members

_VERDICT = ["observed", "generated", "lower", "upper", "error", "gate", "passed", "worst_month"]
_MOST_MEMBERS = 10_000
_FURTHEST = 3  # gates; a greater error is drawn at the edge


def summary(site: Site) -> str:
    results, passed = site.results, site.results["passed"].values
    mean = results[["observed", "generated"]].sel(statistic="annual_mean")
    text = (
        f"The synthetic rain ({counted(results.sizes['member'], 'replicate')}) passes "
        f"{sum(passed == 1)} of {sum(passed >= 0)} checks against the record. It averages "
        f"{number(mean['generated'])} mm a year, against {number(mean['observed'])} mm recorded."
    )
    if unjudged := int(np.isnan(passed).sum()):
        text += f" {counted(unjudged, 'other statistic')} could not be judged."
    return text


def plot_errors(results: xr.Dataset) -> Figure:
    """Each statistic's error as a multiple of its gate."""
    names, passed = results["statistic"].values, results["passed"].values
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


def plot_months(results: xr.Dataset, statistic: str) -> Figure:
    """A monthly statistic of the replicates against the record's."""
    figure = drawing.new_figure(drawing.HALF)
    name = statistic.removeprefix("monthly_").replace("_", " ")
    axes = drawing.add_axes(figure, y=drawing.labelled(name, results[statistic]))
    months = results["calendar_month"].values
    values = some_members(results[statistic], _MOST_MEMBERS)
    low, _, high = member_band(values.values)
    axes.plot(months, results[f"observed_{statistic}"], "o", ms=4, c=drawing.BLACK, label="record")
    axes.plot(months, values.mean("member"), color=drawing.BLUE, label="generated", zorder=1.5)
    axes.fill_between(months, low, high, color=drawing.SKY, alpha=0.35, lw=0, label="5-95%")
    axes.set_xticks(months, list("JFMAMJJASOND"))
    axes.set_ylim(bottom=0)
    drawing.add_legend(axes)
    return figure


def _row(verdict: xr.Dataset, statistic: xr.DataArray) -> list[str]:
    name, passed = drawing.labelled(statistic.long_name, statistic), float(verdict["passed"])
    error, gate = float(verdict["error"]), float(verdict["gate"])
    name = name.replace(", day", "" if "a year" in name else ", days")
    if verdict["worst_month"] > 0:
        name += f" ({calendar.month_abbr[int(verdict['worst_month'])]})"
    result = {1.0: "pass", 0.0: "FAIL"}.get(passed, "not judged")
    if passed == 0 and abs(error) <= gate:
        result += ": record outside the range"
    percent = verdict["error_units"].item() == "%"
    return [
        name,
        result,
        number(verdict["observed"]),
        number(verdict["generated"]),
        "-"
        if np.isnan(verdict["lower"])
        else f"{rounded(verdict['lower'])} to {rounded(verdict['upper'])}",
        "-" if np.isnan(error) else f"{error:+.1f}%" if percent else f"{error:+.3f}",
        "-" if np.isnan(gate) else f"±{gate:g}{'%' * percent}",
    ]


def validation(site: Site) -> Iterator[Plot | Table]:
    verdicts = site.results[_VERDICT].load()
    yield Table(
        "Validation against the record",
        ["statistic", "result", "record", "generated", "95% range", "error", "gate"],
        [_row(verdicts.sel(statistic=n), site.results[n]) for n in verdicts["statistic"].values],
        "Generated is the mean of the replicates, and the gate is the greatest error of that mean "
        "which passes. A monthly statistic is shown for its worst month. For the least rain in "
        "several years, the record must also lie in the replicates' 95% range.",
        np.flatnonzero(verdicts["passed"].values == 0).tolist(),
    )
    what = "Each statistic's error against its gate"
    caption = f"{what}. An error of more than {_FURTHEST} gates is drawn at {_FURTHEST}."
    yield Plot(plot_errors(verdicts), what, caption)


def seasons(site: Site) -> Iterator[Plot]:
    for statistic in ("monthly_mean", "monthly_standard_deviation"):
        what = f"{site.results[statistic].long_name.capitalize()}, generated and recorded"
        caption = f"{what}. The line is the mean of the replicates."
        yield Plot(plot_months(site.results, statistic), what, caption)
