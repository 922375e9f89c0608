"""A calibration's work and results."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.layout import (
    Layout,
    MemoryResults,
    Results,
    Variable,
    coordinate,
    run_variables,
)
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.journal import Journal
from gilgai.ensemble.inference.search import METHODS
from gilgai.ensemble.inference.search.pareto import fronts
from gilgai.ensemble.running.assessment import Assessment, pooled, summed_losses, with_start
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.keeping import choose_series, shared_timeline
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import GRADES, SCORES, grade
from gilgai.ensemble.running.scoring.states import Probe
from gilgai.ensemble.studies.base import (
    SITES_AND_MEMBERS,
    Stage,
    Study,
    Task,
    TaskSize,
)
from gilgai.ensemble.studies.calibrate.answer import calibration_answer
from gilgai.ensemble.studies.calibrate.judging import calibration_concerns
from gilgai.ensemble.studies.calibrate.searching import HISTORY_POINTS, Searched, Searcher
from gilgai.ensemble.studies.calibrate.settings import CalibrationKeys
from gilgai.ensemble.studies.concerns import Concern
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.upstream import Offer
from gilgai.ensemble.timeseries.record import STATE_VARIABLES
from gilgai.ensemble.timeseries.splits import Span, Split
from gilgai.kernels.memory import Floats, padded

if TYPE_CHECKING:
    import xarray

_PURPOSES = {"flag_values": [0, 1, 2], "flag_meanings": "not_scored fitting validation"}
_GRADES = {"flag_values": list(range(len(GRADES))), "flag_meanings": " ".join(GRADES)}
_SITE = "catchment"
_OWN_UNITS = "in each parameter's own unit"


class Calibrate(Study):
    keys_type = CalibrationKeys
    keys: CalibrationKeys

    def _assessment(self, site: Site, spans: Sequence[Span], scores: Sequence[str]) -> Assessment:
        start = site.start_state, self.keys.spins_up(site)
        return Assessment(site.model, site.record, spans, scores, self.keys.targets, *start)

    def check(self, site: Site) -> list[str]:
        key = (
            "storms"
            if self.keys.storms
            else "validation"
            if self.keys.validation
            else "validation_period"
        )
        for split in (self.keys.split(site), *self.keys.fold_splits(site)):
            self._assessment(site, split.fitting, self.keys.score_names).check(
                self.keys.needed_scores
            )
            with under(key):
                self._assessment(site, split.validation, self.keys.score_names).check(
                    self.keys.needed_scores
                )
        design = site.design(search=True)
        if not design.varied:
            raise SettingsError("no parameter is left to fit; leave one out, or give it a range")
        return design.check()

    def member_count(self, sites: Sequence[Site]) -> int:
        return self.keys.members or max(padded(10 * len(sites[0].design(search=True).varied)), 64)

    def task_size(self, site: Site, wanted: int) -> TaskSize:
        return TaskSize(self.member_count([site]))

    def seconds_per_member(self, site: Site) -> float:
        searches = self.keys.restarts * (1 + self.keys.folds * (self.keys.validation == "k_fold"))
        spans = (site.record.cut(span.steps).timeline for span in self.keys.split(site).fitting)
        generations = min(
            self.keys.max_generations, 25 if self.keys.method_for(site) == "newton" else 100
        )
        return sum(self.keys.run_seconds(site, span) for span in spans) * searches * generations

    @property
    def stages(self) -> Sequence[Stage]:
        return [Stage("run", self.run, SITES_AND_MEMBERS, writes=self.variables)]

    def variables(self, sites: Sequence[Site]) -> Layout:
        times = shared_timeline([site.record.timeline for site in sites]).times
        design, series = sites[0].design(search=True), (_SITE, "time")
        held_out = self.keys.score_layout("validation_", " in the validation period")
        on_front = Variable(BY_MEMBER, "1", "1 if no member is better in every objective", "uint8")
        loss = Variable(BY_MEMBER, "1", "the objective as a loss, which is 0 for a perfect fit")
        return {
            **design.layout(BY_MEMBER),
            **self.keys.score_layout(),
            **(held_out if self.keys.is_validated else {}),
            **({"on_front": on_front} if self.keys.method == "pareto" else {"loss": loss}),
            **run_variables(BY_MEMBER),
            **self._search_layout(design),
            **(self._fold_layout() if self.keys.validation == "k_fold" else {}),
            **(self._storm_layout() if self.keys.storms else {}),
            "time": coordinate("time", times, "start of the step"),
            "best_runoff": Variable(series, "mm", "runoff of the best member"),
            "observed_flow": Variable(series, "mm", "observed flow"),
            **{
                f"{source}_{state}": Variable(series, STATE_VARIABLES[state], f"{source} {state}")
                for state in self.keys.observed_states
                for source in ("best", "observed")
            },
            "scored_in": Variable(series, "1", "use made of the step", "uint8", attrs=_PURPOSES),
        }

    def _search_layout(self, design: Design) -> Layout:
        each, history = (_SITE, "restart", "parameter"), (_SITE, "restart", "history")
        position = "where each restart's best parameters lie in their ranges, from 0 to 1"
        return {
            "generations": Variable((_SITE,), "1", "generations of the best search", "int64"),
            "converged": Variable((_SITE,), "1", "1 if the best search converged", "uint8"),
            "parameter": coordinate("parameter", list(design.varied), "path of a varied parameter"),
            "restart": coordinate("restart", np.arange(self.keys.restarts), "independent search"),
            "history": coordinate("history", np.arange(HISTORY_POINTS), "stage of a search"),
            "restart_loss": Variable(each[:2], "1", "least loss that each restart found"),
            "restart_parameters": Variable(each, "1", f"each restart's best, {_OWN_UNITS}"),
            "restart_position": Variable(each, "1", position),
            "history_runs": Variable(history, "1", "members run so far"),
            "history_loss": Variable(history, "1", "least loss so far, of the first objective"),
        }

    def _fold_layout(self) -> Layout:
        dims, note = (_SITE, "fold"), " in the block held out from the fold's fit"
        return {
            "fold": coordinate("fold", np.arange(self.keys.folds), "block of the record"),
            "fold_parameters": Variable(
                (*dims, "parameter"), "1", f"each fold's best, {_OWN_UNITS}"
            ),
            **{f"fold_{name}": SCORES[name].variable(dims, note) for name in self.keys.score_names},
        }

    def _storm_layout(self) -> Layout:
        dims, held = (
            (_SITE, "storm"),
            np.array([storm.validation for storm in self.keys.storms], "uint8"),
        )
        return {
            "storm": coordinate("storm", np.arange(len(self.keys.storms)), "storm"),
            "storm_held_out": coordinate("storm", held, "1 if the storm is for validation"),
            "storm_grade": Variable(dims, "1", "grade of the best member's fit", attrs=_GRADES),
            **{
                f"storm_{n}": SCORES[n].variable(dims, " in the storm")
                for n in self.keys.score_names
            },
        }

    def run(self, task: Task) -> None:
        site, members, results = task.site, task.members, task.results
        design, split = site.design(search=True), self.keys.split(site)
        effort = len(members), self.keys.max_generations
        searcher = Searcher(
            METHODS[self.keys.method_for(site)],
            design,
            self.keys.objectives,
            *effort,
            Journal(results),
        )
        searches = self._searches(site, searcher, split, "")
        best = _best(searches)
        values = design.at(best.found.points)
        design.write(values, results)
        self._write_searches(design, searches, best, results)
        for prefix, spans in {"": split.fitting, "validation_": split.validation}.items():
            if spans:
                self._write_scores(
                    self._assessment(site, spans, self.keys.score_names), values, prefix, results
                )
        self._write_folds(site, searcher, results)
        first = {path: value[:1] for path, value in values.items()}
        self._write_storms(site, first, results)
        _write_series(
            site, split, first, self.keys.observed_states, self.keys.spins_up(site), results
        )

    def _searches(self, site: Site, searcher: Searcher, split: Split, key: str) -> list[Searched]:
        assessment = self._assessment(site, split.fitting, self.keys.needed_scores)
        names = "parameters", site.study, site.record.name
        return [
            searcher.search(assessment, keyed(site.seed, *names, f"{key}/{n}"), from_typical=n == 0)
            for n in range(self.keys.restarts)
        ]

    @staticmethod
    def _write_searches(
        design: Design, searches: list[Searched], best: Searched, results: Results
    ) -> None:
        points = np.array([search.best for search in searches])
        results.write("generations", best.found.generations)
        results.write("converged", best.found.converged)
        results.write("restart_loss", [search.losses[0] for search in searches])
        results.write("restart_position", points)
        results.write("restart_parameters", _parameters(design, points))
        for row, name in enumerate(["history_runs", "history_loss"]):
            results.write(name, [search.history[row] for search in searches])

    def _write_scores(
        self, assessment: Assessment, values: Values, prefix: str, results: Results
    ) -> None:
        each = assessment.each(values)
        summary = pooled(each) | {"scored_steps": sum(t.count for t in assessment.targets)}
        for name, result in summary.items():
            if not prefix or name not in run_variables(()):
                results.write(prefix + name, result)
        losses = summed_losses(each, self.keys.objectives)
        if not prefix and self.keys.method == "pareto":
            results.write("on_front", (fronts(losses) == 0) & np.isfinite(losses).all(axis=0))
        elif not prefix:
            results.write("loss", np.where(np.isfinite(losses[0]), losses[0], np.nan))

    def _write_folds(self, site: Site, searcher: Searcher, results: Results) -> None:
        points, tests = [], []
        for fold, split in enumerate(self.keys.fold_splits(site)):
            points.append(_best(self._searches(site, searcher, split, f"fold {fold}")).best)
            test = self._assessment(site, split.validation, self.keys.score_names)
            tests += test.each(searcher.design.at(points[-1][:, None]))
        if points:
            results.write("fold_parameters", _parameters(searcher.design, np.array(points)))
            for name in tests[0].keys() & self.keys.score_names:
                results.write(f"fold_{name}", [test[name] for test in tests])

    def _write_storms(self, site: Site, best: Values, results: Results) -> None:
        storms = self._assessment(site, self.keys.storm_spans(site), self.keys.score_names).each(
            best
        )
        for name in storms[0].keys() & self.keys.score_names if storms else ():
            scores = np.concatenate([storm[name] for storm in storms])
            results.write(f"storm_{name}", scores)
            if name == "variation":
                results.write("storm_grade", grade(scores))

    @property
    def offer(self) -> Offer:
        splitting = "period", "validation_period", "validation", "folds", "storms", "warm_up_days"
        return Offer(
            self.concerns,
            score_prefixes={"": "fitting", "validation_": "validation", "fold_": "held-out folds"},
            scores=self.keys.score_names,
            fitted_by=self.keys.needed_scores,
            scored_flows=repr([getattr(self.keys, key) for key in splitting]),
        )

    def concerns(self, results: xarray.Dataset) -> list[Concern]:
        return sorted(calibration_concerns(results), key=lambda concern: not concern.grave)

    def answer(self, results: xarray.Dataset) -> Answer:
        answer = calibration_answer(self.keys, results)
        answer.warnings[:0] = map(str, self.concerns(results))
        return answer


def _best(searches: list[Searched]) -> Searched:
    return min(searches, key=lambda search: search.losses[0])


def _parameters(design: Design, points: Floats) -> Floats:
    """From (searches, parameters) in the unit cube."""
    values = design.at(points.T)
    return np.transpose([values[path] for path in design.varied])


def _write_series(
    site: Site,
    split: Split,
    best: Values,
    probes: Mapping[str, Probe],
    spins_up: bool,
    results: Results,
) -> None:
    record = site.record
    outputs = {"runoff": "runoff", **{state: p.output_for(state) for state, p in probes.items()}}
    kept = choose_series(outputs.values(), site.model.outputs)
    series = {f"best_{name}": np.full(record.timeline.count, np.nan) for name in outputs}
    purpose = np.zeros(record.timeline.count)
    for flag, spans in enumerate((split.fitting, split.validation), start=1):
        for span in spans:
            memory, within = MemoryResults(), slice(span.steps.start, span.steps.stop)
            part, is_spun = record.cut(span.steps), spins_up and not span.has_start
            run = RecordedRun(site.model, part, None, site.start_state, spins_up=is_spun)
            run.keep(with_start(span, best), kept, memory)
            for name, output in outputs.items():
                new, old = memory.read(output).T, series[f"best_{name}"][within]
                new = probes[name].reader(site.model, best)(new) if name in probes else new
                old[:] = np.where(span.scored[within] | np.isnan(old), new[:, 0], old)
            purpose[span.scored] = flag
    series["observed_flow"] = record.flow_depth() if "flow" in record.series else np.nan * purpose
    series |= {f"observed_{state}": record.get(state) for state in probes}
    for name, values in (series | {"scored_in": purpose}).items():
        results.append(name, record.timeline.at(0), values)
