"""An outlook's panels: its fans, its chances by date, and its hindcast."""

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from gilgai.ensemble.core.answer import as_text, percent
from gilgai.ensemble.core.spread import quantiles
from gilgai.ensemble.studies.reservoir_yield.outlook import answer
from gilgai.ensemble.studies.reservoir_yield.outlook.hindcast import START
from gilgai.ensemble.studies.reservoir_yield.outlook.variables import MONTHS
from gilgai.jobs.report import drawing
from gilgai.jobs.report.panels import Panels, Plot, SiteResults, capitalised, counted, rounded
from gilgai.jobs.report.thinning import evenly_chosen, some_members
from gilgai.kernels.memory import Floats

_MOST_MEMBERS, _MOST_MARKERS = 20_000, 30
_SEASON_MONTHS = 3


def _greatest(site: SiteResults) -> xr.Dataset:
    """The baseline's results for the greatest storage and the greatest demand."""
    axes = ("storage_capacity", "demand")
    return site.baseline.sel({dim: site.results[dim].max().item() for dim in axes})


def _case_text(dam: xr.Dataset) -> str:
    return f"{as_text(dam['demand'])} ML a year from {as_text(dam['storage_capacity'])} ML"


def in_words(site: SiteResults) -> str:
    dam, start = _greatest(site), f"{site.keys.reservoir.initial_storage:.0%} full"
    text = f"A storage of {as_text(dam['storage_capacity'])} ML, drawn at {as_text(dam['demand'])} "
    text += (
        f"ML a year, has a {percent(float(dam['shortfall_chance'][-1]))} chance of running short"
    )
    if not answer.has_dates(dam):
        return f"{text} within {counted(int(dam['horizon'][-1]), 'year')} from {start}."
    end = dam.isel({MONTHS: -1})
    text += f" by {end['outlook_date'].item()}, from {start} on {dam['first_day'].item()}."
    if "restriction_chance" in dam:
        chance = percent(float(end["restriction_chance"][0]))
        text += f" The chance of restrictions by then is {chance}."
    text += f" The largest draw that is safe until then, at a {100 * site.keys.accepted_risk:g}% "
    text += f"risk of running short, is {rounded(float(dam['safe_draw']))} ML a year"
    if "safe_unrestricted_draw" in dam:
        unrestricted = rounded(float(dam["safe_unrestricted_draw"]))
        text += f" with restrictions cutting the supply, or {unrestricted} without any"
    text += ". That is no long-term yield: it may leave the reservoir nearly empty."
    for reading in answer.readings(dam):
        text += f" {capitalised(answer.reading_text(reading, site.keys.carries_errors))}."
    return text


def _dates(axes: Axes, results: xr.Dataset) -> np.ndarray:
    """The places of the start, and of the end of each of the months ahead."""
    last_days = results["outlook_date"].values.tolist()
    days = np.array([results["first_day"].item(), *last_days], "datetime64[D]")
    days[1:] += 1
    axes.margins(x=0)
    return drawing.time_positions(axes, days)


def _draw_fan(axes: Axes, results: xr.Dataset, name: str, first: float) -> None:
    members = some_members(results[name], _MOST_MEMBERS).transpose("member", MONTHS).values
    fan = np.c_[np.full(5, first), quantiles(members, (0.05, 0.25, 0.5, 0.75, 0.95))]
    x = _dates(axes, results)
    axes.fill_between(x, fan[0], fan[4], color=drawing.SKY, alpha=0.3, lw=0, label="5 to 95%")
    axes.fill_between(x, fan[1], fan[3], color=drawing.SKY, alpha=0.7, lw=0, label="25 to 75%")
    axes.plot(x, fan[2], color=drawing.BLUE, marker=_marker(x), label="median")
    axes.set_ylim(bottom=0)


def _marker(x: np.ndarray) -> str:
    return "." if len(x) < _MOST_MARKERS else ""


def _caption(site: SiteResults, text: str) -> str:
    return f"{text} This is the baseline." if site.results.sizes["scenario"] > 1 else text


def fans(site: SiteResults) -> Panels:
    if not site.has("outlook_storage_quantiles"):
        return
    dam, reservoir = _greatest(site), site.keys.reservoir
    capacity = float(dam["storage_capacity"])
    figure, axes = drawing.new_plot(y="storage, ML")
    _draw_fan(axes, dam, "outlook_storage", reservoir.initial_storage * capacity)
    for index, step in enumerate(reservoir.restrictions):
        label = "" if index else "restrictions"
        axes.axhline(step.below * capacity, color=drawing.RED, ls="--", lw=0.9, label=label)
    if reservoir.dead_storage_ml:
        axes.axhline(reservoir.dead_storage_ml, color=drawing.GREY, lw=0.9, label="dead storage")
    drawing.add_legend(axes, 5)
    what = f"Storage at the end of each month ahead, drawing {_case_text(dam)}"
    yield Plot("outlook_storage", figure, what, _caption(site, f"{what}."))

    figure, axes = drawing.new_plot(y="inflow so far, ML")
    _draw_fan(axes, dam, "outlook_inflow", 0)
    drawing.add_legend(axes)
    what = "The total inflow from the start to each date"
    yield Plot("outlook_inflow", figure, what, _caption(site, f"{what}."))


