"""How a study is cut into tasks, which are numbered through its stages in order."""

import functools
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

from gilgai.ensemble.studies.base import Stage
from gilgai.jobs.planning.recipe import Recipe
from gilgai.storage.store.store import Store


class Piece(NamedTuple):
    """What one task works on."""

    stage: Stage
    sites: range  # their places in the study
    members: range


@dataclass(frozen=True)
class Tasks:
    stages: Sequence[Stage]
    sites: int
    members: int
    members_per_task: int
    sites_per_task: int = 1

    def _extents(self, stage: Stage) -> tuple[int, int]:
        sites = self.sites_per_task if "site" in stage.divides else self.sites
        members = self.members_per_task if "member" in stage.divides else self.members
        return sites, members

    @functools.cached_property
    def _numbers(self) -> dict[str, range]:
        numbers, first = {}, 0
        for stage in self.stages:
            sites, members = self._extents(stage)
            count = math.ceil(self.sites / sites) * math.ceil(self.members / members)
            numbers[stage.name] = range(first, first + count)
            first += count
        return numbers

    def of(self, stage: Stage) -> range:
        return self._numbers[stage.name]

    def __len__(self) -> int:
        return self.of(self.stages[-1]).stop

    def locate(self, task: int) -> Piece:
        stage = next(stage for stage in self.stages if task in self.of(stage))
        sites, members = self._extents(stage)
        row, column = divmod(task - self.of(stage).start, math.ceil(self.members / members))
        return Piece(
            stage,
            range(self.sites)[row * sites : (row + 1) * sites],
            range(self.members)[column * members : (column + 1) * members],
        )

    def owned(self, site_dim: str) -> dict[str, int]:
        """One task's extent along each dimension that tasks divide, and so that of a chunk."""
        return {site_dim: self.sites_per_task, "member": self.members_per_task}

    def region(self, piece: Piece, site_dim: str) -> dict[str, int | slice]:
        """A task's part of the study's arrays."""
        members = slice(piece.members.start, piece.members.stop)
        if "site" in piece.stage.divides and self.sites_per_task == 1:
            return {site_dim: piece.sites.start, "member": members}
        return {site_dim: slice(piece.sites.start, piece.sites.stop), "member": members}


def stored_study(attributes: Mapping[str, Any]) -> tuple[Recipe, Tasks]:
    """A study as its group's attributes describe it."""
    recipe = Recipe.from_json(attributes["recipe"])
    sizes = attributes["members"], attributes["members_per_task"]
    sites_per_task = attributes.get("sites_per_task", 1)
    return recipe, Tasks(recipe.study.stages, len(recipe.sites), *sizes, sites_per_task)


def finished_sites(store: Store, name: str) -> list[int]:
    """The places of a study's sites that have no task left."""
    attributes = store.attributes(name)
    _, tasks = stored_study(attributes)
    left = set(range(attributes["tasks_total"])) - store.finished_tasks(name)
    if left and len(tasks) != attributes["tasks_total"]:  # another release cut it up otherwise
        return []
    waiting = {site for task in left for site in tasks.locate(task).sites}
    return [site for site in range(tasks.sites) if site not in waiting]
