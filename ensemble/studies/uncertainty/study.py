"""An uncertainty study's work and results."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import Answer
from gilgai.ensemble.assessment import Assessment
from gilgai.ensemble.errors import SettingsError, under
from gilgai.ensemble.keeping import shared_timeline
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate, run_variables
from gilgai.ensemble.sampling import SAMPLERS
from gilgai.ensemble.scoring import SCORES
from gilgai.ensemble.seeds import keyed
from gilgai.ensemble.splits import Span
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.uncertainty import bands
from gilgai.ensemble.studies.uncertainty.answer import uncertainty_answer
from gilgai.ensemble.studies.uncertainty.likelihood import ERRORS
from gilgai.ensemble.studies.uncertainty.posterior import (
    draw_posterior,
    posterior_layout,
    walker_count,
)
from gilgai.ensemble.studies.uncertainty.runs import Runs
from gilgai.ensemble.studies.uncertainty.settings import UncertaintySettings
from gilgai.ensemble.studies.uncertainty.weights import equally_weighted, quantiles
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats, Integers

if TYPE_CHECKING:
    import xarray

_SITE, _USUAL_GENERATIONS = "catchment", 2000
_PURPOSES = {"flag_values": [0, 1, 2], "flag_meanings": "not_scored fitting validation"}
_BANDS = {"runoff": "runoff, from the parameters alone", "predictive": "flow, with its errors"}
_PERIODS = {"": "", "validation_": " in the validation period"}


class Uncertainty(UncertaintySettings):
    """`prepare` runs any chains, `map` scores the members, and `reduce` weighs them for bands."""

    searches = hands_on_parameters = True

    @property
    def stages(self) -> tuple[str, ...]:
        return ("prepare", "map", "reduce") if self.is_mcmc else ("map", "reduce")

    @property
    def band_names(self) -> list[str]:
        return list(_BANDS) if self.is_mcmc else ["runoff"]

    def _assessment(self, case: Case, span: Span) -> Assessment:
        scores = self.score_names, self.targets
        return Assessment(case.model, case.record, [span], *scores, case.start_state)

    def check(self, case: Case) -> list[str]:
        case.record.get("flow")
        spans, design = self.spans(case), case.design(search=True)
        self._assessment(case, spans[""]).check([] if self.is_mcmc else [self.objective])
        if self.validation_period:
            with under("validation_period"):
                self._assessment(case, spans["validation_"]).check([])
        if self.is_mcmc and not Runs(case, spans[""]).flow.variance:
            problem = f"the flow of catchment '{case.record.name}' never varies then"
            raise SettingsError(f"{problem}, so it has no likelihood; choose another", "period")
        if not self.priors(case):
            raise SettingsError("no parameter varies; give one a range, as { uniform = [1, 2] }")
        return design.check()

    def member_count(self, cases: Sequence[Case]) -> int:
        return self.sample_size

    def task_members(self, case: Case, wanted: int) -> int:
        return max(wanted, case.model.lanes) if self.is_mcmc else wanted  # the chains are the cost

    def seconds_per_member(self, case: Case) -> float:
        spans = self.spans(case).values()
        runs = [case.model_seconds(case.record.cut(span.steps).timeline) for span in spans]
        moves = min(2 * self.max_generations, _USUAL_GENERATIONS) * walker_count(self, case)
        return 2 * sum(runs) + self.is_mcmc * runs[0] * moves / self.sample_size

    def buffer_bytes(self, case: Case, members: int) -> int:
        return 100_000_000 + min(2000 * self.sample_size, bands.STATE_BYTES)

    def layout(self, cases: Sequence[Case]) -> Layout:
        times = shared_timeline([case.record.timeline for case in cases]).times
        layout = {
            **cases[0].design(search=True).layout(BY_MEMBER),
            **(posterior_layout() if self.is_mcmc else {}),
            **run_variables(BY_MEMBER),
            "weight": Variable(BY_MEMBER, "1", "the member's share of the sample"),
            "weighted_members": Variable((_SITE,), "1", "members with any weight", "int64"),
            "band_members": Variable((_SITE,), "1", "members that the bands are of", "int64"),
            "best_member": Variable((_SITE,), "1", "the member that fits best", "int64"),
            "parameter": coordinate("parameter", [*self.priors(cases[0])], "path of a parameter"),
            "quantile": coordinate("quantile", bands.QUANTILES, "quantile over members"),
            "interval": coordinate("interval", bands.INTERVALS, "chance of a central interval"),
            "parameter_quantiles": Variable(
                (_SITE, "parameter", "quantile"), "1", "quantiles, in each parameter's own unit"
            ),
            "time": coordinate("time", times, "start of the step"),
            "observed_flow": Variable((_SITE, "time"), "mm", "observed flow"),
            "scored_in": Variable(
                (_SITE, "time"), "1", "use made of the step", "uint8", attrs=_PURPOSES
            ),
        }
        for name in self.band_names:
            dims, long_name = (_SITE, "quantile", "time"), f"quantiles of {_BANDS[name]}"
            layout[f"{name}_quantiles"] = Variable(dims, "mm", long_name)
        for prefix in self.spans(cases[0]):
            layout |= self.score_layout(prefix, _PERIODS[prefix])
            for name in self.band_names:
                long_name = f"share of observations within the {name} band{_PERIODS[prefix]}"
                layout[f"{prefix}{name}_coverage"] = Variable((_SITE, "interval"), "1", long_name)
        return layout

    def prepare(self, case: Case, results: Results) -> None:
        draw_posterior(self, case, results)

    def map(self, case: Case, members: range, results: Results) -> None:
        design = case.design(search=True)
        if self.is_mcmc:
            values = design.complete({p: results.read(p) for p in design.varied}, len(members))
        else:
            entropy = keyed(case.seed, "parameters", case.study, case.record.name)
            shares = SAMPLERS["sobol"](entropy, len(design.varied), members, self.sample_size)
            design.write(values := design.at(shares), results)
        for prefix, span in self.spans(case).items():
            assessment = self._assessment(case, span)
            for name, result in assessment.each(values)[0].items():
                if not prefix or name not in run_variables(()):
                    results.write(prefix + name, result)
            if members.start == 0:
                results.write(f"{prefix}scored_steps", assessment.targets[0].count)

    def reduce(self, case: Case, results: Results) -> None:
        weights, priors = self._weigh(results), self.priors(case)
        members = np.flatnonzero(weights)
        results.write("weight", weights)
        results.write("weighted_members", len(members))
        spread = np.full((len(priors), len(bands.QUANTILES)), np.nan)
        for row, path in enumerate(priors if len(members) else ()):
            own = results.read(path)[None, members]
            spread[row] = quantiles(own, bands.QUANTILES, weights[members])[:, 0]
        results.write("parameter_quantiles", spread)
        self._write_bands(case, weights, results)

    def _weigh(self, results: Results) -> Floats:
        """Also notes the best member."""
        if self.is_mcmc:
            loss = np.nan_to_num(-results.read("log_likelihood"), nan=np.inf)
            weights = 1.0 * (results.read("status") == STATUS.done)
        else:
            loss = SCORES[self.objective].loss(results.read(self.objective))
            weights = np.maximum(SCORES[self.objective].loss(np.array(self.limit)) - loss, 0)
        results.write("best_member", np.argmin(loss))
        return weights / (weights.sum() or 1)

    def _find_bands(
        self, case: Case, runs: dict[str, Runs], weights: Floats, results: Results
    ) -> tuple[dict[str, dict[str, bands.Band]], int]:
        """Each period's bands, and how many members they are of."""
        design, members = case.design(search=True), np.flatnonzero(weights)
        if not len(members):
            return {}, 0

        def read(paths: Sequence[str], chosen: Integers) -> dict[str, Floats]:
            return {path: results.read(path)[chosen] for path in paths}

        some = equally_weighted(weights, min(len(members), 1000))
        most = bands.most_members(
            runs[""], design.complete(read([*design.varied], some), len(some))
        )
        if is_thinned := len(members) > most:
            members = equally_weighted(weights, most)
        values = design.complete(read([*design.varied], members), len(members))
        own = None if self.is_mcmc or is_thinned else weights[members]
        sample = values, own, read([*ERRORS] * self.is_mcmc, members), runs[""].flow.mean
        return {prefix: bands.find_bands(r, *sample) for prefix, r in runs.items()}, len(members)

    def _write_bands(self, case: Case, weights: Floats, results: Results) -> None:
        record, spans = case.record, self.spans(case)
        runs = {prefix: Runs(case, span) for prefix, span in spans.items()}
        found, count = self._find_bands(case, runs, weights, results)
        results.write("band_members", count)
        for name in self.band_names:
            series = np.full((len(bands.QUANTILES), record.timeline.count), np.nan)
            for prefix, span in spans.items():
                coverage = np.full(len(bands.INTERVALS), np.nan)
                if found:
                    band, within = found[prefix][name], slice(span.steps.start, span.steps.stop)
                    is_due = span.scored[within] | np.isnan(series[:, within])
                    np.copyto(series[:, within], band.quantiles, where=is_due)
                    coverage = band.coverage
                results.write(f"{prefix}{name}_coverage", coverage)
            results.append(f"{name}_quantiles", record.timeline.at(0), series)
        purpose = np.select([span.scored for span in spans.values()], [1, 2][: len(spans)])
        results.append("scored_in", record.timeline.at(0), purpose)
        results.append("observed_flow", record.timeline.at(0), record.flow_depth())

    def answer(self, results: xarray.Dataset) -> Answer:
        return uncertainty_answer(self, results)
