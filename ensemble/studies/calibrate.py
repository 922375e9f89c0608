"""`calibrate`: search for the parameters that fit observed flow best."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING, Annotated, Any

import numpy as np
from pydantic import Field

from gilgai.ensemble.answer import Answer, failures, figure, parameter_text
from gilgai.ensemble.errors import SettingsError, under
from gilgai.ensemble.journal import Journal
from gilgai.ensemble.keeping import choose_series, shared_timeline
from gilgai.ensemble.layout import (
    Layout,
    MemoryResults,
    Results,
    Variable,
    coordinate,
    run_variables,
)
from gilgai.ensemble.members import RecordedRun
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.record import Record
from gilgai.ensemble.scoring import SCORES, Target
from gilgai.ensemble.search import differential_evolution
from gilgai.ensemble.seeds import keyed
from gilgai.ensemble.settings import Count, Period, one_of
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.recorded import BY_MEMBER, ScoredStudy, ScoreName
from gilgai.kernels.memory import Floats, padded

if TYPE_CHECKING:
    import xarray

_PURPOSES = {"flag_values": [0, 1, 2], "flag_meanings": "not_scored fitting validation"}


class Calibrate(ScoredStudy):
    searches = hands_on_parameters = True

    objective: ScoreName = "kge"
    method: Annotated[str, one_of("method", "differential_evolution")] = "differential_evolution"
    validation_period: Period | None = None
    members: Annotated[Count, Field(ge=8, le=100_000)] | None = None
    max_generations: Count = 1000

    @property
    def score_names(self) -> list[str]:
        return list(dict.fromkeys([self.objective, *super().score_names]))

    def _spans(self, record: Record) -> dict[str, tuple[range, Any]]:
        """For fitting and validation: the steps to run, and which steps of the record to score."""
        step, warm_up = np.arange(record.timeline.count), self.warm_up_steps(record)
        run = record.steps_in(self.period, "period")
        fitted = (step >= run.start + warm_up) & (step < run.stop)
        if self.validation_period is None:
            return {"": (run, fitted)}
        held = record.steps_in(self.validation_period, "validation_period")
        held_out = (step >= held.start) & (step < held.stop)
        if self.period is not None and (fitted & held_out).any():
            raise SettingsError("this overlaps `period`; keep them apart", "validation_period")
        if run.start < held.start < run.stop <= held.stop:
            run = range(run.start, held.start)
        warmed = range(max(held.start - warm_up, 0), held.stop)
        return {
            "": (run, fitted & ~held_out),
            "validation_": (warmed, held_out & (step >= warmed.start + warm_up)),
        }

    def _runs(self, case: Case) -> dict[str, tuple[RecordedRun, Target]]:
        """The fitting and validation runs, by the prefix of their variables."""
        runs = {}
        for prefix, (steps, scored) in self._spans(case.record).items():
            record = case.record.cut(steps)
            target = Target(record, self.score_names, ~scored[steps.start : steps.stop])
            runs[prefix] = RecordedRun(case.model, record, target, case.start_state), target
        return runs

    def check(self, case: Case) -> list[str]:
        for prefix, (_, target) in self._runs(case).items():
            with under("validation_period" if prefix else ""):
                target.check(needed=[self.objective])
        design = case.design(search=True)
        if not design.varied:
            raise SettingsError("no parameter is left to fit; leave one out, or give it a range")
        return design.check()

    def member_count(self, cases: Sequence[Case]) -> int:
        return self.members or max(padded(10 * len(cases[0].design(search=True).varied)), 64)

    def task_members(self, case: Case, wanted: int) -> int:
        return self.member_count([case])

    def seconds_per_member(self, case: Case) -> float:
        return super().seconds_per_member(case) * min(self.max_generations, 200)

    def layout(self, cases: Sequence[Case]) -> Layout:
        times = shared_timeline([case.record.timeline for case in cases]).times
        site, series = ("catchment",), ("catchment", "time")
        held_out = self.score_layout("validation_", " in the validation period")
        return {
            **cases[0].design(search=True).layout(BY_MEMBER),
            **self.score_layout(),
            **(held_out if self.validation_period else {}),
            **run_variables(BY_MEMBER),
            "generations": Variable(site, "1", "generations of the search", "int64"),
            "converged": Variable(site, "1", "1 if the population converged", "uint8"),
            "time": coordinate("time", times, "start of the step"),
            "best_runoff": Variable(series, "mm", "runoff of the best member"),
            "observed_flow": Variable(series, "mm", "observed flow"),
            "scored_in": Variable(series, "1", "use made of the step", "uint8", attrs=_PURPOSES),
        }

    def map(self, case: Case, members: range, results: Results) -> None:
        design, runs = case.design(search=True), self._runs(case)

        def loss(points: Floats) -> Floats:
            scores = runs[""][0].summarise(design.at(points))
            return SCORES[self.objective].loss(scores[self.objective])

        entropy = keyed(case.seed, "parameters", case.study, case.record.name)
        shape = len(design.varied), len(members)
        found = differential_evolution(
            Journal(results).around(loss), shape, entropy, self.max_generations
        )
        values = design.at(found.points)
        design.write(values, results)
        results.write("generations", found.generations)
        results.write("converged", found.converged)
        for prefix, (run, target) in runs.items():
            summary = run.summarise(values) | {"scored_steps": target.count}
            for name in [*self.score_names, "scored_steps"] if prefix else summary:
                results.write(prefix + name, summary[name])
        self._write_best(case, {path: value[:1] for path, value in values.items()}, results)

    def _write_best(self, case: Case, best: Values, results: Results) -> None:
        record, kept = case.record, choose_series(["runoff"], case.model.outputs)
        runoff, purpose = np.full(record.timeline.count, np.nan), np.zeros(record.timeline.count)
        for flag, (steps, scored) in enumerate(self._spans(record).values(), start=1):
            memory = MemoryResults()
            RecordedRun(case.model, record.cut(steps), None, case.start_state).keep(
                best, kept, memory
            )
            span = slice(steps.start, steps.stop)
            take = scored[span] | np.isnan(runoff[span])
            runoff[span] = np.where(take, memory.read("runoff")[0], runoff[span])
            purpose[scored] = flag
        series = {"best_runoff": runoff, "observed_flow": record.flow_depth(), "scored_in": purpose}
        for name, values in series.items():
            results.append(name, record.timeline.at(0), values)

    def answer(self, results: xarray.Dataset) -> Answer:
        periods = {
            "": "fitting",
            **({"validation_": "validation"} if self.validation_period else {}),
        }
        parameters = results.filter_by_attrs(role="parameter")
        rows, notes, warnings = [], [], failures(results["status"].isel(member=0))
        for index, catchment in enumerate(results["catchment"].values):
            best = results.isel(catchment=index, member=0)
            for prefix, period in periods.items():
                scores = [figure(best[prefix + name]) for name in self.score_names]
                steps = f"{int(best[prefix + 'scored_steps']):,}"
                rows.append([str(catchment), period, steps, *scores])
            found = (f"{path} = {parameter_text(best[path])}" for path in parameters)
            notes.append(f"{catchment}: {', '.join(found)}")
            if not best["converged"]:
                warnings.append(
                    f"{catchment}: the search had not converged; raise max_generations."
                )
        header = ["catchment", "period", "steps", *self.score_names]
        return Answer(f"best fit by {self.objective}", header, rows, notes, warnings)
