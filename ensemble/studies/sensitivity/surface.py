"""A response surface over two parameters. Each member is a cell, and the second changes fastest."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.journal import Journal
from gilgai.ensemble.inference.search.cells import population_size, search_cells
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.sensitivity.choosing import base_member, design_of, ranges_of
from gilgai.ensemble.studies.sensitivity.method import Method
from gilgai.ensemble.studies.sensitivity.responses import RecordedResponse
from gilgai.ensemble.studies.sensitivity.settings import SensitivityKeys
from gilgai.ensemble.studies.site import Site
from gilgai.kernels.memory import Floats

AXES = ("surface_x", "surface_y")
_USUAL_GENERATIONS = 40


def _levels(spread: Distribution, count: int) -> Floats:
    if spread.form == "values":
        return np.unique(np.array(spread.numbers, dtype=float))
    endless = spread.form.endswith("normal")
    return spread.quantile(
        (np.arange(count) + 0.5) / count if endless else np.linspace(0, 1, count)
    )


class Surface(Method):
    main_variable = "response_surface"

    def __init__(self, study: SensitivityKeys, site: Site) -> None:
        super().__init__(study, site)
        self._axes = ranges_of(site.model, study.parameters, "parameters")
        self._searched = ranges_of(site.model, study.reoptimise, "reoptimise")
        self.paths = [*self._axes, *self._searched]
        self.design = design_of(site, self._axes | self._searched)
        self.members = 1
        for spread in self._axes.values():
            listed = spread.form == "values"
            self.members *= len(set(spread.numbers)) if listed else study.sample_count
        if self._searched:
            generations = min(study.max_generations, _USUAL_GENERATIONS)
            self.runs_per_member = population_size(len(self._searched)) * (1 + generations)

    def _levels(self) -> dict[str, Floats]:
        return {path: _levels(d, self.study.sample_count) for path, d in self._axes.items()}

    def layout(self, objective: Variable) -> Layout:
        layout = {}
        for dim, (path, levels) in zip(AXES, self._levels().items(), strict=True):
            about, is_log = self.site.model.parameters[path], self._axes[path].form[:3] == "log"
            attrs = {"parameter": path, "scale": "log" if is_log else "linear", **about.flags}
            layout[dim] = Variable((dim,), about.unit, about.long_name, values=levels, attrs=attrs)
        dims = ("catchment", *AXES)
        layout["response_surface"] = Variable(dims, objective.units, objective.long_name)
        if self._searched:
            layout["converged"] = Variable(BY_MEMBER, "1", "1 if the search converged", "uint8")
        return layout

    def values(self, members: range, results: Results) -> Values:
        (x_path, x), (y_path, y) = self._levels().items()
        column, row = np.divmod(np.array(members), len(y))
        cells = {x_path: x[column], y_path: y[row]}
        if not self._searched:
            return self.design.complete(cells, len(members))
        best, converged = self._search(cells, members, results)
        results.write("converged", converged)
        return self._at(cells, np.arange(len(members)), best)

    def _at(self, cells: Values, index: Any, points: Floats) -> Values:
        shares = zip(self._searched.items(), points, strict=True)
        searched = {path: spread.quantile(share) for (path, spread), share in shares}
        return self.design.complete({p: v[index] for p, v in cells.items()} | searched, len(index))

    def _search(self, cells: Values, members: range, results: Results) -> tuple[Floats, Any]:
        site, fit, state = self.site, self.study.fit, self.site.start_state
        assert fit
        record = self.study.within_period(site)
        target = RecordedResponse(self.study, site).target(list(fit.weights))
        shared = RecordedRun(site.model, record, target, state, spins_up=self.study.spins_up(site))

        def loss(points: Floats) -> Floats:
            index, run = points[0].astype(int), shared
            if state is not None and len(state) > 1:  # each cell has its own
                run = RecordedRun(site.model, record, target, state[index])
            return fit.loss(run.summarise(self._at(cells, index, points[1:])))

        base = base_member(site)
        start = [
            spread.share(np.array([base[path]]))[0] if path in base else 0.5
            for path, spread in self._searched.items()
        ]
        entropies = [keyed(site.seed, "parameters", site.study, record.name, m) for m in members]
        remembered = Journal(results).around(loss)
        return search_cells(remembered, entropies, np.array(start), self.study.max_generations)

    def reduce(self, results: Results) -> dict[str, Any]:
        return {"response_surface": results.read("objective")}
