"""A study's link to an upstream one, and reading what comes through it."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from gilgai.ensemble.inference.weights import equally_weighted
from gilgai.ensemble.studies.upstream import Choice
from gilgai.kernels.contract import STATUS
from gilgai.storage.store.arrays import Region, TaskResults

Taken = dict[str, Any]  # by variable


@dataclass(frozen=True)
class Link:
    """An `Upstream` as a recipe holds it."""

    study: str
    fingerprint: str
    variables: Sequence[str] = field(hash=False)
    members: Choice
    sets: int | None = None
    is_optional: bool = False
    copies: Sequence[Taken] | None = None  # by catchment, if the study is in another store

    @property
    def is_elsewhere(self) -> bool:
        return self.copies is not None

    def unknown(self) -> Taken:
        """What stands for its values until the upstream study has run."""
        return self.shaped(dict.fromkeys(self.variables, math.nan))

    def shaped(self, values: Taken) -> Taken:
        if not self.sets:
            return values
        return {name: np.broadcast_to(value, self.sets) for name, value in values.items()}

    def read(self, results: Callable[[Region], TaskResults], region: Region) -> Taken | None:
        """NaN if no member of a sample has any weight. None if it is optional, and has failed."""
        whole = results(region)
        if self.members == "sample":
            weights = whole.read("weight")
            if not weights.any():
                return self.unknown()
            chosen = equally_weighted(weights, self.sets or 1)
            return {name: whole.read(name)[chosen] for name in self.variables}
        if self.members in ("all", "paired"):
            return {name: whole.read(name) for name in self.variables}
        if self.members == "best" and not whole.read("weighted_members"):
            return self.unknown()
        best = int(whole.read("best_member")) if self.members == "best" else 0
        member = results({**region, "member": best})
        if self.is_optional and member.read("status") != STATUS.done:
            return None
        return {name: member.read(name).tolist() for name in self.variables}
