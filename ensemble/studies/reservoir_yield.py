"""`yield`: storage-yield-reliability curves of a reservoir at each catchment's outlet."""

from __future__ import annotations

import contextlib
from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from gilgai.ensemble import inflow as inflows
from gilgai.ensemble.answer import Answer
from gilgai.ensemble.climate import WARM_UP_YEARS
from gilgai.ensemble.errors import SettingsError
from gilgai.ensemble.forcing import generated_warnings, recorded_forcing
from gilgai.ensemble.keeping import Keeper, Series, choose_series, series_layout
from gilgai.ensemble.layout import Layout, Results
from gilgai.ensemble.models.base import Output, Values
from gilgai.ensemble.record import Timeline
from gilgai.ensemble.reservoir import MEASURES, run_trials, search_yield
from gilgai.ensemble.sampling import grid_members
from gilgai.ensemble.settings import DISTINCT, ONE_OR_MORE, Days, in_unit, one_of
from gilgai.ensemble.studies import yield_results
from gilgai.ensemble.studies.base import Case, Members, ModelStudy
from gilgai.ensemble.studies.synthetic import SECONDS_PER_GENERATED_DAY, SyntheticStudy, Years
from gilgai.ensemble.studies.yield_results import BY_MEMBER, inflow_moments
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats, padded
from gilgai.kernels.reservoir import TALLY
from gilgai.kernels.vector import LANES

if TYPE_CHECKING:
    import xarray


def _share(reliability: float) -> float:
    if not 0.01 <= reliability <= 1:
        raise SettingsError(f"{reliability:g} is not from 0.01 to 1; write 95% as 0.95")
    return reliability


_Capacity = Annotated[float, Field(ge=0, le=1e15), in_unit("ML")]
_Reliability = Annotated[float, AfterValidator(_share), in_unit("1")]
_AXIS = Field(min_length=1, max_length=200)

_GENERATED_ONLY = ("generator", "stream", "replicates", "years")
_NOT_FOR = {
    "generated": (),
    "simulated": _GENERATED_ONLY,
    "observed": (*_GENERATED_ONLY, "model", "parameters_from", "warm_up_days"),
}
_GENERATED_WARM_UP_DAYS = 730


