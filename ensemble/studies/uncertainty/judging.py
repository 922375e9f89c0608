"""How well a sample fits, and whether it is fit to build on. All is from what is stored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import as_text, by_member
from gilgai.ensemble.inference.mcmc.convergence import LEAST_EFFECTIVE_SIZE, MOST_R_HAT, have_mixed
from gilgai.ensemble.inference.weights import quantiles
from gilgai.ensemble.studies.concerns import (
    Concern,
    is_volume_grave,
    score_concerns,
    volume_concern,
)
from gilgai.ensemble.studies.uncertainty.settings import UncertaintyKeys

if TYPE_CHECKING:
    import xarray

PERIODS = {"": "fitting", "validation_": "validation"}
_REFIT = "widen the parameters' ranges, or try another model"
_CHOOSE_AGAIN = "remove `threshold`, so that the best members that keep the water are taken"
_FIT_WIDER = "fit on both wet and dry years, check the gauge for a change, or try another model"


@dataclass(frozen=True)
class Fit:
    """The weighted members' median efficiencies, and their mean bias, in one period."""

    nse: float
    kge: float
    bias: float


def fits(site: xarray.Dataset) -> dict[str, Fit]:
    """By the prefix of each period's variables. Some member must have weight."""
    weights = by_member(site["weight"])
    members = np.flatnonzero(weights)
    weights, found = weights[members], {}
    for prefix in PERIODS:
        if f"{prefix}bias" in site:
            scores = np.array(
                [by_member(site[prefix + n])[members] for n in ("nse", "kge", "bias")]
            )
            nse, kge = quantiles(scores[:2], [0.5], weights)[0]
            ran = ~np.isnan(scores[2])
            bias = np.average(scores[2, ran], weights=weights[ran]) if ran.any() else np.nan
            found[prefix] = Fit(nse, kge, float(bias))
    return found


def behavioural_rule(study: UncertaintyKeys, site: xarray.Dataset) -> str:
    if study.threshold is not None:
        return study.passing(study.threshold)
    rule = study.passing(float(site["threshold"]))
    if np.isfinite(limit := float(site["volume_limit"])):
        rule += f" and a volume within {limit:.0%}"
    return rule


def no_sample(study: UncertaintyKeys, site: xarray.Dataset) -> str:
    best = site[study.objective][int(site["best_member"])]
    if study.is_mcmc or np.isnan(best):
        return "every member failed, so there are no bands; narrow the parameters' ranges."
    return (
        f"no member has {behavioural_rule(study, site)}, so there are no bands, and no sample for "
        f"parameters_from. The best has {as_text(best)}; {_CHOOSE_AGAIN}."
    )


def sample_concerns(study: UncertaintyKeys, site: xarray.Dataset) -> Iterator[Concern]:
    name = str(site["catchment"].item())
    if not site["weighted_members"]:
        yield Concern(name, no_sample(study, site))
        return
    found = fits(site)
    fitted, held_out = found[""], found.get("validation_", Fit(np.nan, np.nan, np.nan))
    remedy = _REFIT if study.is_mcmc or study.threshold is None else _CHOOSE_AGAIN
    yield from score_concerns(name, np.nan, fitted.bias, "in the fitting period", remedy)
    if study.is_mcmc and not site["converged"]:
        yield Concern(name, _not_converged(site))

    # Where there is a validation, it decides whether the KGE is too low to build on.
    where = "in the validation period"
    yield from score_concerns(name, held_out.kge, np.nan, where, _FIT_WIDER, held_out=True)
    for concern in score_concerns(name, fitted.kge, np.nan, "in the fitting period", remedy):
        yield replace(concern, grave=concern.grave and bool(np.isnan(held_out.kge)))

    # A few dry years may be far out though they hold little water, so the whole decides.
    for concern in score_concerns(name, np.nan, held_out.bias, where, _FIT_WIDER, held_out=True):
        yield replace(concern, grave=False)
    if is_volume_grave(held_out.bias) and not is_volume_grave(fitted.bias):
        flow, use = site["observed_flow"].values, site["scored_in"].values
        volumes = [np.nansum(flow[use == flag]) for flag in (1, 2)]
        overall = float(np.average([fitted.bias, held_out.bias], weights=volumes))
        if is_volume_grave(overall):
            yield volume_concern(name, overall, "in both periods together", _FIT_WIDER)


def _not_converged(site: xarray.Dataset) -> str:
    mixed = have_mixed(site["r_hat"].values, site["effective_size"].values)
    return (
        f"the chains have not converged, so do not rely on the parameters' ranges: R-hat is over "
        f"{MOST_R_HAT} or the effective size under {LEAST_EFFECTIVE_SIZE} for "
        f"{', '.join(site['parameter'].values[~mixed])}. Raise max_generations, or fix "
        "parameters that the flow cannot tell apart."
    )