def _draw_chance(axes: Axes, x: np.ndarray, results: xr.Dataset, name: str, **style: str) -> None:
    chance, error = (100 * np.r_[0, results[name + end].values] for end in ("", "_error"))
    axes.plot(x, chance, marker=_marker(x), **style)  # type: ignore[arg-type]
    low, high = (np.clip(chance + reach * error, 0, 100) for reach in (-2, 2))
    axes.fill_between(x, low, high, color=style["color"], alpha=0.18, lw=0)


def chances(site: SiteResults) -> Panels:
    if not site.keys.follows_record:
        return
    results, name = site.baseline, "shortfall_chance_by_month"
    figure, axes = drawing.new_plot(y="chance of running short, %")
    if answer.has_dates(results):
        x = _dates(axes, results)
    else:
        name, x = "shortfall_chance", np.r_[0, results["horizon"].values]
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
        axes.set(xlabel="years ahead", xlim=(0, x[-1]))
    pairs = list(np.ndindex(results[name].shape[:2]))
    chosen = [pairs[place] for place in evenly_chosen(len(pairs), len(drawing.COLOURS))]
    for (capacity, demand), colour in zip(chosen, drawing.COLOURS, strict=False):
        dam = results.isel(storage_capacity=capacity, demand=demand)
        _draw_chance(axes, x, dam, name, color=colour, label=_case_text(dam))
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    drawing.add_legend(axes, 2)
    what = "The chance of at least one failure, from today's level and catchment"
    caption = _caption(site, f"{what}. The band is twice the Monte Carlo error.")
    yield Plot("outlook", figure, what, caption)


def restrictions(site: SiteResults) -> Panels:
    if "restriction_chance" not in site.results:
        return
    figure, axes = drawing.new_plot(y="chance by then, %")
    dam, names = _greatest(site), answer.restriction_names(site.keys)
    x = _dates(axes, dam)
    for step, name in enumerate(names):
        style = {"color": drawing.COLOURS[step % len(drawing.COLOURS)], "label": name}
        _draw_chance(axes, x, dam.isel(restriction=step), "restriction_chance", **style)
    axes.set_ylim(0, max(axes.get_ylim()[1], 1))
    drawing.add_legend(axes, 3)
    what = f"The chance that each restriction has begun, drawing {_case_text(dam)}"
    caption = _caption(site, f"{what}. The band is twice the Monte Carlo error.")
    yield Plot("outlook_restrictions", figure, what, caption)


def _use_root_scale(axes: Axes) -> None:
    """It shows the dry seasons beside the floods, and has room for no flow at all."""

    def root(values: Floats) -> Floats:
        return np.sqrt(np.maximum(values, 0))

    top = axes.get_ylim()[1]
    axes.set_yscale("function", functions=(root, np.square))
    ticks = [float(f"{top * share**2:.1g}") for share in (0, 0.2, 0.4, 0.6, 0.8)]
    axes.set_yticks(ticks, [as_text(tick) for tick in ticks])
    axes.set_ylim(0, top)


def hindcast(site: SiteResults) -> Panels:
    if not site.has("hindcast_coverage"):
        return
    results = site.results
    months = min(_SEASON_MONTHS, int(results[MONTHS][-1]))
    season = results.sel({MONTHS: months})
    if len(judged := np.flatnonzero(season["hindcast_held"].notnull().values)):
        season = season.isel({START: judged})
        figure, axes = drawing.new_plot(y="inflow in ML, on a square-root scale", height=3.4)
        x, gauged = drawing.time_positions(axes, season[START].values), season["hindcast_observed"]
        low, median, high = season["hindcast_inflow_quantiles"].values
        axes.vlines(x, low, high, color=drawing.SKY, lw=2.2, label="outlook, 5 to 95%")
        axes.plot(x, median, "_", color=drawing.BLUE, ms=4, label="median")
        is_inside = ((low <= gauged) & (gauged <= high)).values
        for chosen, colour, label in (
            (is_inside, drawing.BLACK, "gauge"),
            (~is_inside, drawing.RED, "gauge, outside the band"),
        ):
            axes.plot(x[chosen], gauged[chosen], ".", ms=4.5, c=colour, label=label, clip_on=False)
        _use_root_scale(axes)
        drawing.add_legend(axes)
        what = f"Past outlooks of the inflow over {answer.time_text(months)}, and what followed"
        fitted = capitalised(answer.fitted_text(float(results["hindcast_fitted_share"])))
        yield Plot("hindcast", figure, what, f"{what}. {fitted}.")

    figure, axes = drawing.new_plot("months ahead", "%", height=2.8)
    x = results[MONTHS].values
    for name, colour, label in (
        ("coverage", drawing.BLUE, "held by the 90% band"),
        ("skill", drawing.ORANGE, "skill against climatology"),
    ):
        axes.plot(x, 100 * results[f"hindcast_{name}"], c=colour, marker=_marker(x), label=label)
    axes.axhline(90, color=drawing.BLUE, ls="--", lw=0.9)
    axes.axhline(0, color=drawing.GREY, lw=0.9)
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    drawing.add_legend(axes)
    what = "How the past outlooks fared, by the time ahead"
    caption = f"{what}. A skill of zero is no better than the gauge's flow in other years."
    yield Plot("hindcast_skill", figure, what, caption)


PANELS = [fans, chances, restrictions, hindcast]