class ReservoirYield(SyntheticStudy, ModelStudy):
    site_dim = "reservoir"

    capacities_ml: Annotated[tuple[_Capacity, ...], _AXIS, ONE_OR_MORE, DISTINCT]
    reliabilities: Annotated[tuple[_Reliability, ...], _AXIS, ONE_OR_MORE, DISTINCT]
    reliability_measure: Annotated[str, one_of("measure", *MEASURES)] = "annual"
    inflow: Annotated[str, one_of("inflow", *_NOT_FOR)] = "generated"
    replicates: Members = 100
    years: Years = 100
    warm_up_days: Days | None = None

    @model_validator(mode="after")
    def _keys_suit_inflow(self) -> Self:
        for key in _NOT_FOR[self.inflow]:
            if key in self.model_fields_set:
                raise SettingsError(f'inflow = "{self.inflow}" has no use for this; remove it', key)
        if self.inflow == "generated" and self._warm_up > 365 * WARM_UP_YEARS:
            raise SettingsError(f"make it at most {365 * WARM_UP_YEARS}", "warm_up_days")
        return self

    def resolved(self) -> dict[str, Any]:
        keys = super().resolved() | {"warm_up_days": self._warm_up}
        return {key: value for key, value in keys.items() if key not in _NOT_FOR[self.inflow]}

    @property
    def stages(self) -> tuple[str, ...]:
        return ("prepare", "map", "reduce")

    @property
    def runs_model(self) -> bool:
        return self.inflow != "observed"

    @property
    def main_variable(self) -> str:
        return "annual_yield"

    @property
    def _warm_up(self) -> int:
        default = _GENERATED_WARM_UP_DAYS if self.inflow == "generated" else 0
        return default if self.warm_up_days is None else self.warm_up_days

    def _timeline(self, case: Case) -> Timeline:
        """The reservoir's."""
        if self.inflow == "generated":
            return inflows.synthetic_timeline(self.years)
        record = self.within_period(case)
        return record.cut(range(self._warm_up, record.timeline.count)).timeline

    def _series(self, case: Case) -> list[Series]:
        modelled = {"rain": Output("rain"), **case.model.all_outputs} if self.runs_model else {}
        return choose_series(self.keep, {"inflow": Output("reservoir inflow", "ML"), **modelled})

    def _counts(self, case: Case) -> tuple[int, int]:
        """Replicates and parameter sets."""
        sets = case.design().listed_count() if self.runs_model else 1
        return self.replicates if self.inflow == "generated" else 1, sets

    def check(self, case: Case) -> list[str]:
        record, warnings = self.within_period(case), []
        if self.runs_model:
            recorded_forcing(case.model, record)
            record.area()
            warnings += case.design().check()
            if unfitted := case.model.all_free().keys() - {*case.model.given, *case.inherited}:
                warnings.append(
                    f"the yields rest on typical values of {', '.join(sorted(unfitted))}; "
                    "give numbers, or take fitted ones with parameters_from"
                )
        else:
            record.unbroken("flow")
            record.flow_volume()
        if self.inflow == "generated":
            warnings += self.check_rain(case)
            warnings += generated_warnings(case.model, record)
        elif self._warm_up >= record.timeline.count:
            raise SettingsError(
                f"this leaves nothing of {record.timeline}; use fewer", "warm_up_days"
            )
        years = inflows.calendar_years(self._timeline(case))
        if self.reliability_measure == "annual":
            if not (years[0].is_whole and years[-1].is_whole):
                warnings.append(
                    "a part year at either end counts in full if it fails, and in part if not"
                )
            warnings += [
                f"{len(years)} year(s) cannot tell a reliability of {wanted:g} from no failure"
                for wanted in self.reliabilities
                if 0 < (1 - wanted) * len(years) < 1 - 1e-9
            ]
        return warnings

    def member_count(self, cases: Sequence[Case]) -> int:
        replicates, sets = self._counts(cases[0])
        return replicates * sets

    def seconds_per_member(self, case: Case) -> float:
        search = 4e-9 * padded(len(self.capacities_ml) * len(self.reliabilities))
        timeline = self._timeline(case)
        runoff = case.model_seconds(timeline) if self.runs_model else 0
        return runoff + timeline.count * (SECONDS_PER_GENERATED_DAY + search)

    def buffer_bytes(self, case: Case, members: int) -> int:
        return min(8 * members * self._timeline(case).count, inflows.BUFFER_BYTES)

    def task_members(self, case: Case, wanted: int) -> int:
        buffered = inflows.BUFFER_BYTES // 2 // (8 * self._timeline(case).count) // LANES * LANES
        return min(wanted, max(buffered, LANES), case.model.lanes if self.runs_model else 1)

    def layout(self, cases: Sequence[Case]) -> Layout:
        curves, case = (self.capacities_ml, self.reliabilities), cases[0]
        dims, axes = ("reservoir", "member"), [series.about.axis for series in self._series(case)]
        return {
            **yield_results.yield_layout(*curves, *self._counts(case)),
            **(case.design().layout(dims) if self.runs_model else {}),
            **(case.design().places_layout(dims, axes) if self.runs_model else {}),
            **(self.generator_layout() if self.inflow == "generated" else {}),
            **series_layout(
                self._series(case),
                BY_MEMBER,
                [self._timeline(c) for c in cases],
                case.model.axes if self.runs_model else {},
            ),
        }

    def prepare(self, case: Case, results: Results) -> None:
        """Fit the generator, and sum up the recorded inflows to compare with."""
        if self.inflow == "generated":
            self.fit_generator(case, results)
        record = self.within_period(case)
        warm_up = self._warm_up if self.inflow == "simulated" else 0
        compared = record.cut(range(warm_up, record.timeline.count))
        years = sum(year.is_whole for year in inflows.calendar_years(compared.timeline))
        observed = runoff = np.full((years, 1), np.nan)
        with contextlib.suppress(SettingsError):  # the record may have no flow
            observed = _whole_years(inflows.ObservedInflow(compared))
        if self.runs_model:
            first_set = grid_members(case.design(), range(1))
            runoff = _whole_years(inflows.SimulatedInflow(case.model, first_set, record, warm_up))
        gauged = np.isfinite(observed[:, 0])
        results.write("gauged_years", gauged.sum())
        results.write("recorded_years", years)
        totals = {"observed": observed[gauged], "simulated": runoff[gauged], "long_term": runoff}
        for source, annual in totals.items():
            for name, value in inflow_moments(annual).items():
                results.write(f"{source}_{name}", value)

    def _source(self, case: Case, members: range, results: Results) -> inflows.Source:
        record = self.within_period(case)
        if not self.runs_model:
            return inflows.ObservedInflow(record)
        replicates, sets = np.divmod(np.array(members), self._counts(case)[1])
        values: Values = grid_members(case.design(), sets)
        case.design().write(values, results, [series.about.axis for series in self._series(case)])
        outputs = [s.output for s in self._series(case) if s.output in case.model.all_outputs]
        shared = case.model, values, record, self._warm_up, outputs
        if self.inflow == "simulated":
            return inflows.SimulatedInflow(*shared)
        return inflows.GeneratedInflow(
            *shared, self.rain_stream(case, [*replicates], results), self.years
        )

    def map(self, case: Case, members: range, results: Results) -> None:
        count, source = len(members), self._source(case, members, results)
        buffer = inflows.InflowBuffer(source, count)
        keeper = Keeper(self._series(case), source.timeline, results)
        totals, whole = [], []
        with np.errstate(all="ignore"):  # a failed member's inflow may be anything
            for year, tile in buffer.first_pass():
                keeper.add(year.steps.start, tile, source.invalid)
                totals.append(tile["inflow"].sum(axis=0)[:count])
                whole.append(year.is_whole)
            annual = np.array(totals)
            found = inflow_moments(annual[whole]) | self._curves(buffer, annual.cumsum(axis=0)[-1])
        summary = source.finish()
        for name, values in found.items():
            values[summary["status"] != STATUS.done] = np.nan
            results.write(name, values)
        for name, values in summary.items():
            results.write(name, values)

    def yields_of(
        self, case: Case, values: Values, replicates: list[int], results: Results
    ) -> dict[str, Any]:
        """Run members that another study chose, each on its replicate, and store nothing."""
        count, shared = len(replicates), (case.model, values, self.within_period(case))
        source: inflows.Source
        if self.inflow == "simulated":
            source = inflows.SimulatedInflow(*shared, self._warm_up)
        else:
            rain = self.rain_stream(case, replicates, results)
            source = inflows.GeneratedInflow(*shared, self._warm_up, (), rain, self.years)
        buffer = inflows.InflowBuffer(source, count)
        with np.errstate(all="ignore"):  # a failed member's inflow may be anything
            totals = [tile["inflow"].sum(axis=0)[:count] for _, tile in buffer.first_pass()]
            curves = self._curves(buffer, np.cumsum(totals, axis=0)[-1])
        return source.finish() | {"annual_yield": curves["annual_yield"]}

    def _curves(self, buffer: inflows.InflowBuffer, total_inflow: Floats) -> dict[str, Any]:
        """Each member's yields, and the reservoir's behaviour at them."""
        grid = np.meshgrid(self.capacities_ml, self.reliabilities, indexing="ij")
        capacity, reliability = (axis.ravel() for axis in grid)
        candidates = LANES if buffer.regenerates else 1
        demand = search_yield(
            buffer.again, total_inflow, capacity, reliability, self.reliability_measure, candidates
        )
        tally = run_trials(buffer.again(), capacity, demand)
        accounted = tally.counts[[TALLY.release, TALLY.spill, TALLY.storage]].sum(axis=0)
        error = total_inflow[:, None] + capacity - accounted
        return {"annual_yield": demand, "reservoir_balance_error": error, **tally.behaviour()}

    def reduce(self, case: Case, results: Results) -> None:
        quantiles = yield_results.yield_quantiles(results.read("annual_yield"))
        results.write("annual_yield_quantiles", quantiles)
        for name, error in yield_results.inflow_errors(results).items():
            results.write(name, error)

    def answer(self, results: xarray.Dataset) -> Answer:
        return yield_results.yield_answer(results, self.reliability_measure, self.inflow)


def _whole_years(source: inflows.Source) -> Floats:
    """The first member's annual inflow, as (years, 1)."""
    with np.errstate(all="ignore"):
        totals = [tile["inflow"].sum(axis=0)[0] for year, tile in source if year.is_whole]
    return np.reshape(totals, (-1, 1))
