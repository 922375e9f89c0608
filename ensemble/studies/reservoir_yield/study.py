"""The work of a `yield` study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.core.spread import quantiles, quietly
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.network.inflow import buffer as buffers
from gilgai.ensemble.running.keeping import Keeper
from gilgai.ensemble.studies.base import (
    SITES,
    SITES_AND_MEMBERS,
    Stage,
    Study,
    Task,
    TaskSize,
)
from gilgai.ensemble.studies.inflows import checks, validation
from gilgai.ensemble.studies.inflows.runs import run_members, run_values
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.inflows.variables import (
    INFLOW_OUTPUTS,
    inflow_layout,
    kept_series,
    model_outputs,
    write_parameters,
)
from gilgai.ensemble.studies.reservoir_yield import variables
from gilgai.ensemble.studies.reservoir_yield.analysis import (
    TRACED,
    Block,
    lane_bytes,
    search_seconds,
)
from gilgai.ensemble.studies.reservoir_yield.answer import yield_answer
from gilgai.ensemble.studies.reservoir_yield.checks import check_questions
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys
from gilgai.ensemble.studies.reservoir_yield.on_record import record_layout, write_record_answers
from gilgai.ensemble.studies.reservoir_yield.variables import AT_DEMAND, QUANTILES
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats
from gilgai.kernels.vector import LANES

if TYPE_CHECKING:
    import xarray

_OUTPUTS = INFLOW_OUTPUTS | TRACED


class ReservoirYield(Study):
    """It has an inflow source, which has a weather source, and puts questions to a reservoir."""

    keys_type = YieldKeys
    keys: YieldKeys

    revision = 2
    corrections = {
        2: "yields were too high and their ranges too narrow, since generated inflow lacked the "
        "runoff model's errors and the shortness of the record, and the reservoir started full"
    }

    @property
    def main_variable(self) -> str:
        if self.keys.reliabilities:
            return "annual_yield" if self.keys.asks_yield else "required_storage"
        return f"annual_reliability{AT_DEMAND}"

    def source(self, site: Site) -> InflowSource:
        return InflowSource(self.keys, site)

    def check(self, site: Site) -> list[str]:
        return checks.check_alone(self.source(site), self._check_dam)

    def check_together(self, sites: Sequence[Site]) -> list[str]:
        return checks.check_together(self.keys, sites, self.source, self._check_dam)

    def _check_dam(self, source: InflowSource) -> list[str]:
        warnings = checks.check_dam(source)
        is_traced = any(series.output in TRACED for series in kept_series(source, _OUTPUTS))
        if is_traced and (len(self.keys.capacities_ml), len(self.keys.demands_ml)) != (1, 1):
            problem = "the reservoir's own series need one of capacities_ml and one of demands_ml"
            raise SettingsError(f"{problem}; give those, or keep others", "keep")
        return warnings + check_questions(self.keys, source)

    def member_count(self, sites: Sequence[Site]) -> int:
        return self.source(sites[0]).nest.members

    def seconds_per_member(self, site: Site) -> float:
        source = self.source(site)
        days = source.run_timeline
        return len(self.keys.climates) * (
            source.lane_seconds(days) + days.count * search_seconds(self.keys)
        )

    def task_size(self, site: Site, wanted: int) -> TaskSize:
        source, scenarios = self.source(site), len(self.keys.climates)
        each_lane = lane_bytes(self.keys, source)
        buffered = buffers.BUFFER_BYTES // 2 // max(each_lane, 1) // LANES * LANES
        lanes = min(source.most_lanes, max(buffered, LANES))
        members = max(min(wanted, lanes // scenarios), 1)
        return TaskSize(members, min(members * scenarios * each_lane, buffers.BUFFER_BYTES))

    @property
    def stages(self) -> Sequence[Stage]:
        return [
            Stage("prepare", self.prepare, SITES, self._record_variables),
            Stage("run", self.run, SITES_AND_MEMBERS, self._member_variables, reads=("prepare",)),
            Stage(
                "summarise",
                self.summarise,
                SITES,
                self._summary_variables,
                reads=("prepare", "run"),
            ),
        ]

    def _record_variables(self, sites: Sequence[Site]) -> Layout:
        layout = validation.record_checks_layout([self.source(site) for site in sites])
        if self.keys.follows_record:
            text = "the day that is taken as today"
            layout["first_day"] = Variable((self.keys.site_dim,), "1", text, "str")
        return layout | record_layout(self.keys, variables.question_layout(self.keys))

    def _member_variables(self, sites: Sequence[Site]) -> Layout:
        sources, questions = (
            [self.source(site) for site in sites],
            variables.question_layout(self.keys),
        )
        return {
            **inflow_layout(sources, kept_series(sources[0], _OUTPUTS)),
            **{name: about for name, about in questions.items() if "member" in about.dims},
            **validation.member_checks_layout(self.keys),
        }

    def _summary_variables(self, sites: Sequence[Site]) -> Layout:
        years = min(self.source(site).timeline.count for site in sites) / DAYS_PER_YEAR
        questions = variables.question_layout(self.keys, max(int(years + 0.01), 1))
        summaries = {name: about for name, about in questions.items() if "member" not in about.dims}
        return summaries | validation.verdicts_layout(self.keys)

    def prepare(self, task: Task) -> None:
        site, results = task.site, task.results
        source = self.source(site)
        validation.prepare_checks(source, results)
        write_record_answers(self.keys, source, results)
        if self.keys.follows_record:
            results.write("first_day", source.timeline.label(0))

    def run(self, task: Task) -> None:
        site, members, results = task.site, task.members, task.results
        source = self.source(site)
        kept = kept_series(source, _OUTPUTS)
        write_parameters(source, members, kept, results)
        inflow = run_members(source, members, results, model_outputs(source, _OUTPUTS))
        keeper = Keeper(kept, source.timeline, results, source.first_month)
        is_wide = source.nest.members * len(self.keys.climates) >= LANES // 2
        block = Block(self.keys, source, inflow, len(members) * len(self.keys.climates), is_wide)
        with np.errstate(all="ignore"):  # a failed member's inflow may be anything
            block.first_pass(keeper, any(series.output in TRACED for series in kept))
            found = validation.member_checks(self.keys, block.annual[:, 0], results)
            found |= block.at_demands() if self.keys.demands_ml else {}
            found |= block.at_yields() if self.keys.asks_yield else {}
            found |= block.storages() if self.keys.asks_storage else {}
        validation.write_members(inflow.finish(), found, results)

    def yields_of(
        self, site: Site, values: Values, replicates: list[int], results: Results
    ) -> dict[str, Any]:
        """Run members that another study chose, each on its replicate, and store nothing."""
        source = self.source(site)
        inflow = run_values(source, [values], np.array(replicates), results)
        block = Block(self.keys, source, inflow, len(replicates), is_wide=True)
        with np.errstate(all="ignore"):
            block.first_pass(None, False)
            annual_yield = block.yields()
        return inflow.finish() | {"annual_yield": annual_yield}

    def summarise(self, task: Task) -> None:
        site, results = task.site, task.results
        validation.reduce_checks(self.keys, results)
        nest, found = self.source(site).fitted_nest(results), {}

        def read(name: str) -> Floats:
            return results.read(name).swapaxes(0, 1)

        searched = ["annual_yield"] * self.keys.asks_yield + [
            "required_storage"
        ] * self.keys.asks_storage
        for name in searched:
            values = read(name)
            found[f"{name}_quantiles"] = quantiles(values, QUANTILES).swapaxes(0, 1)
            found[f"{name}_quantiles_error"] = nest.error_of_quantiles(values, QUANTILES).swapaxes(
                0, 1
            )
            found[f"{name}_spread"] = nest.deviations(values).swapaxes(0, 1)
        if self.keys.asks_behaviour:
            stored = [name for name in variables.AVERAGED if name in variables.behaviour(self.keys)]
            means = {f"{name}_mean": read(name + AT_DEMAND) for name in stored}
            first = read("first_failure_time")[..., None]
            ends = np.ceil(results.read("horizon") * DAYS_PER_YEAR)
            means["shortfall_chance"] = np.where(np.isnan(first), np.nan, first <= ends)
            for name, values in means.items():
                with quietly():
                    found[name] = np.nanmean(values, axis=0)
                found[f"{name}_error"] = nest.error_of_mean(values)
        for name, values in found.items():
            results.write(name, values)

    def answer(self, results: xarray.Dataset) -> Answer:
        return yield_answer(self.keys, results)
