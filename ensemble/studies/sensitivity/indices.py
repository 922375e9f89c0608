"""Sobol's and Morris's indices, and what is done when some members fail."""

from typing import Any, ClassVar

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.sensitivity import Morris, Sobol
from gilgai.ensemble.studies.fitting import parameter_entropy
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.ensemble.studies.sensitivity.keys import SensitivityKeys
from gilgai.ensemble.studies.sensitivity.method import BY_PARAMETER, SensitivityMethod
from gilgai.ensemble.studies.site import Site
from gilgai.kernels.contract import row_names

# Failures gather in parts of the ranges, so the samples that are left stand for less than all.
MOST_DROPPED = 0.2
INDEX_STATUS = row_names("not_run", "complete", "samples_dropped", "too_many_failed", "constant")
_TRIED_SAMPLES = 256
_ROUNDING = 1e-12  # of the objective's size


def _with_margin(name: str, index: Variable) -> Layout:
    long_name = f"half-width of the 95% interval of {name}"
    return {name: index, f"{name}_margin": Variable(index.dims, index.units, long_name)}


class _Indices(SensitivityMethod):
    """A sample of consecutive members is used whole or not at all."""

    estimator_type: ClassVar[type[Sobol | Morris]]

    def __init__(self, keys: SensitivityKeys, site: Site) -> None:
        super().__init__(keys, site)
        self.paths = list(keys.parameters or site.design(search=True).varied)
        if not self.paths:
            problem = "no parameter varies; name some here, or give one a range in the model"
            raise SettingsError(problem, "parameters")
        self.design = self.design_of(self.ranges_of(self.paths, "parameters"))
        ranges = list(self.design.varied.values())
        self._estimator = self.estimator_type(ranges, keys.sample_count, parameter_entropy(site))
        self._size = self._estimator.sample_members
        self.members = keys.sample_count * self._size

    def check(self) -> list[str]:
        tried = range(min(self.keys.sample_count, _TRIED_SAMPLES) * self._size)
        invalid = np.zeros(len(tried), bool)
        for rule in self.site.model.rules(self.values(tried)):
            invalid |= rule.broken
        share = invalid.reshape(-1, self._size).any(axis=1).mean()
        warnings = super().check()
        if share > MOST_DROPPED:
            warnings.append(
                f"About {share:.0%} of samples will hold an invalid member, and beyond "
                f"{MOST_DROPPED:.0%} no indices are given; narrow the ranges."
            )
        return warnings

    def _with_status(self, indices: Layout) -> Layout:
        flags = {"flag_values": [*INDEX_STATUS], "flag_meanings": " ".join(INDEX_STATUS._fields)}
        return {
            **self.parameter_axis(),
            **indices,
            "index_status": Variable(BY_SITE, "1", "standing of the indices", "uint8", attrs=flags),
            "samples_dropped": Variable(BY_SITE, "1", "samples with a failed member", "int64"),
        }

    def values(self, members: range) -> Values:
        first, skip = divmod(members.start, self._size)
        points = self._estimator.points(range(first, members[-1] // self._size + 1))
        return self.design.at(points.reshape(len(points), -1)[:, skip : skip + len(members)])

    def reduce(self, results: Results) -> dict[str, Any]:
        objective = results.read("objective").reshape(-1, self._size)
        used = np.isfinite(objective).all(axis=1)
        dropped = int((~used).sum())
        found = {"samples_dropped": dropped}  # and refused indices stay missing
        if dropped > MOST_DROPPED * len(used):
            return found | {"index_status": INDEX_STATUS.too_many_failed}
        if np.ptp(objective[used]) <= _ROUNDING * abs(objective[used]).max():
            return found | {"index_status": INDEX_STATUS.constant}
        status = INDEX_STATUS.samples_dropped if dropped else INDEX_STATUS.complete
        return found | {"index_status": status} | self._estimator.indices(objective, used)


class SobolIndices(_Indices):
    main_variable, estimator_type = "first_order", Sobol

    def check(self) -> list[str]:
        warnings, samples = super().check(), self.keys.sample_count
        if samples.bit_count() > 1:
            better = 1 << samples.bit_length()
            warnings.append(f"Sobol samples are best at a power of two, such as {better}.")
        return warnings

    def layout(self, objective: Variable) -> Layout:
        share, pair = f"share of the variance of the {objective.long_name}", "other_parameter"
        alone = Variable(BY_PARAMETER, "1", f"{share} due to the parameter alone")
        total = Variable(BY_PARAMETER, "1", f"{share} due to the parameter and its interactions")
        second = Variable((*BY_PARAMETER, pair), "1", f"{share} due to the pair's interaction")
        layout = {pair: coordinate(pair, self.paths, "path of the second of a pair of parameters")}
        layout |= _with_margin("first_order", alone) | _with_margin("total_order", total)
        return self._with_status(layout | _with_margin("second_order", second))


class MorrisIndices(_Indices):
    main_variable, estimator_type = "mu_star", Morris

    def layout(self, objective: Variable) -> Layout:
        def effect(statistic: str) -> Variable:
            long_name = f"{statistic} effect of the parameter's range on the {objective.long_name}"
            return Variable(BY_PARAMETER, objective.units, long_name)

        moments = {"mu": effect("mean"), "sigma": effect("standard deviation of the")}
        return self._with_status(_with_margin("mu_star", effect("mean absolute")) | moments)
