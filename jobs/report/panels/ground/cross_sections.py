"""A slope's water table and saturated surface at several times through a storm."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from gilgai.jobs.report import drawing
from gilgai.jobs.report.drawing.thinning import step_of
from gilgai.jobs.report.panels.base import Plot, SiteResults
from gilgai.jobs.report.panels.ground import storms
from gilgai.jobs.report.panels.ground.profiles import end_of_step
from gilgai.jobs.report.panels.ground.slope_shapes import Shape, profile_names, shapes
from gilgai.jobs.report.panels.recorded import finished, rain_like
from gilgai.kernels.memory import Floats

_MOST_PLANES = 3
_SOIL, _ROCK, _WATER = "#f1e4c9", "#bdbdbd", "#9fd0ee"
_LETTERS = "ABCD"
_POINTS = 300  # across a section, on which heads are contoured


def stages(wetness: Floats) -> dict[int, str]:
    """Up to four steps that tell a storm's story, in order."""
    peak = int(np.nanargmax(wetness))
    before = peak - int(np.nanargmin(wetness[peak::-1]))
    after = peak + int(np.nanargmin(wetness[peak:]))
    found = {before: "before the rise", after: "driest afterwards", peak: "wettest"}
    for first, last, why in ((before, peak, "rising"), (peak, after, "draining")):
        if last - first > 1 and len(found) < len(_LETTERS):
            off_halfway = abs(wetness[first + 1 : last] - (wetness[first] + wetness[last]) / 2)
            found[first + 1 + int(off_halfway.argmin())] = why
    return dict(sorted(found.items()))


def _draw_profile(axes: Axes, shape: Shape) -> None:
    x, top = shape.distance, shape.elevation
    axes.fill_between(x, top - shape.base, top, color=_SOIL, lw=0)
    axes.plot(x, top, color=drawing.BLACK, linewidth=1)
    axes.plot(x, top - shape.base, color=drawing.GREY, linewidth=0.6)
    axes.margins(x=0)
    axes.set_title("The slope's profile", loc="left", size=9)


def _draw_saturation(axes: Axes, shape: Shape, step: int) -> None:
    """Heads also show water that is perched above the table."""
    if shape.node_depths is not None and shape.head is not None:
        x = np.union1d(shape.distance, np.linspace(shape.distance[0], shape.distance[-1], _POINTS))
        depths, heads = (
            np.array([np.interp(x, shape.distance, row) for row in field.T])
            for field in (shape.node_depths, shape.heads([step])[..., 0])
        )
        if heads.max() >= 0:
            axes.contourf(x + 0 * depths, depths, heads, [-1e-9, heads.max() + 1], colors=[_WATER])
        if heads.min() < 0 < heads.max():
            axes.contour(x + 0 * depths, depths, heads, [0], colors=[drawing.BLUE], linewidths=1.2)
    elif shape.table is not None:
        table = shape.table.isel(time=step).values
        axes.fill_between(shape.distance, table, shape.base, color=_WATER, lw=0)
        present = table < shape.base - 1e-9
        beside = np.convolve(present, np.ones(3))[1:-1] > 0
        axes.plot(shape.distance, np.where(beside, table, np.nan), color=drawing.BLUE, lw=1.2)


def _draw_section(axes: Axes, shape: Shape, step: int) -> None:
    deepest, edges = shape.base.max(), shape.edges
    axes.fill_between(shape.distance, 0, shape.base, color=_SOIL, lw=0)
    axes.fill_between(shape.distance, shape.base, 1.06 * deepest, color=_ROCK, lw=0)
    _draw_saturation(axes, shape, step)
    band = np.where(shape.saturated([step])[:, 0], -0.06 * deepest, 0)
    axes.stairs(band, edges, fill=True, color=drawing.RED, lw=0)
    axes.set(xlim=edges[[0, -1]], ylim=(1.06 * deepest, -0.08 * deepest))
    axes.grid(False)


