"""From the slope's parameter values to the kernel's arrays, in metres and days."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.lanes import stack
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Block
from gilgai.ensemble.models.perched.fields import correlated_deviates
from gilgai.ensemble.models.perched.lists import Lists
from gilgai.ensemble.models.perched.settings import PerchedSettings
from gilgai.ensemble.models.perched.soil import Soil
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.perched import arrays
from gilgai.kernels.vector import LANES

_INCH, _HOUR = 0.0254, 1 / 24
_NOT_YET_FOUND = -1.0

_WILTING_SHARE = 0.5  # of the water that is left with the table at the base


def stores(state: Floats, name: str) -> Floats:
    """A view of one of the segments' stores, as (segments, members)."""
    return state[arrays.EFFORT + 1 + getattr(arrays.STORE, name) :: arrays.STORE_ROWS]


def areas(block: Block) -> Floats:
    rows = len(arrays.SEGMENT)
    return block.parameters[-rows * block.setup.segments :][arrays.SEGMENT.area :: rows]


def _rows(names: Any, columns: Mapping[str, Floats]) -> list[Floats]:
    items = zip(*(columns[name] for name in names._fields), strict=True)
    return [row for item in items for row in item]


def _infiltration(law: str, values: Values, soil: Soil) -> dict[str, Any]:
    """The law's `SCALAR` rows."""
    if law == "constant":
        return {"steady_capacity": values.get("infiltration_capacity", np.inf) / 1e3}
    if law == "stanford":
        return {"steady_capacity": values["infiltration_index"] / 1e3}
    rows: dict[str, Any] = {"steady_capacity": values["min_infiltration"] / 1e3}
    if law == "holtan":
        return rows | {"transient_scale": values["holtan_cover"] * _INCH**-0.4 / _HOUR}
    rows["recovery_time"] = values["recovery_time"]
    if law == "smith":
        decay = values["smith_exponent"]
        scale = values["smith_excess"] / 1e3 * np.exp(decay * np.log(_HOUR)) / (1 - decay)
        return rows | {"transient_scale": scale, "time_exponent": 1 - decay}
    rows["time_exponent"] = 0.5
    if "sorptivity" in values:
        return rows | {"transient_scale": values["sorptivity"] / 1e3}
    # Parlange's S² = 2 ∫ (θ - θi) D dθ, where the top layer has D = K / a and θs - θi = a d.
    return rows | {"sorptivity_by_depth": np.sqrt(soil.conductivities[0] * soil.slopes[0])}


def _segments(lists: Lists, values: Values) -> dict[str, Floats]:
    lengths, widths = lists.of("segment_lengths", values), lists.of("segment_widths", values)
    spacings, face_widths = ((x + np.r_[x[1:], x[-1:]]) / 2 for x in (lengths, widths))
    factors = np.ones_like(lengths)
    if values["conductivity_spread"].any():
        field, length = values["conductivity_field"], values["correlation_length"]
        deviates = correlated_deviates(field, spacings[:-1], length)
        factors = np.exp(values["conductivity_spread"] * deviates)
    return {
        "area": lengths * widths,
        "per_area": 1 / (lengths * widths),
        "factor": factors,
        "face_width": face_widths,
        "face_slope": lists.of("face_slopes", values),
        "per_spacing": 1 / spacings,
    }


def _parameters(law: str, lists: Lists, values: Values, soil: Soil) -> Floats:
    segments, topsoil = _segments(lists, values), values.get("topsoil_depth", soil.base)
    wilting = _WILTING_SHARE * soil.drained
    scalars = {
        "base": soil.base,
        "full": soil.full,
        "drained": soil.drained,
        "minimum_storage": values["minimum_storage"] / 1e3
        if "minimum_storage" in values
        else wilting,
        "detention_capacity": values["detention_capacity"] / 1e3,
        "max_substep": values["max_substep"],
        "area": np.cumsum(segments["area"], axis=0)[-1],
        "greatest_conductivity": soil.conductivities.max(axis=0),
        "bottom_conductivity": soil.conductivities[-1],
        "topsoil_pores": soil.pores_above(topsoil),
        **_infiltration(law, values, soil),
    }
    retention = {
        "top": soil.tops,
        "bottom": soil.bottoms,
        "slope": soil.slopes,
        "water_at_top": soil.water_at(soil.tops),
        "yield_at_top": soil.yields_at_tops(),
        "topsoil_bottom": np.maximum(np.minimum(soil.bottoms, topsoil), soil.tops),
    }
    conductivity = {
        "top": soil.conductivity_tops,
        "bottom": soil.conductivity_bottoms,
        "value": soil.conductivities,
    }
    rows = [
        *(scalars.get(name, 0.0) for name in arrays.SCALAR._fields),
        *_rows(arrays.RETENTION, retention),
        *_rows(arrays.CONDUCTIVITY, conductivity),
        *_rows(arrays.SEGMENT, segments),
    ]
    return stack(rows, len(soil.base))


def begin(settings: PerchedSettings, lists: Lists, values: Values, soil: Soil) -> Block:
    setup = arrays.Setup(
        segments=lists.segments,
        retention_layers=len(soil.bottoms),
        conductivity_layers=len(soil.conductivities),
        law=getattr(arrays.LAW, settings.infiltration_law),
        published=settings.storage_relation == "published",
        centred=settings.face_scheme == "centred",
        stable=settings.substeps == "stable",
        flows=lane_zeros(lists.segments, LANES),
    )
    state = lane_zeros(1 + arrays.STORE_ROWS * lists.segments, len(soil.base))
    water, depth = stores(state, "water"), stores(state, "depth")
    water[...], depth[...] = soil.drained, _NOT_YET_FOUND
    stores(state, "depth_before")[...] = _NOT_YET_FOUND
    if "start.water_table_depth" in lists.paths:
        depth[...] = lists.of("start.water_table_depth", values)
        water[...] = soil.water_at(depth)
    if "start.soil_water" in lists.paths:
        water[...] = lists.of("start.soil_water", values) / 1e3
    return Block(setup, _parameters(settings.infiltration_law, lists, values, soil), state)


def resume(block: Block, state: Floats) -> None:
    """Water is kept, and the table is found anew, as the soil may differ."""
    block.state[...] = state
    block.state[arrays.EFFORT] = 0
    stores(block.state, "depth")[...] = _NOT_YET_FOUND
    # Between storms, that is also the depth before the next.
    stores(block.state, "depth_before")[stores(state, "recovering") == 0] = _NOT_YET_FOUND
