"""All that one study's numbers depend on, in the form that the store keeps and workers read."""

import dataclasses
import functools
import hashlib
import json
import math
from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from typing import Any, Self

import numpy as np

from gilgai.ensemble.models import build_model
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Inherited
from gilgai.ensemble.studies import STUDIES
from gilgai.ensemble.studies.base import Site, Study
from gilgai.ensemble.timeseries.record import Record
from gilgai.jobs.planning.migration import migrated
from gilgai.storage.store.store import Store

FORM = 2  # of recipes, kept among their revisions. Those of release 0.1.0 have none.


@dataclass(frozen=True)
class Recipe:
    """Its settings and model are resolved, so that a changed default cannot misdescribe it."""

    name: str
    seed: int
    settings: dict[str, Any]
    inputs: list[list[str]]  # each catchment's name and checksum
    revisions: dict[str, int]
    model: dict[str, Any] | None = None
    # The study whose best member is taken: its name, fingerprint and parameter paths, and its
    # values by catchment if it is in another store. Of an uncertainty study, `members` sets
    # are taken in its place, or the `best_member` that it names.
    upstream: dict[str, Any] | None = None
    start: str | None = None  # the fingerprint of the study named by `start_from`
    attributes: dict[str, dict[str, float]] | None = None  # those that it needs, by catchment
    attached: dict[str, str] | None = None  # the checksum of each file that a key names
    # The JSON that it was read from, if it is a stored one. Migration never changes a fingerprint.
    stored_as: str | None = field(default=None, compare=False, repr=False)

    def to_json(self) -> str:
        if self.stored_as is not None:
            return self.stored_as
        return json.dumps({k: v for k, v in dataclasses.asdict(self).items() if v is not None})

    @classmethod
    def from_json(cls, text: str) -> Self:
        return cls(**migrated(json.loads(text)), stored_as=text)

    @functools.cached_property
    def fingerprint(self) -> str:
        # Read back with all numbers as floats, so that 10 and 10.0 agree.
        content = [str(self.seed), json.loads(self.to_json(), parse_int=float)]
        return hashlib.sha256(json.dumps(content, sort_keys=True).encode()).hexdigest()

    @functools.cached_property
    def study(self) -> Study:
        return STUDIES[self.settings["kind"]].restored(self.settings)

    @functools.cached_property
    def built_model(self) -> ModelChain | None:
        return None if self.model is None else build_model(self.model)

    @property
    def inherited_paths(self) -> list[str]:
        return self.upstream["paths"] if self.upstream else []

    @property
    def catchments(self) -> list[str]:
        return [name for name, _ in self.inputs]

    @functools.cached_property
    def sites(self) -> list[str]:
        return self.study.sites(self.catchments)

    @property
    def parameter_donor(self) -> str | None:
        """The study that it takes parameters from, if that is in the same store."""
        return self.upstream["study"] if self.upstream and "values" not in self.upstream else None

    @property
    def donors(self) -> list[str]:
        """The studies of the same store whose results this one needs."""
        names = [self.parameter_donor] if self.parameter_donor else []
        return [*names, self.settings["start_from"]] if self.start else names

    def sites_needing(self, catchments: Collection[str]) -> set[str]:
        """The sites whose results depend on any of these catchments' parameters or states."""
        needed = {*catchments} & {*self.catchments}
        if needed and self.study.sees_together(len(self.inputs)):
            return {*self.sites}
        return needed

    def site(
        self,
        record: Record,
        inherited: Inherited | None = None,
        attached: Mapping[str, Any] | None = None,
    ) -> Site:
        values = inherited or dict.fromkeys(self.inherited_paths, math.nan)
        if sets := (self.upstream or {}).get("members"):
            values = {path: np.broadcast_to(value, sets) for path, value in values.items()}
        if model := self.built_model:
            record = record.resampled(model.output_step_for(record.source.step))
        return Site(self.name, self.seed, record, model, values, attached=attached or {})

    def grouped(self, sites: list[Site]) -> list[Site]:
        """From the case of each catchment, the same with their group if the study wants it."""
        if not self.study.sees_together(len(sites)):
            return sites
        return [dataclasses.replace(site, group=sites) for site in sites]

    def of_sites(self, sites: list[Site]) -> list[Site]:
        by_name = {site.record.name: site for site in self.grouped(sites)}
        return [by_name[name] for name in self.sites]


@dataclass(frozen=True)
class Tasks:
    """How a study is cut up. Tasks are numbered through the stages in order."""

    stages: tuple[str, ...]
    catchments: int
    members: int
    members_per_task: int

    def of(self, stage: str) -> range:
        counts = [1 if s == "pool" else self.catchments * self._parts(s) for s in self.stages]
        position = self.stages.index(stage)
        return range(sum(counts[:position]), sum(counts[: position + 1]))

    def __len__(self) -> int:
        return self.of(self.stages[-1]).stop

    def _parts(self, stage: str) -> int:
        return -(-self.members // self.members_per_task) if stage == "map" else 1

    def locate(self, task: int) -> tuple[str, int, range]:
        """A task's stage, catchment and members."""
        stage = next(name for name in self.stages if task in self.of(name))
        catchment, part = divmod(task - self.of(stage).start, self._parts(stage))
        size = self.members_per_task if stage == "map" else self.members
        return stage, catchment, range(self.members)[part * size : (part + 1) * size]


def revisions_of(study: Study, model: ModelChain | None) -> dict[str, int]:
    """Those of the methods that are installed."""
    revisions = {part: kind.revision for part, kind in study.methods.items()}
    if model is not None:
        revisions["model"] = model.core.revision
        revisions |= {part: method.revision for part, method in model.methods().items()}
    return {"recipe": FORM, **revisions}


def stored_recipes(studies: Mapping[str, Mapping[str, Any]]) -> dict[str, Recipe]:
    """From the attributes of a store's studies."""
    return {name: Recipe.from_json(about["recipe"]) for name, about in studies.items()}


def stored_study(attributes: Mapping[str, Any]) -> tuple[Recipe, Tasks]:
    """A study as its group's attributes describe it."""
    recipe = Recipe.from_json(attributes["recipe"])
    sizes = len(recipe.sites), attributes["members"], attributes["members_per_task"]
    return recipe, Tasks(recipe.study.stages, *sizes)


def finished_sites(store: Store, name: str) -> list[int]:
    """The places of a study's sites that have no task left."""
    attributes = store.attributes(name)
    _, tasks = stored_study(attributes)
    left = set(range(attributes["tasks_total"])) - store.finished_tasks(name)
    if left and len(tasks) != attributes["tasks_total"]:  # another release cut it up otherwise
        return []
    waiting = {tasks.locate(task)[1] for task in left}
    return [site for site in range(tasks.catchments) if site not in waiting]
