"""Modelled inflow against the record's, in words and pictures."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.studies.inflows.findings import corrected_catchments
from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import some_members
from gilgai.jobs.report.panels.base import Plot, SiteResults, counted

_MOST_MEMBERS = 20_000
_MOMENTS = {"mean": "mean", "standard_deviation": "standard deviation"}


def basis(site: SiteResults) -> str:
    """What a study's figures rest on, and an error that their range leaves out."""
    study, results = site.study, site.results
    if study.inflow == "observed":
        if days := int(results.get("filled_days", 0)):
            return (
                f"This rests on the observed flow, with {counted(days, 'day')} filled by the model."
            )
        return "This rests on the observed flow."
    what = "runoff simulated from the recorded rain"
    if study.is_generated:
        years = study.resolved().get("years")
        length = (
            f"of {counted(years, 'synthetic year')}" if years else f"from {study.replicates_from}"
        )
        replicates = int(results["replicate"].max()) + 1
        what = f"{counted(replicates, 'replicate')} {length}"
        if (sets := results.sizes["member"] // replicates) > 1:
            what += f", each run with {sets:,} sets of runoff parameters"
        if "generator_set" in results.coords:
            draws = int(results["generator_set"].max()) + 1
            what += f", shared among {draws:,} climates that the record could have come from"
        if corrected_catchments(results):
            what += ", with the model's errors against the gauge"
    if study.follows_record:
        what += f", from {results['first_day'].item()} and the catchment's state then"
    clauses = [
        f"a {words} {abs(error):.1%} {'below' if error < 0 else 'above'} the observed"
        for moment, words in _MOMENTS.items()
        if np.isfinite(error := float(results[f"inflow_{moment}_error"].isel(scenario=0)))
    ]
    check = "The inflow could not be checked against whole years of observed flow"
    if clauses:
        subject = "On recorded rain, annual" if study.follows_record else "Annual"
        check = f"{subject} inflow has {' and '.join(clauses)}"
        if "bias_correction" in results:
            check += ", after bias correction"
    elif np.isfinite(error := float(results.get("model_volume_error", np.nan))):
        check = f"On the gauged days, the model's volume is out by {error:+.1%}"
    return f"This rests on {what}. {check}."


def _recorded(results: xr.Dataset, moment: str) -> dict[str, float]:
    """Over all years if the gauge's gaps were filled, and otherwise over the years with no gap."""
    names = {"observed": "observed", "simulated": "simulated"}
    if f"filled_inflow_{moment}" in results:
        names = {"observed": "filled", "simulated": "long_term"}
    return {label: float(results[f"{name}_inflow_{moment}"]) for label, name in names.items()}


def plot_inflow(results: xr.Dataset, moment: str, generated: bool = True) -> Figure:
    """The `mean` or `standard_deviation` of members' annual inflow, against the record's."""
    figure = drawing.new_figure(drawing.HALF)
    axes = drawing.add_axes(figure, f"{_MOMENTS[moment]} of annual inflow, ML")
    values = some_members(results[f"inflow_{moment}"], _MOST_MEMBERS).values
    values = values[np.isfinite(values)]
    recorded = _recorded(results, moment)
    recorded = {source: value for source, value in recorded.items() if np.isfinite(value)}
    label = "generated" if generated else "members"
    axes.xaxis.set_major_locator(MaxNLocator(3))
    if len(values) > 1 and np.ptp(values) > 1e-9 * values.max():
        axes.hist(values, min(30, len(values) // 4 + 3), color=drawing.SKY, label=label)
        axes.set_ylabel("members")
        axes.yaxis.set_major_locator(MaxNLocator(5, integer=True))
        for source, value in recorded.items():
            colour, style = (drawing.BLACK, "-") if source == "observed" else (drawing.RED, "--")
            axes.axvline(value, color=colour, linestyle=style, label=source)
        drawing.add_legend(axes)
    else:
        own = {label if generated else "simulated": values[0]} if len(values) else {}
        bars = recorded | own
        drawn = axes.barh(range(len(bars)), list(bars.values()), 0.6, color=drawing.SKY)
        axes.bar_label(drawn, [as_text(value) for value in bars.values()], padding=3, fontsize=9)
        axes.set_yticks(range(len(bars)), list(bars))
        axes.margins(x=0.3)
        figure.set_figheight(0.9 + 0.4 * len(bars))
    return figure


def inflows(site: SiteResults) -> Iterator[Plot]:
    if site.study.inflow == "observed" or site.study.follows_record:
        return
    results = site.results.isel(scenario=0)
    for moment, words in _MOMENTS.items():
        if results[f"inflow_{moment}"].notnull().any():
            what = f"The {words} of annual inflow"
            caption, recorded = f"{what}.", _recorded(results, moment)
            if np.isfinite(recorded["simulated"]):
                caption += " Simulated is the model's runoff from the recorded rain."
            if np.isnan(recorded["observed"]):
                caption += " There are too few whole years of observed flow to compare with."
            elif site.study.is_generated:
                caption += " A short record's own figure is uncertain too."
            is_extended = results.get("filled_days", 0) and np.isfinite(recorded["observed"])
            if is_extended:
                caption += " The observed flow's gaps are filled from the model."
            yield Plot(
                f"inflow_{moment}",
                plot_inflow(results, moment, site.study.is_generated),
                what,
                caption,
            )