def _draw_share(axes: Axes, shape: Shape, times: Any, storm: slice, marked: list[int]) -> None:
    lengths = np.diff(shape.edges)
    share = lengths @ shape.saturated(storm) / lengths.sum()
    ends = times[storm] + np.timedelta64(step_of(times), "s")
    x = storms.time_axis(axes, ends, narrow=True)
    axes.plot(x, 100 * share, color=drawing.RED, linewidth=1.2)
    raised = False
    for index, step in enumerate(marked):
        raised = index > 0 and not raised and step - marked[index - 1] < 0.05 * len(x)
        axes.axvline(x[step], color=drawing.GREY, linewidth=0.7, linestyle=":")
        offset = (0, 11 if raised else 2)
        letter, place = _LETTERS[index], (x[step], 102)
        axes.annotate(letter, place, offset, textcoords="offset points", ha="center", size=9)
    axes.margins(x=0.02)
    axes.set_ylim(-2, 102)


def plot_cross_sections(shape: Shape, times: Any, wetness: Floats) -> Figure:
    """Soil is drawn by its depth below the surface, being too thin to see on the true profile."""
    storm = storms.storm_steps(times, wetness)
    chosen = stages(wetness[storm])
    rows = 1 + (len(chosen) + 1) // 2
    figure = drawing.new_figure(height=0.5 + 1.75 * rows)
    along = "distance from the divide, m"
    _draw_profile(drawing.add_axes(figure, along, "elevation, m", (rows, 2, 1)), shape)
    if len(times) > 1:
        axes = drawing.add_axes(figure, y="saturated,\n% of length", place=(rows, 2, 2))
        _draw_share(axes, shape, times, storm, list(chosen))
    for index, (step, why) in enumerate(chosen.items()):
        x = along if index >= len(chosen) - 2 else ""
        axes = drawing.add_axes(figure, x, "" if index % 2 else "depth, m", (rows, 2, 3 + index))
        _draw_section(axes, shape, storm.start + step)
        when = end_of_step(times, storm.start + step)
        axes.set_title(f"{_LETTERS[index]}: {when}, {why}", loc="left", size=9)
    keys = [
        Patch(color=_SOIL, label="unsaturated soil"),
        Patch(color=_WATER, label="saturated soil"),
        Line2D([], [], color=drawing.BLUE, label="water table"),
        Patch(color=drawing.RED, label="saturated surface"),
        Patch(color=_ROCK, label="base"),
    ]
    figure.legend(handles=keys, loc="outside lower center", ncols=5, frameon=False, fontsize=9)
    return figure


def cross_sections(site: SiteResults) -> Iterator[Plot]:
    names, model = profile_names(site.results), site.recipe.built_model
    if not names or model is None or not (done := finished(site))[names[-1]].size:
        return
    label = storms.middling_member(done[names[-1]])
    member, times = done.sel(member=label), done["time"].values
    found = shapes(model, member)
    # A slope may be full in many storms, and then the greatest is the one to draw.
    flow = member.get("overland_flow", member.get("runoff", rain_like(site, times)))
    tie_break = 0 if flow is None else 1e-12 * flow.values
    longest = sorted(found, key=lambda shape: -np.ptp(shape.distance))[:_MOST_PLANES]
    for shape in longest:
        what = f"Plane '{shape.name}'" if shape.name else "The slope"
        what += " in cross-section, about the time when it is wettest"
        caption = f"{what}. Depths are below the surface, and are stretched."
        if done.sizes["member"] > 1:
            caption += f" This is member {label}, of middling wetness."
        if len(found) > len(longest):
            caption += f" Of {len(found):,} planes with soil, the longest {len(longest)} are drawn."
        key = f"cross_section_{shape.name}" if shape.name else "cross_section"
        figure = plot_cross_sections(shape, times, shape.wetness() + tie_break)
        yield Plot(key, figure, what, caption)
