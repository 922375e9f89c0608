"""Bringing a store into line with a plan: keep what is unchanged, and refuse to lose the rest."""

import importlib.metadata
import json
import platform
from collections.abc import Mapping
from typing import Any

from gilgai.ensemble.answer import few_of
from gilgai.ensemble.models import MODELS
from gilgai.jobs.errors import JobError
from gilgai.jobs.plan import Plan
from gilgai.jobs.recipe import Recipe
from gilgai.kernels.cache import source_hash
from gilgai.storage.store import Store

_PACKAGES = ("gilgai", "numpy", "scipy", "numba", "llvmlite", "zarr", "xarray", "distributed")


def outdated_studies(store: Store, plan: Plan, overwrite: bool) -> list[str]:
    """The stored studies that the job has changed or dropped. Without `overwrite`, refuse them."""
    reasons = {}
    for name, attributes in store.studies().items():
        if name not in plan.studies:
            reasons[name] = "is not in this job"
        elif attributes["fingerprint"] != plan.studies[name].recipe.fingerprint:
            stored = Recipe.from_json(attributes["recipe"])
            reasons[name] = f"differs in {_differences(stored, plan.studies[name].recipe)}"
    if reasons and not overwrite:
        listed = "; ".join(f"study '{name}' {reason}" for name, reason in reasons.items())
        raise JobError(
            f"{store.name}: this store holds another job: {listed}. Choose another --out, or add "
            f"--overwrite to discard the stored results of: {', '.join(reasons)}"
        )
    return list(reasons)


def _differences(old: Recipe, new: Recipe) -> str:
    keys = dict.fromkeys([*new.settings, *old.settings])
    changed = [key for key in keys if old.settings.get(key) != new.settings.get(key)]
    is_built_in = not new.model or new.model["name"] in MODELS
    parts = {
        "seed": "the seed",
        "inputs": f"the catchments or their records{_changed_inputs(old, new)}",
        "attributes": "the catchments' attributes",
        "attached": "the files that it names",
        "model": "the model",
        "upstream": "the study that it takes parameters from",
        "start": "the study that it starts from",
        "revisions": "the release of gilgai's methods" if is_built_in else "the model's code",
    }
    changed += [text for part, text in parts.items() if getattr(old, part) != getattr(new, part)]
    return ", ".join(changed)


def _changed_inputs(old: Recipe, new: Recipe) -> str:
    before, now = ({entry[0]: entry[1] for entry in r.inputs} for r in (old, new))
    ways = {
        "added": [name for name in now if name not in before],
        "removed or left out": [name for name in before if name not in now],
        "changed": [name for name in now if before.get(name, now[name]) != now[name]],
    }
    listed = "; ".join(f"{way}: {few_of(names)}" for way, names in ways.items() if names)
    return f" ({listed or 'their order'})"


def versions() -> Mapping[str, Any]:
    from llvmlite import binding

    return {
        **{name: importlib.metadata.version(name) for name in _PACKAGES},
        "python": platform.python_version(),
        "kernels": source_hash()[:16],
        "processor": binding.get_host_cpu_name(),
    }


def set_up(store: Store, plan: Plan, overwrite: bool) -> None:
    """Make the store hold the plan's studies, laying new ones out empty. Call it under the lock."""
    for name in outdated_studies(store, plan, overwrite):
        store.remove_study(name)
    used = json.dumps(versions())
    store.describe({**plan.attributes(), "versions": used})
    store.put_inputs(plan.inputs)
    kept = store.studies()
    for name, study in plan.studies.items():
        if name not in kept:
            attributes = {**study.attributes(), "versions": used}
            store.create_study(name, study.layout, study.owned, len(study.tasks), attributes)
