"""The search before a study of `floored_kge`, for the best fit, the ranges and the floor."""

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Variable
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.batches import Batch, Evaluator
from gilgai.ensemble.inference.narrowing import Effort, Narrowing, rough_best
from gilgai.ensemble.inference.search.newton import newton
from gilgai.ensemble.inference.search.problem import Problem
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.studies.calibrate.keys import CalibrationKeys
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.ensemble.studies.sensitivity.indices import Indices
from gilgai.ensemble.studies.sensitivity.method import BY_PARAMETER
from gilgai.ensemble.studies.sensitivity.responses import RecordedResponse
from gilgai.kernels.memory import Floats

_EFFORT = Effort(members=64, generations=100, levels=129, samples=256)
_MESH_EFFORT = Effort(members=16, generations=6, levels=31, samples=16)  # each run is slow
_CLEARLY_BETTER = 0.01  # of KGE


class Pilot:
    def __init__(self, method: Indices) -> None:
        self._method, self._site, self._design = method, method.site, method.design
        self._effort = _MESH_EFFORT if self._site.model.meshed else _EFFORT

    @property
    def usual_runs(self) -> int:
        return self._effort.usual_runs(len(self._method.paths))

    def layout(self) -> Layout:
        best = "value in the best fit, in each parameter's own unit"
        return {
            **self._method.range_layout(),
            "best_value": Variable(BY_PARAMETER, "1", best),
            "best_kge": Variable(BY_SITE, "1", "Kling-Gupta efficiency of the best fit"),
            "kge_floor": Variable(BY_SITE, "1", "efficiency that all worse members count as"),
        }

    def evaluator(self) -> Evaluator:
        site, keys, state = self._site, self._method.keys, self._site.start_state
        run = RecordedRun(
            site.model,
            keys.within_period(site),
            RecordedResponse(keys, site).target(["kge"]),
            None if state is None else state[:1],
            spins_up=keys.spins_up(site),
        )

        def losses(batch: Batch) -> Floats:
            return SCORES["kge"].loss(run.summarise(self._design.at(batch.points))["kge"])[None]

        return losses

    def run(self, evaluate: Evaluator) -> dict[str, Any]:
        """The variables of `layout`."""
        ranges, effort = list(self._design.varied.values()), self._effort
        # Without the job's seed, so that other seeds and sizes estimate the very same indices.
        problem = Problem(evaluate, ranges, effort.members, keyed(0, "pilot"), effort.generations)
        best, loss = self._best_fit(problem)
        if np.isinf(loss):  # nothing runs, as the members' own status will say
            return self._method.ranges() | {"kge_floor": np.nan}
        narrowing = Narrowing(problem, best, loss, effort)
        found = narrowing.neighbourhood(~self._method.is_given, self._usual_points())
        values = self._design.at(best[:, None])
        return {
            **self._method.ranges(found.low, found.high),
            "best_value": [values[path][0] for path in self._method.paths],
            "best_kge": 1 - loss,
            "kge_floor": 1 - found.hopeless_loss,
        }

    def _point_of(self, values: Mapping[str, float | None]) -> Floats:
        """Where they lie in the unit cube. A missing one is put midway."""
        point = []
        for path, spread in self._design.varied.items():
            value = values.get(path)
            point.append(0.5 if value is None else float(spread.share(np.array(value))))
        return np.array(point)

    def _usual_points(self) -> Floats:
        """Where a user might fix parameters: at their typical values, or between their bounds."""
        typical = {path: about.typical for path, about in self._site.model.parameters.items()}
        bounds = self._method.ranges()
        middles = (bounds["range_low"] + bounds["range_high"]) / 2
        middle = dict(zip(self._method.paths, middles, strict=True))
        return np.array([self._point_of(values) for values in (typical, middle, {})])

    def _best_fit(self, problem: Problem) -> tuple[Floats, float]:
        """The search's, unless the fit that the study inherits is clearly better."""
        uninherited = dataclasses.replace(self._site, upstream={})
        if CalibrationKeys(kind="calibrate").is_smooth(uninherited):
            found = newton(problem).points[:, 0]
        else:
            found = rough_best(problem)
        inherited = self._point_of(self._method.base_member()) if self._site.inherited else found
        loss, inherited_loss = problem.loss(np.c_[found, inherited])
        if inherited_loss < loss - _CLEARLY_BETTER:
            return inherited, inherited_loss
        return found, loss
