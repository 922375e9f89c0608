"""`simulate`: run given parameters through the record, and keep the series."""

from collections.abc import Sequence

from gilgai.ensemble.core.settings import Names
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.sampling import grid_members
from gilgai.ensemble.studies.recorded import EnsembleKeys, EnsembleStudy
from gilgai.ensemble.studies.site import Site


class SimulateKeys(EnsembleKeys):
    keep: Names = ("runoff",)


class Simulate(EnsembleStudy):
    keys_type = SimulateKeys
    keys: SimulateKeys

    @property
    def main_variable(self) -> str:
        return self.keys.keep[0] if self.keys.keep else "status"

    def member_count(self, sites: Sequence[Site]) -> int:
        return sites[0].design().listed_count()

    def values(self, site: Site, members: range) -> Values:
        return grid_members(site.design(), members)
