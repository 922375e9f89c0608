"""Probes that multiply each parameter alone. Member 0 is the base, and factors change fastest."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate, status_variable
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.studies.sensitivity.keys import SensitivityKeys
from gilgai.ensemble.studies.sensitivity.method import BY_PARAMETER, SensitivityMethod
from gilgai.ensemble.studies.site import Site


class OneAtATime(SensitivityMethod):
    main_variable = "probe_change"

    def __init__(self, keys: SensitivityKeys, site: Site) -> None:
        super().__init__(keys, site)
        self.paths, self._factors = self._probed(keys.parameters), np.sort(keys.factors)
        self.design = self.design_of({}, self.paths)
        self.members = 1 + len(self.paths) * len(self._factors)

    def _probed(self, named: tuple[str, ...]) -> list[str]:
        model, base, key = self.site.model, self.base_member(), "parameters"
        self.check_known(named, key)
        for path in named:
            if model.parameters[path].choices:
                raise SettingsError(f"{path} is a name, which no factor moves; remove it", key)
            if path not in base:
                problem = f"{path} follows from other parameters; give it a number in the model"
                raise SettingsError(problem, key)
        usual = {*model.free(), *model.settings.parameters, *self.site.design().stored} & {*base}
        paths = named or [p for p, v in model.parameters.items() if p in usual and not v.choices]
        if not paths:
            raise SettingsError("no parameter is free; name those to probe", key)
        return list(paths)

    def layout(self, objective: Variable) -> Layout:
        dims, units, what = (*BY_PARAMETER, "factor"), objective.units, objective.long_name
        return {
            **self.parameter_axis(),
            "factor": coordinate("factor", self._factors, "multiplier of the parameter"),
            "base_value": Variable(BY_PARAMETER, "1", "base value, in each parameter's own unit"),
            "base_objective": Variable(dims[:1], units, f"{what} of the base member"),
            "probe_objective": Variable(dims, units, f"{what} of the probe"),
            "probe_change": Variable(dims, units, f"change in the {what} from the base member's"),
            "probe_status": status_variable(dims),
        }

    def values(self, members: range) -> Values:
        probed, factor = np.divmod(np.array(members) - 1, len(self._factors))
        moved = {
            path: self.design.fixed[path] * np.where(probed == number, self._factors[factor], 1)
            for number, path in enumerate(self.paths)
        }
        return self.design.complete(moved, len(members))

    def reduce(self, results: Results) -> dict[str, Any]:
        objective, base = results.read("objective"), [self.design.fixed[p] for p in self.paths]
        probes = objective[1:].reshape(len(base), -1)
        # No factor moves a zero, and a change of 0 would pass for a parameter that does not matter.
        change = np.where(np.array(base)[:, None] == 0, np.nan, probes - objective[0])
        return {
            "base_value": base,
            "base_objective": objective[0],
            "probe_objective": probes,
            "probe_change": change,
            "probe_status": results.read("status")[1:],
        }
