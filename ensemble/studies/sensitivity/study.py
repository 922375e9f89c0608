"""A sensitivity study's work: a method chooses the members, and a response measures them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.layout import Layout, Results, run_variables
from gilgai.ensemble.running.keeping import series_layout
from gilgai.ensemble.studies.base import Site, Study
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.reservoir_yield import ReservoirYield
from gilgai.ensemble.studies.sensitivity.answer import sensitivity_answer
from gilgai.ensemble.studies.sensitivity.method import Method
from gilgai.ensemble.studies.sensitivity.morris import Morris
from gilgai.ensemble.studies.sensitivity.one_at_a_time import OneAtATime
from gilgai.ensemble.studies.sensitivity.responses import YieldResponse, response_of
from gilgai.ensemble.studies.sensitivity.settings import SensitivitySettings
from gilgai.ensemble.studies.sensitivity.sobol import Sobol
from gilgai.ensemble.studies.sensitivity.surface import Surface
from gilgai.ensemble.studies.synthetic.verdicts import climate_warnings
from gilgai.ensemble.studies.synthetic.weather_source import judged_layout

if TYPE_CHECKING:
    import xarray

METHODS: dict[str, type[Method]] = {
    "sobol": Sobol,
    "morris": Morris,
    "one_at_a_time": OneAtATime,
    "surface": Surface,
}


class Sensitivity(SensitivitySettings):
    searches = True

    @property
    def methods(self) -> Mapping[str, type[Study]]:
        return {**super().methods, "yield": ReservoirYield} if self.reservoir else super().methods

    @property
    def attachments(self) -> dict[str, Any]:
        return dam.attachments if (dam := self._generator) else {}

    def _method(self, site: Site) -> Method:
        return METHODS[self.method](self, site)

    @property
    def _generator(self) -> ReservoirYield | None:
        dam = self.reservoir
        return dam if dam and dam.inflow == "generated" else None

    @property
    def stages(self) -> tuple[str, ...]:
        return ("prepare", "map", "reduce") if self._generator else ("map", "reduce")

    @property
    def main_variable(self) -> str:
        return METHODS[self.method].main_variable

    def check(self, site: Site) -> list[str]:
        method = self._method(site)
        return response_of(self, site).check(method.paths) + method.check()

    def member_count(self, sites: Sequence[Site]) -> int:
        return self._method(sites[0]).members

    def seconds_per_member(self, site: Site) -> float:
        return response_of(self, site).seconds() * self._method(site).runs_per_member

    def buffer_bytes(self, site: Site, members: int) -> int:
        dam = self.reservoir
        return dam.buffer_bytes(site, YieldResponse(dam, site).width(members)) if dam else 0

    def task_members(self, site: Site, wanted: int) -> int:
        response = response_of(self, site)
        if not response.kept:
            return wanted
        target, lanes = response.target(), min(wanted, site.model.lanes)
        return target.most_lanes(lanes) if target else lanes

    def layout(self, sites: Sequence[Site]) -> Layout:
        method, response = self._method(sites[0]), response_of(self, sites[0])
        timelines = [self.within_period(site).timeline for site in sites]
        fitted = {}
        if dam := self._generator:
            fitted = judged_layout([dam.source(site).weather for site in sites], self.site_dim)
        return {
            **method.layout(response.variable()),
            "objective": response.variable(),
            **method.design.layout(BY_MEMBER),
            **method.design.places_layout(BY_MEMBER, [s.about.axis for s in response.kept]),
            **(self.score_layout() if self.score_names else {}),
            **series_layout(response.kept, BY_MEMBER, timelines, sites[0].model.axes),
            **fitted,
            **run_variables(BY_MEMBER),
        }

    def prepare(self, site: Site, results: Results) -> None:
        if dam := self._generator:
            dam.source(site).weather.fit_and_judge(results)

    def map(self, site: Site, members: range, results: Results) -> None:
        method, response = self._method(site), response_of(self, site)
        values = method.values(members, results)
        for name, found in response.run(values, results).items():
            results.write(name, found)
        method.design.write(values, results, [s.about.axis for s in response.kept])

    def reduce(self, site: Site, results: Results) -> None:
        for name, found in self._method(site).reduce(results).items():
            results.write(name, found)
        if target := response_of(self, site).target():
            results.write("scored_steps", target.count)

    def answer(self, results: xarray.Dataset) -> Answer:
        answer = sensitivity_answer(self, results)
        answer.warnings.extend(climate_warnings(results, self.site_dim))
        return answer
