"""Methods that compare members within blocks, and what they do when some members fail."""

from abc import abstractmethod
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, MemoryResults, Results, Variable
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.studies.sensitivity.choosing import design_of, ranges_of
from gilgai.ensemble.studies.sensitivity.method import Method
from gilgai.ensemble.studies.sensitivity.settings import SensitivityKeys
from gilgai.ensemble.studies.site import Site
from gilgai.kernels.contract import row_names
from gilgai.kernels.memory import Floats

# Failures gather in parts of the ranges, so the blocks that are left stand for less than the whole.
MOST_DROPPED = 0.2
INDEX_STATUS = row_names("not_run", "complete", "samples_dropped", "too_many_failed", "constant")
_TRIED_BLOCKS = 256
_ROUNDING = 1e-12  # of the objective's size


def margin(terms: Floats) -> Floats:
    """Half the width of the 95% interval of a mean along the last axis."""
    from scipy.special import stdtrit  # slow to load

    count = terms.shape[-1]
    return stdtrit(count - 1, 0.975) * terms.std(axis=-1, ddof=1) / np.sqrt(count)


def with_margin(name: str, index: Variable) -> Layout:
    long_name = f"half-width of the 95% interval of {name}"
    return {name: index, f"{name}_margin": Variable(index.dims, index.units, long_name)}


class BlockMethod(Method):
    """Each sample is a block of consecutive members, which is used whole or not at all."""

    def __init__(self, study: SensitivityKeys, site: Site) -> None:
        super().__init__(study, site)
        self.paths = list(study.parameters or site.design(search=True).varied)
        if not self.paths:
            problem = "no parameter varies; name some here, or give one a range in the model"
            raise SettingsError(problem, "parameters")
        self.design = design_of(site, ranges_of(site.model, self.paths, "parameters"))
        self.entropy = keyed(site.seed, "parameters", site.study, site.record.name)
        self.members = study.sample_count * self.block_size

    @property
    @abstractmethod
    def block_size(self) -> int: ...

    @abstractmethod
    def points(self, blocks: range) -> Floats:
        """In the unit cube, as (parameters, blocks, members of a block)."""

    @abstractmethod
    def index_layout(self, objective: Variable) -> Layout: ...

    @abstractmethod
    def indices(self, objective: Floats, used: Any) -> dict[str, Floats]:
        """From the objective as (blocks, members of a block), and which blocks to use."""

    def check(self) -> list[str]:
        tried = range(min(self.study.sample_count, _TRIED_BLOCKS) * self.block_size)
        invalid = np.zeros(len(tried), bool)
        for rule in self.site.model.rules(self.values(tried, MemoryResults())):
            invalid |= rule.broken
        share = invalid.reshape(-1, self.block_size).any(axis=1).mean()
        warning = (
            f"About {share:.0%} of samples will hold an invalid member, and beyond "
            f"{MOST_DROPPED:.0%} no indices are given; narrow the ranges."
        )
        return super().check() + [warning] * bool(share > MOST_DROPPED)

    def layout(self, objective: Variable) -> Layout:
        flags = {"flag_values": [*INDEX_STATUS], "flag_meanings": " ".join(INDEX_STATUS._fields)}
        site = ("catchment",)
        return {
            **self.parameter_axis(),
            **self.index_layout(objective),
            "index_status": Variable(site, "1", "standing of the indices", "uint8", attrs=flags),
            "samples_dropped": Variable(site, "1", "samples with a failed member", "int64"),
        }

    def values(self, members: range, results: Results) -> Values:
        first, skip = divmod(members.start, self.block_size)
        points = self.points(range(first, members[-1] // self.block_size + 1))
        return self.design.at(points.reshape(len(points), -1)[:, skip : skip + len(members)])

    def reduce(self, results: Results) -> dict[str, Any]:
        objective = results.read("objective").reshape(-1, self.block_size)
        used = np.isfinite(objective).all(axis=1)
        dropped = int((~used).sum())
        status = INDEX_STATUS.samples_dropped if dropped else INDEX_STATUS.complete
        if dropped > MOST_DROPPED * len(used):
            status = INDEX_STATUS.too_many_failed
        elif np.ptp(objective[used]) <= _ROUNDING * abs(objective[used]).max():
            status = INDEX_STATUS.constant
        else:
            found = self.indices(objective, used)
            return found | {"index_status": status, "samples_dropped": dropped}
        refused = {
            name: np.full([len(self.paths)] * (len(variable.dims) - 1), np.nan)
            for name, variable in self.index_layout(Variable((), "1", "")).items()
            if variable.values is None
        }
        return refused | {"index_status": status, "samples_dropped": dropped}
