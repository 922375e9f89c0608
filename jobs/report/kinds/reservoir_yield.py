"""The report of a `yield` study."""

from collections.abc import Iterator

import numpy as np
import xarray as xr
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from gilgai.ensemble.answer import figure as number
from gilgai.ensemble.studies.yield_results import gap_note
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Plot, Site, counted, rounded
from gilgai.jobs.report.thinning import some_members

_MOST_MEMBERS, _MOST_IN_WORDS = 20_000, 3
_MARKERS = "oD^vsP"  # one for each curve that can be drawn
_MEASURES = {"annual": "in {} of years", "time": "on {} of days"}
_MOMENTS = {"mean": "mean", "standard_deviation": "standard deviation"}


def _percent(reliability: float) -> str:
    return f"{100 * reliability:.6g}%"


def _spread_out(count: int, most: int) -> list[int]:
    return np.linspace(0, count - 1, min(count, most)).round().astype(int).tolist()


def _quantiles(results: xr.Dataset) -> xr.DataArray:
    return results["annual_yield_quantiles"].load().sortby(["storage_capacity", "reliability"])


def summary(site: Site) -> str:
    study, members = site.study, site.results.sizes["member"]
    yields = _quantiles(site.results.isel(scenario=0)).isel(reliability=-1)
    if yields.isnull().all():
        return "No yield was found, because every member failed."
    how = _MEASURES.get(study.reliability_measure, "with {} of the demand met")
    clauses = []
    for index in _spread_out(yields.sizes["storage_capacity"], _MOST_IN_WORDS):
        low, median, high = map(rounded, yields.isel(storage_capacity=index).values)
        capacity = number(yields["storage_capacity"][index])
        clause = f"{median} ML a year from a storage of {capacity} ML"
        clauses.append(clause + (f" (range {low} to {high})" if members > 1 else ""))
    basis = {
        "generated": f"{counted(study.replicates, 'replicate')} of "
        f"{counted(study.years, 'synthetic year')}",
        "simulated": "runoff simulated from the recorded rain",
        "observed": "the observed flow",
    }[study.inflow]
    text = f"The reservoir can supply, {how.format(_percent(float(yields['reliability'])))}: "
    text += f"{'; '.join(clauses)}. This rests on {basis}."
    if members > 1:
        text += " Each yield is a median, with the 5-95% range of the members."
    return text + ("" if study.inflow == "observed" else _inflow_check(site.results))


def _inflow_check(results: xr.Dataset) -> str:
    """How far modelled inflow is from the observed: an error that the yields' range leaves out."""
    errors = [float(results[f"inflow_{moment}_error"].isel(scenario=0)) for moment in _MOMENTS]
    if not np.isfinite(errors).all():
        return " The inflow could not be checked against whole years of observed flow."
    mean, spread = (f"{abs(e):.1%} {'below' if e < 0 else 'above'}" for e in errors)
    return (
        f" Annual inflow has a mean {mean} the observed, and a standard deviation {spread} it"
        f"{gap_note(results)}; the yields are not corrected for this."
    )


def plot_yield_curves(results: xr.Dataset) -> Figure:
    """Storage-yield-reliability curves of one reservoir and scenario, with 5-95% bands."""
    yields, banded = _quantiles(results), results.sizes["member"] > 1
    figure = drawing.new_figure(height=3.9)
    if yields.sizes["storage_capacity"] == 1:
        capacity = number(yields["storage_capacity"][0])
        x, x_label = 100 * yields["reliability"].values, "reliability, %"
        lines = {f"storage of {capacity} ML": yields.isel(storage_capacity=0)}
    else:
        x, x_label = yields["storage_capacity"].values, "storage capacity, ML"
        chosen = _spread_out(yields.sizes["reliability"], len(_MARKERS))
        each = [yields.isel(reliability=index) for index in chosen]
        lines = {f"{_percent(float(c['reliability']))} reliability": c for c in each}
    axes = drawing.add_axes(figure, x_label, "yield, ML/year")
    for (label, curve), colour, marker in zip(
        lines.items(), drawing.COLOURS, _MARKERS, strict=False
    ):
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
    if yields.sizes["storage_capacity"] > 1:
        axes.set_xlim(left=0)
    elif len(x) <= 6:
        axes.set_xticks(x)
    axes.set_ylim(0, 1.08 * np.fmax.reduce(yields.values, axis=None, initial=0) or 1)
    drawing.add_legend(axes)
    return figure


def plot_inflow(results: xr.Dataset, moment: str, generated: bool = True) -> Figure:
    """The `mean` or `standard_deviation` of members' annual inflow, against the record's."""
    figure = drawing.new_figure(drawing.HALF)
    axes = drawing.add_axes(figure, f"{_MOMENTS[moment]} of annual inflow, ML")
    values = some_members(results[f"inflow_{moment}"], _MOST_MEMBERS).values
    values = values[np.isfinite(values)]
    recorded = {s: float(results[f"{s}_inflow_{moment}"]) for s in ("observed", "simulated")}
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
        axes.bar_label(drawn, [number(value) for value in bars.values()], padding=3, fontsize=9)
        axes.set_yticks(range(len(bars)), list(bars))
        axes.margins(x=0.3)
        figure.set_figheight(0.9 + 0.4 * len(bars))
    return figure


def _scenarios(results: xr.Dataset) -> Iterator[tuple[str, xr.Dataset]]:
    """Each scenario that has a yield, with words to name it if there are several."""
    for index, name in enumerate(results["scenario"].values):
        scenario = results.isel(scenario=index)
        if scenario["annual_yield_quantiles"].notnull().any():
            yield f" in scenario {name}" if results.sizes["scenario"] > 1 else "", scenario


def curves(site: Site) -> Iterator[Plot]:
    for where, results in _scenarios(site.results):
        what = f"Yield by storage capacity and {site.study.reliability_measure} reliability{where}"
        caption = f"{what}. Yield is the greatest steady demand that is met with that reliability."
        if (members := results.sizes["member"]) > 1:
            caption += f" Points are medians of {members:,} members, with their 5-95% range."
        if results.sizes["storage_capacity"] > 1 and results.sizes["reliability"] > len(_MARKERS):
            caption += f" Only {len(_MARKERS)} of the reliabilities are drawn."
        yield Plot(plot_yield_curves(results), what, caption)


def inflows(site: Site) -> Iterator[Plot]:
    if site.study.inflow == "observed":  # there is nothing to compare it with
        return
    for where, results in _scenarios(site.results):
        for moment, words in _MOMENTS.items():
            if results[f"inflow_{moment}"].notnull().any():
                what = f"The {words} of annual inflow{where}"
                caption = f"{what}. Simulated is the model's runoff from the recorded rain."
                if np.isnan(results[f"observed_inflow_{moment}"]):
                    caption += " There are too few whole years of observed flow to compare with."
                elif site.study.inflow == "generated":
                    caption += " A short record's own figure is uncertain too."
                figure = plot_inflow(results, moment, site.study.inflow == "generated")
                yield Plot(figure, what, caption)
