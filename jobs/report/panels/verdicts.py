"""Tables of pass or fail, for synthetic weather and the inflow that comes of it."""

import calendar

import numpy as np
import xarray as xr

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.generators.checks.stationarity import SIGNIFICANCE
from gilgai.ensemble.generators.rain.persistence import LEAST_DECADAL_ODDS
from gilgai.ensemble.studies.inflows.findings import is_gauged
from gilgai.ensemble.studies.synthetic import verdicts
from gilgai.ensemble.studies.synthetic.annual_rain import RainFindings, chance_text, odds_text
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import PageTable, Panels, Plot, SiteResults, rounded
from gilgai.jobs.report.thinning import member_band, some_members

_MOST_MEMBERS = 10_000
_DROUGHTS = {"one": 1, "two": 2, "five": 5, "ten": 10}


def _row(verdict: xr.Dataset, kind: verdicts.VerdictTable) -> list[str]:
    about, passed = kind.known[verdict["statistic"].item()], float(verdict["passed"])
    error, gate = float(verdict["error"]), float(verdict["gate"])
    units = {"1": "", "day": "" if "a year" in about.long_name else ", days", "degC": ", °C"}
    name = about.long_name + units.get(about.units, f", {about.units}")
    if verdict["worst_month"] > 0:
        name += f" ({calendar.month_abbr[int(verdict['worst_month'])]})"
    result = {1.0: "pass", 0.0: "FAIL"}.get(passed, "not judged")
    if passed == 0 and not abs(error) > gate:
        result += ": record outside the range"
    is_percent, spread, error_text = about.error_units == "%", "-", "-"
    if not np.isnan(verdict["lower"]):
        spread = f"{rounded(verdict['lower'])} to {rounded(verdict['upper'])}"
    if not np.isnan(error):
        error_text = f"{error:+z.1f}%" if is_percent else f"{error:+z.3f}"
    limit = "-" if np.isnan(gate) else verdicts.gate_text(gate, is_percent)
    means = as_text(verdict["observed"]), as_text(verdict["generated"])
    return [name, result, *means, spread, error_text, limit]


def _table(title: str, judged: xr.Dataset, kind: verdicts.VerdictTable, caption: str) -> PageTable:
    return PageTable(
        title,
        ["statistic", "result", "record", "generated", "95% range", "error", "gate"],
        [_row(judged.sel(statistic=name), kind) for name in judged["statistic"].values],
        "Generated is the mean of the replicates, and the gate is the greatest error of that mean "
        f"which passes. {caption}",
        np.flatnonzero(judged["passed"].values == 0).tolist(),
    )


def weather_table(judged: xr.Dataset) -> PageTable:
    return _table(
        "The synthetic weather against the record",
        judged.load(),
        verdicts.WEATHER_VERDICTS,
        "A statistic by month, or by pair of sites, is shown at its worst. For the least rain in "
        "several years, the record must also lie among the replicates.",
    )


def rain_tests(site: SiteResults) -> Panels:
    if not (found := RainFindings.read(site.results)):
        return
    tests = [("persistence over decades", found.has_decadal_memory, "-", odds_text(found))]
    if not np.isnan(found.trend_p_value):  # years that are all alike cannot be tested
        trend = f"{found.trend:+z.1f}% a decade"
        step = f"{found.step:+z.0f}% from {found.step_year:.0f}"
        tests.append(("trend", found.has_trend, trend, chance_text(found.trend_p_value)))
        tests.append(("step", found.has_step, step, chance_text(found.step_p_value)))
    yield PageTable(
        "Has the record's annual rain been steady?",
        ["test", "result", "estimate", "evidence"],
        [[name, "found" if is_found else "not found", *rest] for name, is_found, *rest in tests],
        f"Persistence is found at odds of {LEAST_DECADAL_ODDS:g} to 1 or more, and the default "
        f"generator then reproduces it. A trend or step is found if p is under {SIGNIFICANCE:g}, "
        "allowing for persistence from year to year. Neither is generated.",
        [row for row, is_found in ((1, found.has_trend), (2, found.has_step)) if is_found],
    )


def weather(site: SiteResults) -> Panels:
    """Of the weather that a study generated to drive a model."""
    if (judged := verdicts.WEATHER_VERDICTS.of(site.results)) is not None:
        yield weather_table(judged)
        yield from rain_tests(site)


def _droughts(results: xr.Dataset, against: str) -> Plot:
    """The least inflow in runs of years: the replicates' against the record's."""
    names, lengths = [f"{word}_year_minimum" for word in _DROUGHTS], np.array([*_DROUGHTS.values()])
    least = some_members(results["inflow_statistics"], _MOST_MEMBERS).sel(inflow_statistic=names)
    x, y = "length of the drought, years", "its mean inflow, ML/year"
    figure, axes = drawing.new_plot(x, y, height=2.8)
    low, median, high = member_band(least.values / lengths, (0.025, 0.5, 0.975))
    recorded = results["inflow_observed"].sel(inflow_statistic=names).values / lengths
    axes.plot(lengths, recorded, "o", color=drawing.BLACK, label="record")
    axes.plot(lengths, median, color=drawing.BLUE, label="median of replicates", zorder=1.5)
    axes.fill_between(lengths, low, high, color=drawing.SKY, alpha=0.35, lw=0, label="95% range")
    axes.set(xticks=lengths, ylim=(0, None))
    what = f"The worst droughts of the replicates, and of {against}"
    return Plot("droughts", figure, what, f"{what}, over as many years.")


def inflow(site: SiteResults) -> Panels:
    judged = verdicts.INFLOW_VERDICTS.of(site.results)
    if judged is None or judged.load()["observed"].isnull().all():
        return
    against = "the gauge" if is_gauged(site.results) else "runoff from the recorded rain"
    yield _table(
        f"The generated inflow against {against}",
        judged,
        verdicts.INFLOW_VERDICTS,
        "With no gate, the record must lie in the 95% range of replicates that are cut to its own "
        "length and gaps; that needs 20 members, and as many years as the record.",
    )
    if judged["generated"].sel(statistic="one_year_minimum").notnull():
        yield _droughts(site.results, against)
