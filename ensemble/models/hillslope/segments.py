"""The surface about each of a plane's lines: its vegetation, and how near it is to the bank."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.lanes import stack
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.hillslope.plane import Geometry, SoilPlane
from gilgai.ensemble.models.soil.roots import root_rows, root_shares
from gilgai.ensemble.surface.zones import Zones
from gilgai.kernels.hillslope.arrays import SEGMENT
from gilgai.kernels.memory import Floats

_BANK_REACH = 30.0  # soil depths, over which a bank draws the water table down
_THRESHOLDS = ("wilting_head", "per_stress", "anaerobiosis_head", "minimum_head")


def segment_rows(
    plane: SoilPlane, geometry: Geometry, anisotropy: Floats, values: Values, zones: Zones
) -> tuple[Floats, Floats]:
    """The `SEGMENT` table, and each node's share of its line's roots."""
    count = len(plane.line_zones)
    areas, near_bank = geometry.areas(count), _near_bank(geometry, anisotropy, count)
    rows, roots = [], np.zeros_like(geometry.depth)
    for line, zone in enumerate(plane.line_zones):
        cover = _cover(plane, zone, geometry.depth[line], values, zones)
        cover |= {"area": areas[line], "upper_area": 0.0, "upper_capacity": 0.0}
        if line and (zone_above := plane.line_zones[line - 1]) != zone:
            above = _cover(plane, zone_above, geometry.depth[line], values, zones)
            run = geometry.distance[line] - geometry.distance[line - 1]
            cover = _split(cover, above, geometry.width[line] * run / 2)
        cover["near_bank"] = near_bank[line]
        roots[line] = cover["roots"]
        rows += [cover[name] for name in SEGMENT._fields]
    return stack(rows, roots.shape[-1]), roots


def _cover(
    plane: SoilPlane, zone: str | None, depths: Floats, values: Values, zones: Zones
) -> dict[str, Any]:
    """A zone's vegetation, on a line with nodes at these depths."""
    stated = zones.values_in(zone, values)
    cover, profile = {**values, **stated}, zones.root_profiles.get(zone)
    if "root_depth" not in stated:
        profile = profile or plane.shared.settings.root_profile
    edges = np.r_[depths[:1], (depths[1:] + depths[:-1]) / 2, depths[-1:]]
    return {
        **cover,
        **root_rows(cover),
        "roots": root_shares(cover, profile, edges),
        "interception_capacity": cover["interception_capacity"] / 1e3,
    }


def _split(below: dict[str, Any], above: dict[str, Any], upper_area: Floats) -> dict[str, Any]:
    """Two covers on one line of soil. Each keeps its canopy, and they share the uptake by area.

    The line has one head at each depth, so the heads that limit uptake are the larger part's.
    """
    share = upper_area / below["area"]
    both = below | {"upper_area": upper_area, "upper_capacity": above["interception_capacity"]}
    both["bare_fraction"] = share * above["bare_fraction"] + (1 - share) * below["bare_fraction"]
    planted = share * (1 - above["bare_fraction"]) / np.maximum(1 - both["bare_fraction"], 1e-12)
    both["roots"] = planted * above["roots"] + (1 - planted) * below["roots"]
    for name in _THRESHOLDS:
        both[name] = np.where(share > 0.5, above[name], below[name])
    return both


def _near_bank(geometry: Geometry, anisotropy: Floats, count: int) -> Floats:
    """The share of each segment within the bank's reach. All of the last is, however long."""
    distance = geometry.distance[:count]
    reach = _BANK_REACH * geometry.depth[count - 1, -1] * np.sqrt(anisotropy.max(axis=0))
    bounds = np.r_[distance[:1], (distance[1:] + distance[:-1]) / 2, distance[-1:]]
    shares = np.clip((bounds[1:] - (distance[-1] - reach)) / np.diff(bounds, axis=0), 0, 1)
    shares[-1] = 1
    return shares
