"""`regionalise`: regress a calibration's parameters on the catchments' attributes."""

import itertools
from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Self

import numpy as np
from pydantic import model_validator

from gilgai.ensemble.core.answer import (
    Answer,
    StoredResults,
    as_text,
    failures,
    few_of,
)
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Layout, Variable, coordinate, run_variables
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.settings import Names
from gilgai.ensemble.inference.regression import Predictors, skill
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.running.scoring.target import Target
from gilgai.ensemble.studies.base import (
    SITES_AND_MEMBERS,
    WHOLE,
    Stage,
    Study,
    Task,
)
from gilgai.ensemble.studies.concerns import Concern, score_concerns
from gilgai.ensemble.studies.keys import Needs
from gilgai.ensemble.studies.recorded import BY_MEMBER, ScoredKeys
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.upstream import Offer
from gilgai.kernels.memory import Floats

_AMPLE = 10  # gauged catchments for each attribute
_FIT = "parameters_from"
_SITE = ("catchment",)
_OTHER_ATTRIBUTES = "regress on other attributes, or on more catchments"
_SCALES: dict[str, tuple[Any, Any]] = {
    "linear": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "asinh": (np.arcsinh, np.sinh),
}
# The parameters that are run beside those of the whole regression.
_OTHERS = {"leave_one_out_": "predicted from the other catchments", "fitted_": "as calibrated"}


def _scale_of(spread: Distribution) -> str:
    prefix = spread.form.partition("_")[0]
    return prefix if prefix in _SCALES else "linear"


def _ranges(model: ModelChain, paths: Any) -> dict[str, Distribution]:
    searched = Design(model, {}, search=True).varied
    return {path: searched[path] for path in paths}


def _rescaled(values: Floats, ranges: Sequence[Distribution], back: bool = False) -> Floats:
    """(catchments, parameters) to their search scales, or back from them."""
    pairs = zip(ranges, values.T, strict=True)
    with np.errstate(over="ignore"):
        return np.transpose([_SCALES[_scale_of(spread)][back](column) for spread, column in pairs])


class RegionaliseKeys(ScoredKeys):
    attributes: Names

    @model_validator(mode="after")
    def _has_something_to_regress(self) -> Self:
        if not self.attributes:
            raise SettingsError('name at least one, as ["area_km2"]', "attributes")
        if self.parameters_from and self.parameters_from.store is not None:
            problem = "name a calibration in this job, which has its catchments' attributes"
            raise SettingsError(problem, "parameters_from")
        return self

    def needs(self) -> Needs:
        needs = super().needs()
        upstream = dict(needs.upstream)
        if fit := upstream.get(_FIT):  # a catchment that it lacks is one to predict
            upstream[_FIT] = replace(fit, is_optional=True)
        return replace(needs, attributes=self.attributes, upstream=upstream, examines_fit=True)


