"""One member's slopes in cross-section, whichever model they come from."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Design
from gilgai.jobs.report.drawing.scatter import parameter_paths
from gilgai.jobs.report.panels.ground.storms import mean_over_points
from gilgai.kernels.memory import Floats

_AT_SURFACE = 1e-9  # m


@dataclass(frozen=True)
class Shape:
    """Points run from the divide to the foot, in metres. A segment has one at each of its ends."""

    name: str  # empty if the model has just the one slope
    distance: Floats
    elevation: Floats  # of the surface
    base: Floats  # its depth
    table: xr.DataArray | None  # its depth, by (point, time)
    head: xr.DataArray | None = None  # by (node, time), down each point's line in turn
    node_depths: Floats | None = None  # by (point, row)

    def wetness(self) -> Floats:
        """By time, and higher when the slope is wetter."""
        if self.head is not None:
            return mean_over_points(self.head)
        assert self.table is not None
        return -mean_over_points(self.table)

    def heads(self, steps: Any) -> Floats:
        """By (point, row, time)."""
        assert self.head is not None and self.node_depths is not None  # noqa: PT018
        return self.head.isel(time=steps).values.reshape(*self.node_depths.shape, -1)

    def saturated(self, steps: Any) -> Any:
        """Where the surface is saturated, by (point, time)."""
        if self.head is not None:
            return self.heads(steps)[:, 0] >= 0
        assert self.table is not None
        return self.table.isel(time=steps).values <= _AT_SURFACE

    @property
    def edges(self) -> Floats:
        """Of the stretch of surface that each point stands for."""
        middles = (self.distance[1:] + self.distance[:-1]) / 2
        return np.r_[self.distance[0], middles, self.distance[-1]]


def profile_names(results: xr.Dataset) -> list[str]:
    """The kept profiles from which a cross-section can be drawn."""
    return [
        name
        for name in ("head", "water_table_depth")
        if name in results and {"node", "line", "segment"} & set(results[name].dims)
    ]


def _places(model: ModelChain, member: xr.Dataset) -> dict[str, Floats]:
    """The store has the places of kept profiles only, so all are worked out again."""
    stored = {path: np.array([float(member[path])]) for path in parameter_paths(member)}
    values = Design(model, {}, search=False).complete(stored, 1)
    found = {name: places[:, 0] for name, places in model.places(values).items()}
    if "head" in member:  # an earlier release may have had other nodes by default
        for name in ("node_distance", "node_elevation", "node_depth"):
            found[name] = member.get(f"member_{name}", member[name]).values
    return found


def _segments(places: dict[str, Floats], member: xr.Dataset) -> Shape:
    middles, halves = places["segment_distance"], places["segment_length"] / 2
    distance = np.stack([middles - halves, middles + halves], axis=1).ravel()
    at, heights = np.r_[middles, distance[-1]], np.r_[places["segment_elevation"], 0]
    divide = heights[0] + (heights[0] - heights[1]) * at[0] / (at[1] - at[0])
    elevation = np.interp(distance, np.r_[0, at], np.r_[divide, heights])
    twice = np.repeat(np.arange(len(middles)), 2)
    table = member["water_table_depth"].isel(segment=twice)
    return Shape("", distance, elevation, places["segment_base_depth"][twice], table)


def _planes(model: ModelChain, places: dict[str, Floats], member: xr.Dataset) -> Iterator[Shape]:
    of_node, of_line = (np.asarray(model.axes[f"{d}_plane"].values) for d in ("node", "line"))
    if "head" in member:
        of_node = member["node_plane"].values
    for name in dict.fromkeys(of_line.tolist()):
        nodes = np.flatnonzero(of_node == name)
        # Lines under the channel come last, and do not reach the surface.
        count = np.count_nonzero(places["node_depth"][nodes] == 0)
        lines = np.flatnonzero(of_line == name)[:count]
        distance = places["line_distance"][lines]
        nodes = nodes[places["node_distance"][nodes] <= distance[-1]]
        depths = places["node_depth"][nodes].reshape(count, -1)
        yield Shape(
            name,
            distance,
            places["node_elevation"][nodes[:: depths.shape[1]]],
            depths[:, -1],
            member["water_table_depth"].isel(line=lines) if "water_table_depth" in member else None,
            member["head"].isel(node=nodes) if "head" in member else None,
            depths,
        )


def shapes(model: ModelChain, member: xr.Dataset) -> list[Shape]:
    """Sealed planes have none."""
    places = _places(model, member)
    if "segment" in member.dims:
        return [_segments(places, member)]
    return list(_planes(model, places, member))
