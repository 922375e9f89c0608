"""Studies whose first members stay as they are when more are asked for."""

from abc import abstractmethod
from typing import Self

from gilgai.ensemble.studies.base import Study
from gilgai.ensemble.studies.site import Site


class ExtendableStudy(Study):
    """When it grows, its stages that divide the members keep theirs, and the others are redone.

    So what a member reads from an earlier stage must not depend on how many members there are.
    """

    @property
    @abstractmethod
    def count_keys(self) -> tuple[str, ...]:
        """The keys that only say how many members it has. None, if its design does not extend."""

    def members_in_common(self, other: Self, site: Site) -> int:
        """How many of its first members are also those of a study with other counts."""
        return min(self.member_count([site]), other.member_count([site]))
