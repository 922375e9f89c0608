"""Grids of axes with a parameter along each, whether it is a number or a name."""

from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, MaxNLocator

from gilgai.ensemble.core.answer import flag_names
from gilgai.jobs.report import drawing

MOST_PARAMETERS = 24
_WIDEST_LABEL = 24  # characters


def with_parameters_loaded(sample: xr.Dataset) -> xr.Dataset:
    """A sample lies in every chunk of a large study, so each reading of it is slow."""
    return sample.assign(sample.filter_by_attrs(role="parameter").compute().data_vars)


def parameter_paths(results: xr.Dataset) -> list[str]:
    return [str(path) for path in results.filter_by_attrs(role="parameter")]


def varied_parameters(results: xr.Dataset) -> list[str]:
    varied = [path for path in parameter_paths(results) if np.ptp(results[path].values) > 0]
    return varied[:MOST_PARAMETERS]


def places(parameter: xr.DataArray, values: Any = None) -> Any:
    """Where values, by default its own, lie on a parameter's axis. Names are evenly spaced."""
    values = parameter.values if values is None else values
    named = flag_names(parameter)
    return np.searchsorted(np.unique(parameter.values), values) if named else values


def _mark(axes: Axes, parameter: xr.DataArray) -> None:
    values = parameter.values
    label = drawing.labelled(str(parameter.name), parameter)
    label = label.replace(", ", ",\n") if len(label) > _WIDEST_LABEL else label
    axes.set_xlabel(label, size=9, parse_math=False)
    axes.xaxis.set_major_locator(MaxNLocator(4))
    if names := flag_names(parameter):
        used = [names[value].replace("_", " ") for value in np.unique(values)]
        turn = 30 if len(used) < 7 else 60
        axes.set_xticks(range(len(used)), used, rotation=turn, ha="right", rotation_mode="anchor")
        axes.set_xlim(-0.5, len(used) - 0.5)
    elif 0 < 20 * values.min() < values.max() > 4 * np.median(values):
        drawing.use_log_scale(axes, "x")
        if values.max() < 100 * values.min():
            axes.xaxis.set_major_locator(LogLocator(subs=(1, 3)))


def parameter_axes(
    results: xr.Dataset, paths: list[str], y: str, leading: int = 0
) -> tuple[Figure, list[Axes]]:
    """Some `leading` blank axes, then one for each parameter."""
    count = leading + len(paths)
    figure, grid = drawing.new_grid(count, 2 if count == 4 else min(count, 3), 2.1, y=y)
    for axes, path in zip(grid[leading:], paths, strict=True):
        _mark(axes, results[path])
    return figure, grid
