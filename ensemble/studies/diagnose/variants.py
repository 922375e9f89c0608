"""The same model with another start, time step or mesh."""

from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models import build_model
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.models.column.model import SoilColumn
from gilgai.ensemble.models.conceptual.boughton import BoughtonJones
from gilgai.ensemble.models.conceptual.stores import StoreModel
from gilgai.ensemble.models.hillslope.model import Hillslope
from gilgai.ensemble.models.perched.model import PerchedSlope
from gilgai.ensemble.models.perched.settings import BY_SEGMENT, STARTS
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.studies.diagnose.trial import Trial, Variant
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.daily.boughton_jones import NOMINAL_SUBSOIL

MESHED = (SoilColumn, Hillslope, PerchedSlope)
FULLNESS = np.array([0, 0.5, 1])
_HEADS = np.array([-100, -3.3, -0.1])  # m: near wilting, at field capacity, and nearly saturated
_LEAST_TOLERANCE = 1e-7  # mm


def _rebuilt(
    trial: Trial, changes: Mapping[str, Any], replaced: Callable[[str], bool] = lambda _: False
) -> Variant:
    """The changed table's own numbers stand for the paths that are `replaced`."""
    table = trial.model.settings.stated() | dict(changes)
    table["parameters"] = {p: v for p, v in table.get("parameters", {}).items() if not replaced(p)}
    model = build_model(table)
    kept = {p: v for p, v in trial.values.items() if p in model.parameters and not replaced(p)}
    return Variant(model, Design(model, {}, search=False).complete(kept, 1))


def varied_stores(model: ModelChain) -> list[str]:
    """What `other_starts` varies, in its order."""
    stores = list(model.core.stores) if isinstance(model.core, StoreModel) else []
    return ["all", *stores] if len(stores) > 1 else ["all"]


def other_starts(trial: Trial) -> Variant:
    """Three members, from dry to wet, for each of `varied_stores`."""
    model = trial.model.core
    if isinstance(model, StoreModel):
        return Variant(trial.model, _store_starts(trial, model))
    changes: dict[str, Any] = {"start": {"head": -1}}
    starts = {"start.head": _HEADS}
    if isinstance(model, Hillslope):
        changes["planes"] = [plane | {"start": None} for plane in model.settings.planes]
    elif isinstance(model, PerchedSlope):
        base = model.lists.of("retention_layer_bottoms", trial.values)[-1]
        changes["start"] = {"water_table_depth": 0}
        starts = {"start.water_table_depth": base * (1 - FULLNESS)}
    variant = _rebuilt(trial, changes, lambda path: "start" in path.split("."))
    values = {path: np.repeat(value, len(FULLNESS)) for path, value in variant.values.items()}
    return Variant(variant.model, values | starts)


def _store_starts(trial: Trial, model: StoreModel) -> Values:
    """A store with no capacity counts as full at the most that it holds in the run."""
    run, varied = trial.run(list(model.stores)), varied_stores(trial.model)
    full = {store: run[store].max(axis=1) for store in model.stores}
    if isinstance(model, BoughtonJones):  # no parameter gives its subsoil's capacity
        full["subsoil"] = np.array([NOMINAL_SUBSOIL])
    full |= model.capacities(trial.values)
    known = {**model.derived(trial.values), **trial.values}
    values = {p: np.repeat(v, len(varied) * len(FULLNESS)) for p, v in trial.values.items()}
    for store, depth in full.items():
        usual = known.get(f"start.{store}", 0.0) + 0 * FULLNESS
        each = [depth * FULLNESS if name in ("all", store) else usual for name in varied]
        values[f"start.{store}"] = np.concatenate(each)
    return values


def shorter_step(trial: Trial, seconds: int, factor: int) -> Variant:
    """A solver that picks its own sub-steps has its limits tightened to match."""
    changes = {"step": seconds / DAY, "output_step": trial.record.timeline.step / DAY}
    if tolerance := getattr(trial.model.settings, "tolerance", None):
        changes["tolerance"] = max(tolerance / factor**2, _LEAST_TOLERANCE)
    variant = _rebuilt(trial, changes)
    if "max_substep" not in variant.values:
        return variant
    substep = np.maximum(variant.values["max_substep"] / factor, 1 / DAY)
    return Variant(variant.model, {**variant.values, "max_substep": substep})


def node_count(model: ModelChain) -> int:
    """Or of routing cells, where there is no soil."""
    axis = next((model.axes[n] for n in ("depth", "node", "segment") if n in model.axes), None)
    return model.core.state_rows if axis is None else np.size(np.asarray(axis.values))


def finer_mesh(trial: Trial, parts: int) -> Variant:
    """With every element split into so many parts, each way."""
    model = trial.model.core
    if isinstance(model, PerchedSlope):
        return _split_segments(trial, model, parts)
    if not isinstance(model, SoilColumn):
        return _rebuilt(trial, {"refinement": model.settings.refinement * parts})
    changes: dict[str, Any] = {"nodes": None, "node_depths": model.mesh.split(parts).nodes.tolist()}
    if model.start_profile is not None and model.start_profile.ndim == 1:
        heads = np.interp(changes["node_depths"], model.mesh.nodes, model.start_profile)
        changes["start"] = {"head": heads.tolist()}
    return _rebuilt(trial, changes)


def _split_segments(trial: Trial, model: PerchedSlope, parts: int) -> Variant:
    keys = tuple(key for key in (*BY_SEGMENT, *STARTS) if key in model.lists.paths)
    given = {key: model.lists.of(key, trial.values)[:, 0] for key in keys}
    split = {key: np.repeat(values, parts) for key, values in given.items()}
    split["segment_lengths"] /= parts
    # A face's slope holds from the middle of the segment above it to the middle of that below.
    below = given["face_slopes"][:, None]
    above = np.r_[below[:1], below[:-1]]
    share_below = (np.sign(2 * np.arange(1, parts + 1) - parts) + 1) / 2
    split["face_slopes"] = (above + share_below * (below - above)).ravel()
    changes: dict[str, Any] = {key: split[key].tolist() for key in BY_SEGMENT}
    changes["start"] = {k.removeprefix("start."): split[k].tolist() for k in STARTS if k in split}
    return _rebuilt(trial, changes, lambda path: path.startswith(keys))
