"""`sweep`: sample the parameters, and keep each member's scores."""

import math
from collections.abc import Sequence
from typing import Annotated

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.core.settings import one_of
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.sampling import SAMPLERS, grid_axes, grid_members
from gilgai.ensemble.studies.extending import ExtendableStudy
from gilgai.ensemble.studies.keys import Members
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.water_years import WaterYearKeys, WaterYearStudy


class SweepKeys(WaterYearKeys):
    searches = True

    members: Members | None = None
    sampler: Annotated[str, one_of("sampler", *SAMPLERS, "grid")] = "sobol"


class Sweep(WaterYearStudy, ExtendableStudy):
    keys_type = SweepKeys
    keys: SweepKeys

    @property
    def count_keys(self) -> tuple[str, ...]:
        """The strata of a Latin hypercube, and the levels of a grid, move with the count."""
        return ("members",) if self.keys.sampler in ("sobol", "random") else ()

    def member_count(self, sites: Sequence[Site]) -> int:
        design = sites[0].design(search=True)
        if not design.varied:
            raise SettingsError("no parameter varies; give one a range, as { uniform = [1, 2] }")
        if self.keys.sampler == "grid":
            return math.prod(map(len, grid_axes(design, self.keys.members).values()))
        if self.keys.members is None:
            raise SettingsError("this key is required; add it, as members = 1024", "members")
        return self.keys.members

    def values(self, site: Site, members: range) -> Values:
        design = site.design(search=True)
        if self.keys.sampler == "grid":
            return grid_members(design, members, self.keys.members)
        entropy = keyed(site.seed, "parameters", site.study, site.record.name)
        total = self.member_count([site])
        return design.at(SAMPLERS[self.keys.sampler](entropy, len(design.varied), members, total))
