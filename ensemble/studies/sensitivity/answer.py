"""A sensitivity study's table and warnings."""

from collections.abc import Callable
from typing import Any

import numpy as np

from gilgai.ensemble.core.answer import (
    Answer,
    as_text,
    by_member,
    failures,
    flag_names,
    parameter_text,
)
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.studies.sensitivity.blocks import INDEX_STATUS, MOST_DROPPED
from gilgai.ensemble.studies.sensitivity.settings import SensitivityKeys
from gilgai.ensemble.studies.sensitivity.surface import AXES
from gilgai.kernels.contract import STATUS

_WIDE_MARGIN = 0.1  # of the variance
_Part = tuple[list[str], list[list[str]], list[str]]  # a catchment's header, rows and warnings


def ranked(sizes: Any) -> Any:
    """The order from greatest to least, with NaN last."""
    return np.argsort(-np.asarray(sizes), kind="stable")


def probe_sizes(site: Any) -> Any:
    """The greatest change that each parameter makes."""
    return np.fmax.reduce(abs(site["probe_change"].values), axis=1)


def marked_cells(study: SensitivityKeys, site: Any) -> dict[str, Any]:
    """A surface's best cell, or its least and greatest if neither is better."""
    surface = site["response_surface"].load()
    values = surface.values
    if np.isnan(values).all():
        return {}
    if study.fit:
        loss = SCORES[study.objective].loss(values) if isinstance(study.objective, str) else values
        places = {"best": np.nanargmin(loss)}
    else:
        places = {"least": np.nanargmin(values), "greatest": np.nanargmax(values)}
    return {name: surface[np.unravel_index(place, values.shape)] for name, place in places.items()}


def standing(study: SensitivityKeys, site: Any) -> list[str]:
    """Why indices are missing or rest on fewer samples, if they are."""
    count = f"{int(site['samples_dropped']):,} of {study.sample_count:,} samples"
    reasons = {
        INDEX_STATUS.samples_dropped: f"{count} hold a member with no result and are dropped "
        "whole, so the indices describe only the part of the ranges in which the model runs.",
        INDEX_STATUS.too_many_failed: f"No indices are given: {count} hold a member with no "
        f"result, which is over {MOST_DROPPED:.0%}. Narrow the ranges to where the model runs.",
        INDEX_STATUS.constant: f"No indices are given: {study.objective_name} is the same in every "
        "member. Choose another objective, or other parameters.",
    }
    status = int(site["index_status"])
    return [reasons[status]] if status in reasons else []


def _sobol(study: SensitivityKeys, site: Any) -> _Part:
    def texts(name: str) -> list[str]:
        pairs = zip(site[name].values, site[f"{name}_margin"].values, strict=True)
        return ["-" if np.isnan(index) else f"{index:z.3f} ± {half:.3f}" for index, half in pairs]

    columns = site["parameter"].values, texts("first_order"), texts("total_order")
    rows = [[str(column[n]) for column in columns] for n in ranked(site["total_order"])]
    widest = max(site[f"{name}_order_margin"].values.max() for name in ("first", "total"))
    warning = (
        f"The indices are uncertain by up to {widest:.2f}. Use more samples, or narrower ranges "
        "if a few very poor members make most of the variance."
    )
    header = ["parameter", "first order", "total order"]
    return header, rows, standing(study, site) + [warning] * bool(widest > _WIDE_MARGIN)


def _morris(study: SensitivityKeys, site: Any) -> _Part:
    names = "parameter", "mu_star", "mu_star_margin", "mu", "sigma"
    paths, size, half, mean, sigma = (site[name].values for name in names)
    rows = [
        [
            str(paths[n]),
            "-" if np.isnan(size[n]) else f"{as_text(size[n])} ± {as_text(half[n])}",
            *map(as_text, (mean[n], sigma[n])),
        ]
        for n in ranked(size)
    ]
    return ["parameter", "mu star", "mu", "sigma"], rows, standing(study, site)


def _one_at_a_time(study: SensitivityKeys, site: Any) -> _Part:
    names = "parameter", "base_value", "probe_change", "probe_status"
    paths, base, change, status = (site[name].values for name in names)
    reasons = flag_names(site["probe_status"]) | {STATUS.invalid_parameters: "beyond limits"}

    def text(value: float, code: int) -> str:
        if code != STATUS.done:
            return reasons[code].replace("_", " ")
        return "+" * bool(value > 0) + as_text(value)

    objective = as_text(site["base_objective"])
    rows = [
        [str(paths[n]), as_text(base[n]), objective, *map(text, change[n], status[n])]
        for n in ranked(probe_sizes(site))
    ]
    warnings = [
        f"No factor moves {path}, as it is zero; give it another value, or use morris."
        for path in paths[base == 0]
    ]
    if np.isnan(site["base_objective"].values):
        warnings.append("The base member has no result, so no change can be given.")
    factors = (f"x {factor:g}" for factor in site["factor"].values)
    return ["parameter", "value", "base", *factors], rows, warnings


def _surface(study: SensitivityKeys, site: Any) -> _Part:
    rows, warnings = [], []
    for name, cell in marked_cells(study, site).items():
        x, y = (site.get_index(dim).get_loc(float(cell[dim])) for dim in AXES)
        member = site.isel(member=x * site.sizes[AXES[1]] + y)
        paths = (*study.parameters, *study.reoptimise)
        rows.append([name, as_text(cell), *(parameter_text(member[path]) for path in paths)])
    if study.reoptimise:
        short = (by_member(site["converged"]) == 0) & (by_member(site["status"]) == STATUS.done)
        if short.any():
            warnings.append(
                f"The search had not converged in {short.sum():,} of {short.size:,} cells, which "
                "may look worse than they are; raise max_generations."
            )
    return ["cell", study.objective_name, *study.parameters, *study.reoptimise], rows, warnings


_TABLES: dict[str, tuple[str, Callable[[SensitivityKeys, Any], _Part]]] = {
    "sobol": ("shares of the variance of {}, with 95% intervals", _sobol),
    "morris": ("effects of each parameter's range on {}, with 95% intervals", _morris),
    "one_at_a_time": ("change in {} when each parameter alone is multiplied", _one_at_a_time),
    "surface": ("response surface of {}", _surface),
}


def sensitivity_answer(study: SensitivityKeys, results: Any) -> Answer:
    title, table = _TABLES[study.method]
    rows, warnings, names = [], failures(results["status"]), results["catchment"].values
    for index, name in enumerate(names):
        header, own_rows, own_warnings = table(study, results.isel(catchment=index))
        rows += [[str(name), *row] for row in own_rows]
        warnings += [f"{name}: " * (len(names) > 1) + warning for warning in own_warnings]
    units = results["objective"].attrs["units"]
    what = study.objective_name + f" ({units})" * (units != "1")
    return Answer(title.format(what), ["catchment", *header], rows, warnings=warnings)
