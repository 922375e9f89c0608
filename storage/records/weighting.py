"""The record of which cells and gauges made a catchment's weather, as the store keeps it."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from gilgai.storage.records.core.table import Floats, Integers


class Weighted(NamedTuple):
    """The cells of one grid, or one rain gauge, which has no row or column."""

    source: str
    weight: Floats
    longitude: Floats
    latitude: Floats
    row: Integers
    column: Integers


_ABOUT = {
    "source": ("1", "place of the grid or gauge in the attribute `sources`, from 0"),
    "weight": ("1", "share of the catchment"),
    "longitude": ("degrees_east", "longitude of the cell's centre, or of the gauge"),
    "latitude": ("degrees_north", "latitude of the cell's centre, or of the gauge"),
    "row": ("1", "the cell's place along the grid's y axis, from 0; -1 for a gauge"),
    "column": ("1", "the cell's place along the grid's x axis, from 0; -1 for a gauge"),
    "outline_longitude": ("degrees_east", "the boundary, simplified, with NaN after each ring"),
    "outline_latitude": ("degrees_north", "the boundary, simplified, with NaN after each ring"),
}


def weights_name(catchment: str) -> str:
    """Of the input that holds a catchment's weights."""
    return f"weights of {catchment}"


def weights_table(parts: Sequence[Weighted], outline: Floats | None) -> xr.Dataset:
    """`outline` has a longitude and a latitude in each row."""
    sources = np.repeat(np.arange(len(parts)), [len(part.weight) for part in parts])
    arrays: dict[str, Any] = {"source": ("point", sources)}
    for name in Weighted._fields[1:]:
        arrays[name] = ("point", np.concatenate([getattr(part, name) for part in parts]))
    if outline is not None:
        arrays["outline_longitude"] = ("vertex", outline[:, 0])
        arrays["outline_latitude"] = ("vertex", outline[:, 1])
    described = {
        name: (*array, {"units": _ABOUT[name][0], "long_name": _ABOUT[name][1]})
        for name, array in arrays.items()
    }
    return xr.Dataset(described, attrs={"sources": [part.source for part in parts]})
