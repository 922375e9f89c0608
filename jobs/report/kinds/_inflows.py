"""What `yield` and `floods` share: their inflow against the record's, in words and pictures."""

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gilgai.ensemble.core.answer import as_text
from gilgai.ensemble.studies.inflows.findings import corrected_catchments
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Panels, Plot, SiteResults, counted, verdicts
from gilgai.jobs.report.panels.parameters import failed_members
from gilgai.jobs.report.thinning import some_members

_MOST_MEMBERS = 20_000
_MOMENTS = {"mean": "mean", "standard_deviation": "standard deviation"}


def _what_was_run(site: SiteResults) -> str:
    keys, results = site.keys, site.results
    if not keys.is_generated:
        return "runoff simulated from the recorded rain"
    replicates = int(results["replicate"].max()) + 1
    what = f"{counted(replicates, 'replicate')} from {keys.replicates_from}"
    if years := keys.resolved().get("years"):
        what = f"{counted(replicates, 'replicate')} of {counted(years, 'synthetic year')}"
    if "months_ahead" in results.coords:
        what = f"{counted(replicates, 'replicate')} of synthetic weather"
    if (sets := site.members // replicates) > 1:
        what += f", each run with {sets:,} sets of runoff parameters"
    if "generator_set" in results.coords:
        draws = int(results["generator_set"].max()) + 1
        what += f", shared among {draws:,} climates that the record could have come from"
    if corrected_catchments(results):
        what += ", with the model's errors against the gauge"
    return what


def basis(site: SiteResults) -> str:
    """What a study's figures rest on, and an error that their range leaves out."""
    keys, results = site.keys, site.results
    if keys.inflow == "observed":
        days = int(results.get("filled_days", 0))
        filled = f", with {counted(days, 'day')} filled by the model" if days else ""
        return f"This rests on the observed flow{filled}."
    what = _what_was_run(site)
    if keys.follows_record:
        what += f", from {results['first_day'].item()} and the catchment's state then"
    clauses = [
        f"a {words} {abs(error):.1%} {'below' if error < 0 else 'above'} the observed"
        for moment, words in _MOMENTS.items()
        if np.isfinite(error := float(results[f"inflow_{moment}_error"].isel(scenario=0)))
    ]
    check = "The inflow could not be checked against whole years of observed flow"
    if clauses:
        subject = "On recorded rain, annual" if keys.follows_record else "Annual"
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


def plot_inflow(results: xr.Dataset, moment: str, generated: bool) -> Figure:
    """The `mean` or `standard_deviation` of members' annual inflow, against the record's."""
    figure, axes = drawing.new_plot(f"{_MOMENTS[moment]} of annual inflow, ML", width=drawing.HALF)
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
    else:
        bars = dict(recorded)
        if len(values):
            bars["generated" if generated else "simulated"] = values[0]
        drawn = axes.barh(range(len(bars)), list(bars.values()), 0.6, color=drawing.SKY)
        axes.bar_label(drawn, [as_text(value) for value in bars.values()], padding=3, fontsize=9)
        axes.set_yticks(range(len(bars)), list(bars))
        axes.margins(x=0.3)
        figure.set_figheight(0.9 + 0.4 * len(bars))
    return figure


def inflows(site: SiteResults) -> Panels:
    if site.keys.inflow == "observed" or site.keys.follows_record:
        return
    results = site.baseline
    for moment, words in _MOMENTS.items():
        if results[f"inflow_{moment}"].notnull().any():
            what = f"The {words} of annual inflow"
            caption, recorded = f"{what}.", _recorded(results, moment)
            if np.isfinite(recorded["simulated"]):
                caption += " Simulated is the model's runoff from the recorded rain."
            if np.isnan(recorded["observed"]):
                caption += " There are too few whole years of observed flow to compare with."
            elif site.keys.is_generated:
                caption += " A short record's own figure is uncertain too."
            if results.get("filled_days", 0) and np.isfinite(recorded["observed"]):
                caption += " The observed flow's gaps are filled from the model."
            figure = plot_inflow(results, moment, site.keys.is_generated)
            yield Plot(f"inflow_{moment}", figure, what, caption)


INFLOW = [verdicts.inflow, inflows, verdicts.weather, failed_members]
