"""The keys of a hillslope that its other keys leave with no effect."""

from __future__ import annotations

from collections.abc import Collection
from typing import TYPE_CHECKING

from gilgai.ensemble.models.hillslope.settings import PLANTS
from gilgai.ensemble.models.soil.roots import DRYING, NO_BARE_SOIL, ROOT_PARAMETERS

if TYPE_CHECKING:
    from gilgai.ensemble.models.hillslope.model import Hillslope

_ROUGHNESS = ("manning_n", "rating_coefficient", "rating_exponent")
_NO_SOIL, _NO_ROOTS = "no plane has soil", 'evaporation = "none"'
_INSTANT = 'overland_routing = "instant"'


def idle_keys(model: Hillslope, stated: Collection[str]) -> dict[str, str]:
    """Each with the reason. `stated` are the paths of the numbers that have been given."""
    settings, idle = model.settings, {}
    for path in stated:
        is_in_start_table = path.startswith("start.") and path not in settings.parameters
        if not is_in_start_table and (reason := _why_idle(model, path, stated)):
            idle[settings.key_of(path)] = reason
    for name in settings.soils.keys() - {plane.settings.soil for plane in model.planes}:
        idle[f"soils.{name}"] = "no plane uses it"
    for name in {*model.zones.names} - {*model.input_zones}:
        idle[f"zones.{name}"] = "no plane or channel lies in it"

    options = {}
    if settings.evaporation == "none":
        options["root_profile"] = _NO_ROOTS
    if settings.overland_routing == "instant":
        options["run_on"] = _INSTANT
    if not model.soil_planes:
        options |= dict.fromkeys(("root_profile", "run_on", "tolerance", "start"), _NO_SOIL)
    return idle | {key: reason for key, reason in options.items() if settings.states(key)}


def _why_idle(model: Hillslope, path: str, stated: Collection[str]) -> str | None:
    table, _, key = path.rpartition(".")
    is_of_plants = not table or table.startswith(("zones.", "vegetation."))
    is_of_soil = table == "start" or (is_of_plants and key in PLANTS)
    if is_of_soil and not model.soil_planes:
        return _NO_SOIL
    if is_of_plants and key in ROOT_PARAMETERS | DRYING and model.settings.evaporation == "none":
        return _NO_ROOTS
    if is_of_plants and key in DRYING and not any(p.endswith("bare_fraction") for p in stated):
        return NO_BARE_SOIL
    if key in _ROUGHNESS and not table.startswith("channels."):
        if model.settings.overland_routing == "instant":
            return _INSTANT
        by_manning = [plane for plane in model.planes if plane.settings.rating == "manning"]
        if not table and all(f"{plane.prefix}.manning_n" in stated for plane in by_manning):
            return "every plane has its own roughness"
    return None
