"""What models with a mesh add to a description."""

from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from gilgai.ensemble.core.layout import Variable
from gilgai.ensemble.core.parameters import Distribution, Given
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.keys import given_numbers
from gilgai.ensemble.models.sub_daily import SubDailyModel
from gilgai.ensemble.surface.zones import ZoneMap


class MeshModel(SubDailyModel):
    """Its mesh is laid out for the numbers that the job gives, and some outputs are profiles."""

    axes: Mapping[str, Variable]  # of the profiles
    usual_search: dict[str, Distribution]  # what is free if the job itself varies nothing
    zone_map: ZoneMap | None = None  # if it places input zones itself

    def __init__(self, settings: Any) -> None:
        """Set `parameters` and `nested_numbers` first."""
        super().__init__(settings)
        self.given = given_numbers(settings, self.parameters, self.nested_numbers)

    def free(self, given: Given) -> dict[str, Distribution]:
        is_varied = any(isinstance(value, Distribution) for value in given.values())
        return {} if is_varied else dict(self.usual_search)

    @abstractmethod
    def moves_nodes(self, path: str) -> bool:
        """Whether a parameter shifts the points of profiles from where `axes` has them."""

    @abstractmethod
    def places(self, values: Values) -> Values:
        """Each member's own version of those `axes` that can move, as (points, members)."""

    def check(self) -> None:
        """Refuse what may not run, though a stored study with it must still open."""

    def recorded_defaults(self) -> dict[str, float]:
        """Derived defaults that are the same for all members, and that a reader should know."""
        return {}

    def area_km2(self) -> float | None:
        """The area of a middling member, if the model describes a whole catchment."""
        return None
