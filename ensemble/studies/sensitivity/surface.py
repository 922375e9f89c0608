"""A response surface over two parameters. Each member is a cell, and the second changes fastest."""

import functools
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.batches import Batch, Evaluator
from gilgai.ensemble.inference.sampling import spaced_levels
from gilgai.ensemble.inference.search.cells import population_size, search_cells
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.studies.fitting import parameter_entropy
from gilgai.ensemble.studies.sensitivity.keys import SensitivityKeys
from gilgai.ensemble.studies.sensitivity.method import SensitivityMethod
from gilgai.ensemble.studies.sensitivity.responses import RecordedResponse
from gilgai.ensemble.studies.site import Site
from gilgai.kernels.memory import Floats

AXES = ("surface_x", "surface_y")
_USUAL_GENERATIONS = 40


def _levels(spread: Distribution, count: int) -> Floats:
    if spread.form == "values":
        return np.unique(np.array(spread.numbers, dtype=float))
    return spaced_levels(spread, count)


class ResponseSurface(SensitivityMethod):
    main_variable = "response_surface"

    def __init__(self, keys: SensitivityKeys, site: Site) -> None:
        super().__init__(keys, site)
        self._axes = self.ranges_of(keys.parameters, "parameters")
        self._searched = self.ranges_of(keys.reoptimise, "reoptimise")
        self.paths = [*self._axes, *self._searched]
        self.design = self.design_of(self._axes | self._searched)
        self.members = 1
        for spread in self._axes.values():
            listed = spread.form == "values"
            self.members *= len(set(spread.numbers)) if listed else keys.sample_count
        if self._searched:
            generations = min(keys.max_generations, _USUAL_GENERATIONS)
            self.runs_per_member = population_size(len(self._searched)) * (1 + generations)

    @functools.cached_property
    def _levels(self) -> dict[str, Floats]:
        return {path: _levels(d, self.keys.sample_count) for path, d in self._axes.items()}

    def layout(self, objective: Variable) -> Layout:
        layout = {}
        for dim, (path, levels) in zip(AXES, self._levels.items(), strict=True):
            about, is_log = self.site.model.parameters[path], self._axes[path].form[:3] == "log"
            attrs = {"parameter": path, "scale": "log" if is_log else "linear", **about.flags}
            layout[dim] = Variable((dim,), about.unit, about.long_name, values=levels, attrs=attrs)
        dims = ("catchment", *AXES)
        layout["response_surface"] = Variable(dims, objective.units, objective.long_name)
        return layout

    def values(self, members: Any) -> Values:
        """Without the numbers that are re-optimised."""
        (x_path, x), (y_path, y) = self._levels.items()
        column, row = np.divmod(np.asarray(members), len(y))
        return self.design.complete({x_path: x[column], y_path: y[row]}, len(members))

    def _at(self, cells: Any, points: Floats) -> Values:
        shares = zip(self._searched.items(), points, strict=True)
        searched = {path: spread.quantile(share) for (path, spread), share in shares}
        return {**self.values(cells), **searched}

    def evaluator(self) -> Evaluator:
        site, fit, state = self.site, self.keys.fit, self.site.start_state
        assert fit
        record = self.keys.within_period(site)
        target = RecordedResponse(self.keys, site).target(list(fit.weights))
        shared = RecordedRun(site.model, record, target, state, spins_up=self.keys.spins_up(site))

        def loss(batch: Batch) -> Floats:
            place, run = batch.by_member["place"], shared
            if state is not None and len(state) > 1:  # one for each of the task's cells
                run = RecordedRun(site.model, record, target, state[place])
            values = self._at(batch.shared["first_cell"] + place, batch.points)
            return fit.loss(run.summarise(values))

        return loss

    def reoptimised(self, cells: range, evaluate: Evaluator) -> tuple[Values, Any]:
        """The best member of each cell, and whether its search converged."""
        base, generations = self.base_member(), self.keys.max_generations
        start = [
            spread.share(np.array([base[path]]))[0] if path in base else 0.5
            for path, spread in self._searched.items()
        ]
        entropies = [parameter_entropy(self.site, cell) for cell in cells]
        best, converged = search_cells(evaluate, cells, entropies, np.array(start), generations)
        return self._at(cells, best), converged

    def reduce(self, results: Results) -> dict[str, Any]:
        return {"response_surface": results.read("objective")}
