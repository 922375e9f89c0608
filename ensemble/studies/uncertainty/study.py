"""An uncertainty study's work and results."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate, run_variables
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.glue import SEARCH_RUNS, choose_behavioural, narrowed_sample
from gilgai.ensemble.inference.journal import Journal
from gilgai.ensemble.inference.prediction import bands
from gilgai.ensemble.inference.prediction.coverage import QUANTILES
from gilgai.ensemble.inference.runs import Runs
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.ensemble.inference.weights import quantiles
from gilgai.ensemble.running.assessment import Assessment
from gilgai.ensemble.running.keeping import shared_timeline
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.studies.base import (
    SITES,
    SITES_AND_MEMBERS,
    Stage,
    Study,
    Task,
    TaskSize,
)
from gilgai.ensemble.studies.concerns import Concern
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.uncertainty.answer import uncertainty_answer
from gilgai.ensemble.studies.uncertainty.judging import sample_concerns
from gilgai.ensemble.studies.uncertainty.posterior import (
    draw_posterior,
    posterior_layout,
    walker_count,
)
from gilgai.ensemble.studies.uncertainty.prediction import (
    PERIOD_NOTES,
    prediction_layout,
    write_prediction,
)
from gilgai.ensemble.studies.uncertainty.settings import UncertaintyKeys
from gilgai.ensemble.studies.upstream import Offer
from gilgai.ensemble.timeseries.splits import Span
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

_SITE, _USUAL_GENERATIONS = "catchment", 2500
_WEIGHT = Variable(BY_MEMBER, "1", "the member's share of the sample")
_PURPOSES = {"flag_values": [0, 1, 2], "flag_meanings": "not_scored fitting validation"}


class Uncertainty(Study):
    """`prepare` searches for members, `run` scores them, and `summarise` weighs them for bands."""

    keys_type = UncertaintyKeys
    keys: UncertaintyKeys

    revision = 2
    corrections = {
        2: "uncertainty now keeps the observed volume, allows for correlated errors, and gives "
        "GLUE a predictive band"
    }

    @property
    def _searches_first(self) -> bool:
        return self.keys.is_mcmc or self.keys.narrows_sample

    @property
    def stages(self) -> Sequence[Stage]:
        stages = [
            Stage("prepare", self.prepare, SITES, self._drawn_variables),
            Stage("run", self.run, SITES_AND_MEMBERS, self._member_variables, reads=("prepare",)),
            Stage(
                "summarise",
                self.summarise,
                SITES,
                self._summary_variables,
                reads=("prepare", "run"),
            ),
        ]
        return stages if self._searches_first else stages[1:]

    def _assessment(self, site: Site, span: Span) -> Assessment:
        scores = self.keys.score_names, self.keys.targets
        return Assessment(
            site.model, site.record, [span], *scores, site.start_state, self.keys.spins_up(site)
        )

    def check(self, site: Site) -> list[str]:
        site.record.get("flow")
        spans, design = self.keys.spans(site), site.design(search=True)
        self._assessment(site, spans[""]).check([] if self.keys.is_mcmc else [self.keys.objective])
        if self.keys.validation_period:
            with under("validation_period"):
                self._assessment(site, spans["validation_"]).check([])
        if (
            self.keys.is_mcmc
            and not Runs(site.model, site.record, spans[""], None, False).flow.variance
        ):
            problem = f"the flow of catchment '{site.record.name}' never varies then"
            raise SettingsError(f"{problem}, so it has no likelihood; choose another", "period")
        if not self.keys.priors(site):
            raise SettingsError("no parameter varies; give one a range, as { uniform = [1, 2] }")
        return design.check()

    def member_count(self, sites: Sequence[Site]) -> int:
        return self.keys.sample_size

    def task_size(self, site: Site, wanted: int) -> TaskSize:
        members = wanted
        if self.keys.is_mcmc:  # the chains are the cost
            members = max(wanted, site.model.lanes)
        return TaskSize(members, 100_000_000 + min(2000 * self.keys.sample_size, bands.STATE_BYTES))

    def seconds_per_member(self, site: Site) -> float:
        spans = self.keys.spans(site).values()
        runs = [self.keys.run_seconds(site, site.record.cut(span.steps).timeline) for span in spans]
        searching = SEARCH_RUNS if self.keys.narrows_sample else 0  # runs for each member
        if self.keys.is_mcmc:
            generations = min(4 * self.keys.max_generations, _USUAL_GENERATIONS)
            searching = generations * walker_count(self.keys, site) / self.keys.sample_size
        return 2 * sum(runs) + searching * runs[0]

    def _drawn_variables(self, sites: Sequence[Site]) -> Layout:
        parameters = sites[0].design(search=True).layout(BY_MEMBER)
        return parameters | posterior_layout() if self.keys.is_mcmc else parameters

    def _member_variables(self, sites: Sequence[Site]) -> Layout:
        layout = {} if self._searches_first else self._drawn_variables(sites)
        layout |= run_variables(BY_MEMBER)
        layout["weight"] = _WEIGHT  # named here too, for its place among an export's columns
        for prefix in self.keys.spans(sites[0]):
            layout |= self.keys.score_layout(prefix, PERIOD_NOTES[prefix])
        return layout

    def _summary_variables(self, sites: Sequence[Site]) -> Layout:
        times = shared_timeline([site.record.timeline for site in sites]).times
        layout = {
            **prediction_layout(self.keys.spans(sites[0])),
            "weight": _WEIGHT,
            "weighted_members": Variable((_SITE,), "1", "members with any weight", "int64"),
            "best_member": Variable((_SITE,), "1", "the member that fits best", "int64"),
            "parameter": coordinate(
                "parameter", [*self.keys.priors(sites[0])], "path of a parameter"
            ),
            "parameter_quantiles": Variable(
                (_SITE, "parameter", "quantile"), "1", "quantiles, in each parameter's own unit"
            ),
            "time": coordinate("time", times, "start of the step"),
            "observed_flow": Variable((_SITE, "time"), "mm", "observed flow"),
            "scored_in": Variable(
                (_SITE, "time"), "1", "use made of the step", "uint8", attrs=_PURPOSES
            ),
        }
        if self.keys.measures_autocorrelation:
            layout["errors.autocorrelation"] = posterior_layout()["errors.autocorrelation"]
        if not self.keys.is_mcmc and self.keys.threshold is None:
            units = SCORES[self.keys.objective].variable(BY_MEMBER).units
            layout["threshold"] = Variable((_SITE,), units, "score that members had to pass")
            layout["volume_limit"] = Variable((_SITE,), "1", "greatest bias that members may have")
        return layout

    def prepare(self, task: Task) -> None:
        site, results = task.site, task.results
        if self.keys.is_mcmc:
            draw_posterior(self.keys, site, results)
            return
        design, assessment = (
            site.design(search=True),
            self._assessment(site, self.keys.spans(site)[""]),
        )

        def judge(points: Floats) -> Floats:
            return self._loss_and_bias(assessment.each(design.at(points))[0].__getitem__)

        def in_blocks(points: Floats) -> Floats:  # so that a costly model can resume
            edges = range(site.model.lanes, points.shape[1], site.model.lanes)
            return np.hstack([remembered(block) for block in np.hsplit(points, edges)])

        remembered = Journal(results).around(judge)
        entropy = keyed(site.seed, "parameters", site.study, site.record.name)
        points = narrowed_sample(in_blocks, len(design.varied), self.keys.sample_size, entropy)
        design.write(design.at(points), results)

    def _loss_and_bias(self, read: Callable[[str], Floats]) -> Floats:
        """A fit to an observed state, such as soil water, is not held to the volume of flow."""
        loss = SCORES[self.keys.objective].loss(read(self.keys.objective))
        bias = (
            np.nan_to_num(read("bias")) if self.keys.objective_is_of_flow else np.zeros(len(loss))
        )
        return np.array([loss, bias])

    def run(self, task: Task) -> None:
        site, members, results = task.site, task.members, task.results
        design = site.design(search=True)
        if self._searches_first:
            values = design.complete({p: results.read(p) for p in design.varied}, len(members))
        else:
            entropy = keyed(site.seed, "parameters", site.study, site.record.name)
            shares = SAMPLERS["sobol"](entropy, len(design.varied), members, self.keys.sample_size)
            design.write(values := design.at(shares), results)
        for prefix, span in self.keys.spans(site).items():
            assessment = self._assessment(site, span)
            for name, result in assessment.each(values)[0].items():
                if not prefix or name not in run_variables(()):
                    results.write(prefix + name, result)
            if members.start == 0:
                results.write(f"{prefix}scored_steps", assessment.targets[0].count)

    def summarise(self, task: Task) -> None:
        site, results = task.site, task.results
        weights, priors = self._weigh(results), self.keys.priors(site)
        members = np.flatnonzero(weights)
        results.write("weight", weights)
        results.write("weighted_members", len(members))
        spread = np.full((len(priors), len(QUANTILES)), np.nan)
        for row, path in enumerate(priors if len(members) else ()):
            values = results.read(path)[None, members]
            spread[row] = quantiles(values, QUANTILES, weights[members])[:, 0]
        results.write("parameter_quantiles", spread)
        write_prediction(self.keys, site, weights, results)
        record, spans = site.record, self.keys.spans(site).values()
        purpose = np.select([span.scored for span in spans], [1, 2][: len(spans)])
        results.append("scored_in", record.timeline.at(0), purpose)
        results.append("observed_flow", record.timeline.at(0), record.flow_depth())

    def _weigh(self, results: Results) -> Floats:
        """Also notes the best member, and any threshold that it chooses."""
        score = SCORES[self.keys.objective]
        if self.keys.is_mcmc:
            best = np.argmax(np.nan_to_num(results.read("log_likelihood"), nan=-np.inf))
            weights = 1.0 * (results.read("status") == STATUS.done)
        elif self.keys.threshold is None:
            chosen = choose_behavioural(*self._loss_and_bias(results.read))
            best, weights = np.argmax(chosen.margins), chosen.margins
            results.write(
                "threshold", 1 - chosen.most_loss if score.about.best else chosen.most_loss
            )
            has_volume = self.keys.objective_is_of_flow and np.isfinite(results.read("bias")).any()
            results.write("volume_limit", chosen.most_bias if has_volume else np.nan)
        else:
            loss = score.loss(results.read(self.keys.objective))
            best = np.argmin(loss)
            weights = np.maximum(score.loss(np.array(self.keys.threshold)) - loss, 0)
        results.write("best_member", best)
        return weights / (weights.sum() or 1)

    @property
    def offer(self) -> Offer:
        return Offer(self.concerns, self.keys.sample_size, self.keys.sets_handed_on)

    def concerns(self, results: xarray.Dataset) -> list[Concern]:
        sites = (results.isel(catchment=index) for index in range(results.sizes[_SITE]))
        found = [concern for site in sites for concern in sample_concerns(self.keys, site)]
        return sorted(found, key=lambda concern: not concern.grave)

    def answer(self, results: xarray.Dataset) -> Answer:
        answer = uncertainty_answer(self.keys, results)
        answer.warnings[:0] = map(str, self.concerns(results))
        return answer
