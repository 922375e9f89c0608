"""What a method of sensitivity analysis provides."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.studies.sensitivity.keys import SensitivityKeys
from gilgai.ensemble.studies.site import Site

BY_PARAMETER = ("catchment", "parameter")


class SensitivityMethod(ABC):
    """A method in one catchment: its members, and what it makes of their objectives."""

    main_variable: ClassVar[str]
    design: Design
    paths: list[str]  # of the parameters studied
    members: int
    runs_per_member = 1

    def __init__(self, keys: SensitivityKeys, site: Site) -> None:
        self.keys, self.site = keys, site

    def check(self) -> list[str]:
        return self.design.check()

    def parameter_axis(self) -> Layout:
        return {"parameter": coordinate("parameter", self.paths, "path of a studied parameter")}

    @abstractmethod
    def layout(self, objective: Variable) -> Layout: ...

    @abstractmethod
    def values(self, members: range) -> Values:
        """Any range of members, without the rest."""

    @abstractmethod
    def reduce(self, results: Results) -> dict[str, Any]:
        """The variables of `layout` that need all the members."""
