"""Regressing each parameter on the catchments' attributes, on the scale of its search."""

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.inference.regression import Predictors, skill
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.kernels.memory import Floats

_SCALES: dict[str, tuple[Any, Any]] = {
    "linear": (np.positive, np.positive),
    "log": (np.log, np.exp),
    "asinh": (np.arcsinh, np.sinh),
}
_PREFIXES = {
    "regressed_": "from the regression on all calibrated catchments",
    "leave_one_out_": "from the regression on the other catchments",
}


def _scale_of(spread: Distribution) -> str:
    prefix = spread.form.partition("_")[0]
    return prefix if prefix in _SCALES else "linear"


def search_ranges(model: ModelChain, paths: Iterable[str]) -> dict[str, Distribution]:
    searched = Design(model, {}, search=True).varied
    return {path: searched[path] for path in paths}


def _rescaled(values: Floats, ranges: Iterable[Distribution], back: bool = False) -> Floats:
    """(catchments, parameters) to their search scales, or back from them."""
    pairs = zip(ranges, values.T, strict=True)
    with np.errstate(over="ignore"):
        return np.transpose([_SCALES[_scale_of(spread)][back](column) for spread, column in pairs])


def why_not_regressed(ranges: dict[str, Distribution], attributes: Floats) -> str:
    """Given those of the calibrated catchments. Empty if they can be."""
    count, terms = attributes.shape
    if listed := [path for path, spread in ranges.items() if spread.form == "values"]:
        problem = f"{listed[0]} was chosen from a list, and cannot be regressed"
        return f"{problem}; give it one value in this study's model"
    if count < terms + 2:
        problem = f"these need {terms + 2} calibrated catchments, and there are {count}"
        return f"{problem}; add catchments, or use fewer"
    if not Predictors(attributes).are_independent:
        return "one is the same in all calibrated catchments, or follows from the others; remove it"
    return ""


def regression_layout(design: Design, attributes: Sequence[str]) -> Layout:
    ranges = search_ranges(design.model, design.stored)
    each, both, scaled = ("parameter",), ("parameter", "attribute"), "on the parameter's scale"
    unseen, limit = "of the leave-one-out predictions", "99.7% limit, in the parameter's own unit"
    return {
        **{
            prefix + path: Variable(BY_SITE, about.units, f"{about.long_name}, {note}")
            for prefix, note in _PREFIXES.items()
            for path, about in design.layout(BY_SITE).items()
        },
        "parameter": coordinate("parameter", list(ranges), "path of a parameter"),
        "scale": coordinate("parameter", [*map(_scale_of, ranges.values())], "its scale"),
        "attribute": coordinate("attribute", attributes, "attribute of the catchments"),
        "attribute_value": Variable((*BY_SITE, "attribute"), "1", "attribute, in its own unit"),
        "extrapolated": Variable(BY_SITE, "1", "1 if unlike all calibrated catchments", "uint8"),
        "at_bound": Variable((*BY_SITE, *each), "1", "1 if held at a search bound", "uint8"),
        "lower_limit": Variable((*BY_SITE, *each), "1", f"lower {limit}"),
        "upper_limit": Variable((*BY_SITE, *each), "1", f"upper {limit}"),
        "intercept": Variable(each, "1", f"intercept, {scaled}"),
        "coefficient": Variable(both, "1", f"change per unit of the attribute, {scaled}"),
        "coefficient_error": Variable(both, "1", "standard error of the coefficient"),
        "r_squared": Variable(each, "1", f"share of the variance explained, {scaled}"),
        "leave_one_out_error": Variable(each, "1", f"root mean square error {unseen}, {scaled}"),
        "leave_one_out_r_squared": Variable(each, "1", f"R squared {unseen}, {scaled}"),
    }


def regress(
    ranges: dict[str, Distribution],
    attributes: Floats,
    fitted: Floats,
    weights: Floats,
    results: Results,
) -> None:
    """The arrays have a row for each site. Those with no weight are only predicted."""
    results.write("attribute_value", attributes)
    used, spreads = weights > 0, list(ranges.values())
    if why_not_regressed(ranges, attributes[used]):
        return
    low, high = np.transpose([spread.quantile(np.array([0.0, 1.0])) for spread in spreads])
    predictors, responses = (
        Predictors(attributes[used], weights[used]),
        _rescaled(fitted[used], spreads),
    )
    regression = predictors.regress(responses)
    centre, margins = (
        regression.predict(attributes),
        predictors.margins(attributes, responses, 0.997),
    )
    unbounded = _rescaled(centre, spreads, back=True)
    predicted = unbounded.clip(low, high)
    left_out = predicted.copy()
    left_out[used] = _rescaled(regression.left_out, spreads, back=True).clip(low, high)
    for prefix, sets in zip(_PREFIXES, (predicted, left_out), strict=True):
        for path, column in zip(ranges, sets.T, strict=True):
            results.write(prefix + path, column)
    error, unseen = skill(_rescaled(left_out[used], spreads), responses)
    for name, result in {
        "lower_limit": _rescaled(centre - margins, spreads, back=True),
        "upper_limit": _rescaled(centre + margins, spreads, back=True),
        "extrapolated": predictors.extrapolates(attributes),
        "at_bound": predicted != unbounded,
        "intercept": regression.intercept,
        "r_squared": skill(centre[used], responses)[1],
        "leave_one_out_error": error,
        "leave_one_out_r_squared": unseen,
    }.items():
        results.write(name, result)
    results.write("coefficient", regression.coefficients, ("attribute", "parameter"))
    results.write("coefficient_error", regression.standard_errors, ("attribute", "parameter"))
