"""The work of a `yield` study."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from gilgai.ensemble.answer import Answer
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.inflow import buffer as buffers
from gilgai.ensemble.keeping import Keeper
from gilgai.ensemble.layout import Layout, Results
from gilgai.ensemble.models.base import Output, Values
from gilgai.ensemble.spread import quantiles, quietly
from gilgai.ensemble.steps import DAYS_PER_YEAR
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.inflows import validation
from gilgai.ensemble.studies.reservoir_yield import variables
from gilgai.ensemble.studies.reservoir_yield.answer import yield_answer
from gilgai.ensemble.studies.reservoir_yield.block import TRACED, Block
from gilgai.ensemble.studies.reservoir_yield.settings import YieldSettings
from gilgai.ensemble.studies.reservoir_yield.variables import AT_DEMAND, QUANTILES
from gilgai.ensemble.years import years_in
from gilgai.kernels.memory import Floats
from gilgai.kernels.vector import LANES

if TYPE_CHECKING:
    import xarray

_SECONDS_PER_TRIAL_STEP = {False: 5e-9, True: 3e-8}  # of a search, by whether it has rules


class ReservoirYield(YieldSettings):
    @property
    def main_variable(self) -> str:
        if self.reliabilities:
            return "annual_yield" if self.asks_yield else "required_storage"
        return f"annual_reliability{AT_DEMAND}"

    def own_outputs(self) -> dict[str, Output]:
        return super().own_outputs() | TRACED

    def check_site(self, case: Case) -> list[str]:
        warnings, own = super().check_site(case), self.reservoir
        validation.check_correction(self, case)
        is_traced = any(series.output in TRACED for series in self.series(case))
        if is_traced and (len(self.capacities_ml), len(self.demands_ml)) != (1, 1):
            problem = "the reservoir's own series need one of capacities_ml and one of demands_ml"
            raise SettingsError(f"{problem}; give those, or keep others", "keep")
        timeline = self.timeline(case)
        years = years_in(timeline, self.water_year_start)
        self._check_resolution(len(years), timeline.count)
        if self.reliabilities and not any(year.is_whole for year in years):
            warnings.append(
                f"{timeline} holds no whole year, so the answers mostly show the water that the "
                "reservoir starts with; use a longer record"
            )
        is_annual = self.reliabilities and self.reliability_measure == "annual"
        if is_annual and not (years[0].is_whole and years[-1].is_whole):
            warnings.append(
                "a part year at either end counts in full if it fails, and in part if not"
            )
        first_day = timeline.start.astype("datetime64[D]")
        for feed in self.feeds(case) if self.follows_record else ():
            if feed.record.timeline.index(first_day) < feed.record.timeline.count:
                warnings.append(
                    f"today is taken as {first_day}, when the first of the records ends, though "
                    f"'{feed.record.name}' goes on; give initial_storage for that day"
                )
        silt = own.sediment_ml * len(years)
        if silt >= (least := min(self.capacities_ml, default=np.inf)) and silt:
            problem = f"this fills {least:,.0f} ML within the run's {len(years):,} years"
            raise SettingsError(f"{problem}; make `years` the design life", "reservoir.sediment_ml")
        if silt > least / 2:
            warnings.append(
                f"sediment fills {silt:,.0f} ML in {len(years):,} years, over half a capacity; "
                "make `years` the design life"
            )
        if (growth := len(years) * np.log1p(own.demand_growth)) > np.log(5):
            if growth > np.log(1e6):
                problem = f"this multiplies the demand by over a million in {len(years):,} years"
                raise SettingsError(f"{problem}; use fewer", "reservoir.demand_growth")
            warnings.append(
                f"the demand grows {np.exp(growth):,.0f}-fold in {len(years):,} years; "
                "make `years` the planning horizon"
            )
        return warnings

    def _check_resolution(self, years: int, days: int) -> None:
        steps = (12 * days // 365, "months") if self.reservoir.step == "monthly" else (days, "days")
        count, unit = (years, "years") if self.reliability_measure == "annual" else steps
        for wanted in self.reliabilities if self.reliability_measure != "volumetric" else ():
            if 0 < (1 - wanted) * count < 1 - 1e-9:
                longer = f", or use {int(np.ceil(1 / (1 - wanted) - 1e-6)):,} {unit} or more"
                raise SettingsError(
                    f"{count:,} {unit[:-1] if count == 1 else unit} cannot tell a reliability of "
                    f"{wanted:g} from no failure; "
                    f"ask for 1 or a lower one{longer}",
                    "reliabilities",
                )

    def seconds_per_member(self, case: Case) -> float:
        own, steps = self.reservoir, self.timeline(case).count
        searches = (len(self.capacities_ml) + len(self.demands_ml)) * len(self.reliabilities)
        lanes = (
            searches * (2 if own.restrictions else 1)
            + len(self.capacities_ml) * len(self.demands_ml) / 6
        )
        search = (
            lanes * _SECONDS_PER_TRIAL_STEP[own.has_rules] / (30 if own.step == "monthly" else 1)
        )
        return len(self.climates) * (self.inflow_seconds(case) + steps * search)

    def buffer_bytes(self, case: Case, members: int) -> int:
        return min(members * len(self.climates) * self.lane_bytes(case), buffers.BUFFER_BYTES)

    def most_lanes(self, case: Case) -> int:
        buffered = buffers.BUFFER_BYTES // 2 // max(self.lane_bytes(case), 1) // LANES * LANES
        return min(super().most_lanes(case), max(buffered, LANES))

    def layout(self, cases: Sequence[Case]) -> Layout:
        years = min(self.timeline(case).count for case in cases) / DAYS_PER_YEAR
        return {
            **self.inflow_layout(cases),
            **variables.question_layout(self, max(int(years + 0.01), 1)),
            **validation.checks_layout(self, cases),
        }

    def prepare(self, case: Case, results: Results) -> None:
        validation.prepare_checks(self, case, results)
        if self.follows_record:
            results.write("first_day", self.timeline(case).label(0))

    def map(self, case: Case, members: range, results: Results) -> None:
        source, kept = self.source(case, members, results), self.series(case)
        keeper = Keeper(kept, source.timeline, results, self.water_year_start)
        is_wide = self.nest(case).members * len(self.climates) >= LANES // 2
        block = Block(self, case, source, len(members) * len(self.climates), is_wide)
        with np.errstate(all="ignore"):  # a failed member's inflow may be anything
            block.first_pass(keeper, any(series.output in TRACED for series in kept))
            found = validation.member_checks(self, block.annual[:, 0], results)
            found |= block.at_demands() if self.demands_ml else {}
            found |= block.at_yields() if self.asks_yield else {}
            found |= block.storages() if self.asks_storage else {}
        validation.write_members(source.finish(), found, results)

    def yields_of(
        self, case: Case, values: Values, replicates: list[int], results: Results
    ) -> dict[str, Any]:
        """Run members that another study chose, each on its replicate, and store nothing."""
        source = self.modelled(case, [values], np.array(replicates), results)
        block = Block(self, case, source, len(replicates), is_wide=True)
        with np.errstate(all="ignore"):
            block.first_pass(None, False)
            annual_yield = block.yields()
        return source.finish() | {"annual_yield": annual_yield}

    def reduce(self, case: Case, results: Results) -> None:
        validation.reduce_checks(self, results)
        nest, found = self.nest(case), {}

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
