"""Figures of water content and head by depth."""

import textwrap
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import FuncFormatter

from gilgai.jobs.report import drawing, thinning
from gilgai.jobs.report.panels import Panels, Plot, SiteResults
from gilgai.kernels.memory import Floats

_NAMES = {"water_content": "water content", "head": "pressure head"}
_MOST_MEMBERS, _MOST_DEPTHS = 200, 250
_LINEAR_HEAD = 1.0  # m; greater suctions span decades


def _label(profile: xr.DataArray) -> str:
    return drawing.labelled(_NAMES[str(profile.name)], profile)


def _depth_mean(profile: xr.DataArray) -> Floats:
    """Of (..., depth, time), weighted by the spacing of the nodes."""
    depths = profile["depth"].values
    sums = [np.trapezoid(part.values, depths, axis=-2) for part in thinning.time_slices(profile)]
    return np.concatenate(sums, axis=-1) / np.ptp(depths)


def telling_times(profile: xr.DataArray) -> dict[int, str]:
    """The steps of a (depth, time) profile that are most worth drawing, and why."""
    wetness = _depth_mean(profile)
    known = np.flatnonzero(np.isfinite(wetness))
    steps = {"first": known[0], "wettest": np.nanargmax(wetness), "driest": np.nanargmin(wetness)}
    if len(known) > 2:
        steps["sharpest wetting"] = np.nanargmax(np.diff(wetness)) + 1
    steps["last"] = known[-1]
    return {
        int(step): " and ".join(why for why in steps if steps[why] == step)
        for step in sorted(steps.values())
    }


def end_of_step(times: Any, index: int) -> str:
    """A profile is that at the end of its step."""
    step = np.timedelta64(thinning.step_of(times), "s")
    if not step or step >= np.timedelta64(1, "D"):
        return str(np.datetime_as_string(times[index], unit="D"))
    return str(np.datetime_as_string(times[index] + step, unit="m")).replace("T", " ")


def plot_depth_and_time(profile: xr.DataArray, rain: xr.DataArray | None = None) -> Figure:
    """A (depth, time) profile in colour, under the rain of the same steps."""
    figure = drawing.new_figure(height=3.9)
    grid = figure.add_gridspec(2, 1, height_ratios=[0.01 if rain is None else 1, 3.2])
    axes = drawing.add_axes(figure, y="depth, m", place=(grid[1],))
    times, values = thinning.block_means(profile)
    x, depths = drawing.time_positions(axes, times), profile["depth"].values
    axes.grid(False)
    mesh = axes.pcolormesh(x, depths, values, cmap="YlGnBu", shading="nearest")
    if profile.name == "head":
        mesh.set_norm("asinh")
    axes.set_ylim(depths[-1], depths[0])
    bar = figure.colorbar(mesh, ax=axes, label=_label(profile), pad=0.02, format="%.3g")
    bar.ax.tick_params(labelsize=9)
    if rain is not None:
        label = drawing.labelled("rain", rain).replace(" per", "\nper")
        top = drawing.add_axes(figure, y=label, place=(grid[0],))
        top.sharex(axes)
        top.fill_between(x, thinning.block_means(rain)[1], step="mid", color=drawing.BLUE, lw=0.3)
        drawing.hide_times(top)
        top.set_ylim(bottom=0)
    return figure


def _profile_axes(profile: xr.DataArray, values: Floats) -> tuple[Figure, Axes]:
    figure, axes = drawing.new_plot(_label(profile), "depth, m", width=drawing.HALF, height=4.0)
    axes.set_ylim(*profile["depth"].values[[-1, 0]])
    if profile.name == "head" and np.nanmin(values) < -10 * _LINEAR_HEAD:
        axes.set_xscale("symlog", linthresh=_LINEAR_HEAD)
        axes.xaxis.set_major_formatter(FuncFormatter(lambda head, _: f"{head:g}"))
    return figure, axes


def plot_profiles(profile: xr.DataArray, steps: dict[int, str]) -> Figure:
    """A (depth, time) profile at some of its steps."""
    values = profile.isel(time=list(steps)).values
    figure, axes = _profile_axes(profile, values)
    styles = ("-", "--", "-.", ":", "-")
    for line, step, colour, style in zip(values.T, steps, drawing.COLOURS, styles, strict=False):
        label = textwrap.fill(f"{end_of_step(profile['time'].values, step)}, {steps[step]}", 36)
        axes.plot(line, profile["depth"].values, style, color=colour, label=label)
    drawing.add_legend(axes, 1)
    return figure


def plot_bands(profiles: xr.DataArray, steps: dict[int, str]) -> Figure:
    """The median and 5-95% range of (member, depth, time) profiles at one or two steps."""
    values, depths = profiles.isel(time=list(steps)).values, profiles["depth"].values
    figure, axes = _profile_axes(profiles, values)
    for index, (step, why) in enumerate(steps.items()):
        colour = drawing.BLUE if "wettest" in why else drawing.RED
        low, median, high = thinning.member_band(values[..., index])
        label = f"{end_of_step(profiles['time'].values, step)}, {why}"
        axes.plot(median, depths, color=colour, label=label)
        axes.fill_betweenx(depths, low, high, color=colour, alpha=0.2, lw=0)
    axes.fill_betweenx([], [], color=drawing.GREY, alpha=0.25, lw=0, label="5-95% of members")
    drawing.add_legend(axes, 1)
    return figure


def profiles(site: SiteResults) -> Panels:
    names = [name for name in _NAMES if name in site.results and "depth" in site.results[name].dims]
    if not names or not (done := site.finished)[names[0]].size:
        return
    depths = thinning.evenly_chosen(done.sizes["depth"], _MOST_DEPTHS)
    sample = thinning.some_members(done[names], _MOST_MEMBERS).isel(depth=depths)
    guide, times, count = sample[names[0]], sample["time"].values, sample.sizes["member"]
    last = max(telling_times(guide[0]))
    middle = np.argsort(_depth_mean(guide.isel(time=[last]))[:, 0])[count // 2]
    member = sample.isel(member=middle)
    if "member_depth" in done:
        of_each = done["member_depth"].sel(member=sample["member"]).isel(depth=depths).values
        member = member.assign_coords(depth=of_each[middle])
        sample = sample.assign_coords(depth=np.median(of_each, axis=0))
    whose = f" in member {int(member['member'])}" if count > 1 else ""
    steps = telling_times(member[names[0]])

    if len(times) > 1:
        if (rain := site.rain_like(times)) is not None:
            rain.values *= site.rain_factors(member)
        what = f"{_NAMES[names[0]].capitalize()} over depth and time{whose}"
        caption = what + (", which ends with the median wetness." if whose else ".")
        figure = plot_depth_and_time(member[names[0]], rain)
        yield Plot("depth_and_time", figure, what, caption + thinning.averaging_note(times))
    for name in names:
        what = f"Profiles of {_NAMES[name]}{whose}"
        caption = f"{what}. Wettest and driest are by the column's mean {_NAMES[names[0]]}."
        yield Plot(f"{name}_profiles", plot_profiles(member[name], steps), what, caption)
    if count == 1:
        return
    extremes = {step: why for step, why in steps.items() if "wettest" in why or "driest" in why}
    for name in names:
        what = f"The spread of {_NAMES[name]} across {count} members"
        caption = f"{what}, when member {int(member['member'])} is wettest and driest."
        caption += " Lines are medians."
        yield Plot(f"{name}_spread", plot_bands(sample[name], extremes), what, caption)