class Regionalise(Study):
    keys_type = RegionaliseKeys
    keys: RegionaliseKeys

    @property
    def stages(self) -> Sequence[Stage]:
        return [
            Stage("regress", self.regress, WHOLE, self._regression_variables),
            Stage("run", self.run, SITES_AND_MEMBERS, self._score_variables, reads=("regress",)),
        ]

    def _target(self, site: Site) -> Target | None:
        """None for a catchment that has nothing to score."""
        if any(SCORES[name].observed not in site.record.series for name in self.keys.score_names):
            return None
        target = self.keys.target(site)
        return target if all(c.count for c in target.comparisons.values()) else None

    def check(self, site: Site) -> list[str]:
        if not site.inherited:
            problem = 'name an earlier calibration, as parameters_from = "fit"'
            raise SettingsError(f"{problem}, and leave a parameter to regress", "parameters_from")
        if varied := list(site.design().varied):
            problem = f"give {varied[0]} one number, or leave it to the regression"
            raise SettingsError(problem, "model")
        for path, spread in _ranges(site.model, site.inherited).items():
            if spread.form == "values":
                problem = f"{path} was chosen from a list, and cannot be regressed"
                raise SettingsError(f"{problem}; give it one value here", "model.parameters")
        recorded_forcing(site.model, self.keys.within_period(site))
        if target := self._target(site):
            target.check(site.model)
        elif "flow" in site.record.series:
            return ["no flow is scored, as none was observed in the period after the warm-up"]
        return []

    def check_together(self, sites: Sequence[Site]) -> list[str]:
        values = np.array([list(site.attributes.values()) for site in sites])
        gauged = np.array([_FIT not in site.lacking for site in sites])
        count, terms, warnings = int(gauged.sum()), len(self.keys.attributes), []
        if count < terms + 2:
            problem = f"these need {terms + 2} calibrated catchments, and there are {count}"
            raise SettingsError(f"{problem}; add catchments, or use fewer", "attributes")
        predictors = Predictors(values[gauged])
        if not predictors.are_independent:
            problem = "one is the same in all calibrated catchments, or follows from the others"
            raise SettingsError(f"{problem}; remove it", "attributes")
        if count < _AMPLE * terms:
            warnings.append(
                f"{count} calibrated catchments are too few to trust the regression; have about "
                f"{_AMPLE} for each attribute"
            )
        names = [site.record.name for site in sites]
        if beyond := list(itertools.compress(names, predictors.extrapolates(values))):
            warnings.append(
                f"the parameters of {few_of(beyond)} are extrapolated: no calibrated catchment has "
                "such attributes"
            )
        return warnings

    def member_count(self, sites: Sequence[Site]) -> int:
        return 1

    def seconds_per_member(self, site: Site) -> float:
        return self.keys.run_seconds(site, self.keys.within_period(site).timeline)

    def _score_variables(self, sites: Sequence[Site]) -> Layout:
        scores = {name: SCORES[name].variable(_SITE) for name in self.keys.score_names}
        return {
            **self.keys.score_layout(),
            **run_variables(BY_MEMBER),
            **{
                prefix + name: Variable(_SITE, v.units, f"{v.long_name}, with parameters {note}")
                for prefix, note in _OTHERS.items()
                for name, v in scores.items()
            },
        }

    def _regression_variables(self, sites: Sequence[Site]) -> Layout:
        design = sites[0].design()
        ranges, parameters = _ranges(design.model, design.stored), design.layout(BY_MEMBER)
        each, both, scaled = ("parameter",), ("parameter", "attribute"), "on the parameter's scale"
        unseen, limit = (
            "of the leave-one-out predictions",
            "99.7% limit, in the parameter's own unit",
        )
        return {
            **parameters,
            **{
                prefix + path: Variable(_SITE, v.units, f"{v.long_name}, {note}")
                for prefix, note in _OTHERS.items()
                for path, v in parameters.items()
            },
            "parameter": coordinate("parameter", list(ranges), "path of a regressed parameter"),
            "scale": coordinate("parameter", [*map(_scale_of, ranges.values())], "its scale"),
            "attribute": coordinate(
                "attribute", self.keys.attributes, "attribute of the catchments"
            ),
            "attribute_value": Variable((*_SITE, "attribute"), "1", "attribute, in its own unit"),
            "extrapolated": Variable(_SITE, "1", "1 if unlike all calibrated catchments", "uint8"),
            "at_bound": Variable((*_SITE, *each), "1", "1 if held at a search bound", "uint8"),
            "lower_limit": Variable((*_SITE, *each), "1", f"lower {limit}"),
            "upper_limit": Variable((*_SITE, *each), "1", f"upper {limit}"),
            "intercept": Variable(each, "1", f"intercept, {scaled}"),
            "coefficient": Variable(both, "1", f"change per unit of the attribute, {scaled}"),
            "coefficient_error": Variable(both, "1", "standard error of the coefficient"),
            "r_squared": Variable(each, "1", f"share of the variance explained, {scaled}"),
            "leave_one_out_error": Variable(
                each, "1", f"root mean square error {unseen}, {scaled}"
            ),
            "leave_one_out_r_squared": Variable(each, "1", f"R squared {unseen}, {scaled}"),
        }

    def regress(self, task: Task) -> None:
        results = task.results
        paths = results.read("parameter").tolist()
        attributes, parameters, is_gauged = [], [], []
        for site in task.sites:
            attributes.append(list(site.attributes.values()))
            parameters.append([site.inherited[path] for path in paths])
            is_gauged.append(_FIT not in site.lacking)
        values, fitted, gauged = np.array(attributes), np.array(parameters), np.array(is_gauged)
        results.write("attribute_value", values)
        if (
            gauged.sum() < len(self.keys.attributes) + 2
        ):  # calibrations failed; the members are invalid
            return
        ranges = list(_ranges(site.model, paths).values())
        left_out = np.full_like(fitted, np.nan)
        low, high = np.transpose([spread.quantile(np.array([0.0, 1.0])) for spread in ranges])

        predictors, responses = Predictors(values[gauged]), _rescaled(fitted[gauged], ranges)
        regression = predictors.regress(responses)
        unbounded = _rescaled(regression.predict(values), ranges, back=True)
        predicted = unbounded.clip(low, high)
        left_out[gauged] = _rescaled(regression.left_out, ranges, back=True).clip(low, high)
        for prefix, sets in {"": predicted, "leave_one_out_": left_out, "fitted_": fitted}.items():
            for path, column in zip(paths, sets.T, strict=True):
                results.write(prefix + path, column)
        error, unseen = skill(_rescaled(left_out[gauged], ranges), responses)
        centre, margins = regression.predict(values), predictors.margins(values, responses, 0.997)
        for name, result in {
            "lower_limit": _rescaled(centre - margins, ranges, back=True),
            "upper_limit": _rescaled(centre + margins, ranges, back=True),
            "extrapolated": predictors.extrapolates(values),
            "at_bound": predicted != unbounded,
            "intercept": regression.intercept,
            "r_squared": skill(regression.predict(values[gauged]), responses)[1],
            "leave_one_out_error": error,
            "leave_one_out_r_squared": unseen,
        }.items():
            results.write(name, result)
        results.write("coefficient", regression.coefficients, ("attribute", "parameter"))
        results.write("coefficient_error", regression.standard_errors, ("attribute", "parameter"))

    def run(self, task: Task) -> None:
        site, results = task.site, task.results
        prefixes, design, target = ["", *_OTHERS], site.design(), self._target(site)
        sets = {
            path: np.hstack([results.read(prefix + path) for prefix in prefixes])
            for path in design.stored
        }
        run = self.keys.recorded_run(site, target)
        for name, summary in run.summarise(design.complete(sets, len(prefixes))).items():
            for prefix, value in zip(prefixes, summary, strict=True):
                if not prefix or name in self.keys.score_names:
                    results.write(prefix + name, value)
        results.write("scored_steps", target.count if target else 0)

    @property
    def offer(self) -> Offer:
        return Offer(
            self.concerns,
            score_prefixes={"leave_one_out_": "leave-one-out"},
            scores=self.keys.score_names,
        )

    def concerns(self, results: StoredResults) -> list[Concern]:
        """A gauged catchment is judged on its own flow, and any other on the typical prediction."""
        kge, bias = (results[name].isel(member=0).values for name in ("kge", "bias"))
        unseen = np.array([results[f"leave_one_out_{name}"].values for name in ("kge", "bias")])
        unseen = unseen[:, np.isfinite(unseen).all(axis=0)]
        usual_kge, usual_bias = np.median(unseen, axis=1) if unseen.size else (np.nan, np.nan)
        concerns = []
        for site, name in enumerate(results["catchment"].values.tolist()):
            if np.isnan(kge[site]):
                where, remedy = "in the median catchment when it is left out", _OTHER_ATTRIBUTES
                concerns += score_concerns(name, usual_kge, usual_bias, where, remedy, True)
            else:
                where, remedy = "with regressed parameters", "use this catchment's own calibration"
                concerns += score_concerns(name, kge[site], bias[site], where, remedy, True)
        return sorted(concerns, key=lambda concern: not concern.grave)

    def answer(self, results: StoredResults) -> Answer:
        columns = ["r_squared", "leave_one_out_r_squared", "leave_one_out_error"]
        numbers = np.column_stack(
            [results[n].values for n in ("intercept", "coefficient", *columns)]
        )
        paths, names = results["parameter"].values, results["catchment"].values
        rows = [
            [str(path), str(scale), *map(as_text, row)]
            for path, scale, row in zip(paths, results["scale"].values, numbers, strict=True)
        ]
        header = ["parameter", "scale", "intercept", *self.keys.attributes, "R²"]
        header += ["leave-one-out R²", "leave-one-out error"]
        gauged = np.isfinite(results[f"fitted_{paths[0]}"].values)
        notes, warnings = [], [*map(str, self.concerns(results)), *failures(results["status"])]
        scores = np.array([results[prefix + "kge"].values for prefix in _OTHERS])
        if (scored := np.isfinite(scores).all(axis=0)).any():
            unseen, fitted = np.median(scores[:, scored], axis=1)
            notes.append(
                f"The median KGE of {scored.sum():,} catchments is {unseen:.3f} with each one's "
                f"parameters predicted from the others, and {fitted:.3f} with its own."
            )
        predicted = np.column_stack([results[path].values for path in paths])
        for name, row in zip(names[~gauged], predicted[~gauged], strict=True):
            found = (f"{path} = {as_text(value)}" for path, value in zip(paths, row, strict=True))
            notes.append(f"{name}: {', '.join(found)}")
        if useless := paths[results["leave_one_out_r_squared"].values <= 0].tolist():
            warnings.append(f"the attributes predict {few_of(useless)} no better than the mean.")
        if held := names[results["at_bound"].values.any(axis=1)].tolist():
            warnings.append(f"a parameter of {few_of(held)} is held at a bound; see `at_bound`.")
        title = f"parameters regressed on the attributes of {gauged.sum():,} catchments"
        return Answer(title, header, rows, notes, warnings)
