"""The work of a `yield` study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Results
from gilgai.ensemble.core.spread import quantiles, quietly
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.network.inflow import buffer as buffers
from gilgai.ensemble.running.keeping import Keeper
from gilgai.ensemble.studies.base import Site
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
from gilgai.ensemble.timeseries.steps import DAYS_PER_YEAR
from gilgai.kernels.memory import Floats
from gilgai.kernels.vector import LANES

if TYPE_CHECKING:
    import xarray

_OUTPUTS = INFLOW_OUTPUTS | TRACED


class ReservoirYield(YieldKeys):
    """It has an inflow source, which has a weather source, and puts questions to a reservoir."""

    revision = 2
    corrections = {
        2: "yields were too high and their ranges too narrow, since generated inflow lacked the "
        "runoff model's errors and the shortness of the record, and the reservoir started full"
    }

    @property
    def main_variable(self) -> str:
        if self.reliabilities:
            return "annual_yield" if self.asks_yield else "required_storage"
        return f"annual_reliability{AT_DEMAND}"

    def source(self, site: Site) -> InflowSource:
        return InflowSource(self, site)

    def check(self, site: Site) -> list[str]:
        return checks.check_alone(self.source(site), self._check_dam)

    def check_together(self, sites: Sequence[Site]) -> list[str]:
        return checks.check_together(self, sites, self.source, self._check_dam)

    def _check_dam(self, source: InflowSource) -> list[str]:
        warnings = checks.check_dam(source)
        is_traced = any(series.output in TRACED for series in kept_series(source, _OUTPUTS))
        if is_traced and (len(self.capacities_ml), len(self.demands_ml)) != (1, 1):
            problem = "the reservoir's own series need one of capacities_ml and one of demands_ml"
            raise SettingsError(f"{problem}; give those, or keep others", "keep")
        return warnings + check_questions(self, source)

    def member_count(self, sites: Sequence[Site]) -> int:
        return self.source(sites[0]).nest.members

    def seconds_per_member(self, site: Site) -> float:
        source = self.source(site)
        days = source.run_timeline
        return len(self.climates) * (source.lane_seconds(days) + days.count * search_seconds(self))

    def buffer_bytes(self, site: Site, members: int) -> int:
        lanes = members * len(self.climates)
        return min(lanes * lane_bytes(self, self.source(site)), buffers.BUFFER_BYTES)

    def task_members(self, site: Site, wanted: int) -> int:
        source = self.source(site)
        buffered = buffers.BUFFER_BYTES // 2 // max(lane_bytes(self, source), 1) // LANES * LANES
        lanes = min(source.most_lanes, max(buffered, LANES))
        return max(min(wanted, lanes // len(self.climates)), 1)

    def layout(self, sites: Sequence[Site]) -> Layout:
        sources = [self.source(site) for site in sites]
        years = min(source.timeline.count for source in sources) / DAYS_PER_YEAR
        questions = variables.question_layout(self, max(int(years + 0.01), 1))
        return {
            **inflow_layout(sources, kept_series(sources[0], _OUTPUTS)),
            **questions,
            **record_layout(self, questions),
            **validation.checks_layout(sources),
        }

    def prepare(self, site: Site, results: Results) -> None:
        source = self.source(site)
        validation.prepare_checks(source, results)
        write_record_answers(self, source, results)
        if self.follows_record:
            results.write("first_day", source.timeline.label(0))

    def map(self, site: Site, members: range, results: Results) -> None:
        source = self.source(site)
        kept = kept_series(source, _OUTPUTS)
        write_parameters(source, members, kept, results)
        inflow = run_members(source, members, results, model_outputs(source, _OUTPUTS))
        keeper = Keeper(kept, source.timeline, results, source.first_month)
        is_wide = source.nest.members * len(self.climates) >= LANES // 2
        block = Block(self, source, inflow, len(members) * len(self.climates), is_wide)
        with np.errstate(all="ignore"):  # a failed member's inflow may be anything
            block.first_pass(keeper, any(series.output in TRACED for series in kept))
            found = validation.member_checks(self, block.annual[:, 0], results)
            found |= block.at_demands() if self.demands_ml else {}
            found |= block.at_yields() if self.asks_yield else {}
            found |= block.storages() if self.asks_storage else {}
        validation.write_members(inflow.finish(), found, results)

    def yields_of(
        self, site: Site, values: Values, replicates: list[int], results: Results
    ) -> dict[str, Any]:
        """Run members that another study chose, each on its replicate, and store nothing."""
        source = self.source(site)
        inflow = run_values(source, [values], np.array(replicates), results)
        block = Block(self, source, inflow, len(replicates), is_wide=True)
        with np.errstate(all="ignore"):
            block.first_pass(None, False)
            annual_yield = block.yields()
        return inflow.finish() | {"annual_yield": annual_yield}

    def reduce(self, site: Site, results: Results) -> None:
        validation.reduce_checks(self, results)
        nest, found = self.source(site).fitted_nest(results), {}

        def read(name: str) -> Floats:
            return results.read(name).swapaxes(0, 1)

        searched = ["annual_yield"] * self.asks_yield + ["required_storage"] * self.asks_storage
        for name in searched:
            values = read(name)
            found[f"{name}_quantiles"] = quantiles(values, QUANTILES).swapaxes(0, 1)
            found[f"{name}_quantiles_error"] = nest.error_of_quantiles(values, QUANTILES).swapaxes(
                0, 1
            )
            found[f"{name}_spread"] = nest.deviations(values).swapaxes(0, 1)
        if self.asks_behaviour:
            stored = [name for name in variables.AVERAGED if name in variables.behaviour(self)]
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
        return yield_answer(self, results)
