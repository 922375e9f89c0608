"""What a study's `pool` stage is told of every catchment."""

import math
from collections.abc import Collection, Mapping

from gilgai.ensemble.studies.base import Peer
from gilgai.jobs.planning.recipe import Recipe
from gilgai.kernels.contract import STATUS
from gilgai.storage.store.store import Store


def _peers(recipe: Recipe, inherited: Mapping[str, Mapping[str, float]]) -> list[Peer]:
    attributes = recipe.attributes or {}
    return [Peer(n, attributes.get(n, {}), inherited.get(n)) for n in recipe.catchments]


def planned_peers(recipe: Recipe, inheriting: Collection[str]) -> list[Peer]:
    unknown = dict.fromkeys(recipe.inherited_paths, math.nan)
    return _peers(recipe, dict.fromkeys(inheriting, unknown))


def stored_peers(store: Store, recipe: Recipe) -> list[Peer]:
    """With each one's best member in the upstream study, unless that member failed."""
    if not recipe.upstream:
        return _peers(recipe, {})
    donor = recipe.upstream["study"]
    best = store.results(donor, {"member": 0})
    values, status = {path: best.read(path) for path in recipe.inherited_paths}, best.read("status")
    names = Recipe.from_json(store.attributes(donor)["recipe"]).catchments
    inherited = {
        name: {path: float(column[site]) for path, column in values.items()}
        for site, name in enumerate(names)
        if status[site] == STATUS.done
    }
    return _peers(recipe, inherited)
