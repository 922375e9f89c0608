"""How well a sample fits, and whether it is fit to build on. All is from what is stored."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import as_text, by_member
from gilgai.ensemble.inference.mcmc.convergence import LEAST_EFFECTIVE_SIZE, MOST_R_HAT, have_mixed
from gilgai.ensemble.inference.weights import quantiles
from gilgai.ensemble.studies import fitting
from gilgai.ensemble.studies.concerns import Concern, score_concerns
from gilgai.ensemble.studies.uncertainty.keys import UncertaintyKeys

if TYPE_CHECKING:
    import xarray

PERIODS = {"": "fitting", "validation_": "validation"}
_JUDGED = ("nse", "kge", "bias")
_REFIT = "widen the parameters' ranges, or try another model"
_CHOOSE_AGAIN = "remove `threshold`, so that the best members that keep the water are taken"


@dataclass(frozen=True)
class SampleFit:
    """The weighted members' median efficiencies, and their mean bias, in one period."""

    nse: float
    kge: float
    bias: float


def fits(site: xarray.Dataset) -> dict[str, SampleFit]:
    """By the prefix of each period's variables. Some member must have weight."""
    weights = by_member(site["weight"])
    members = np.flatnonzero(weights)
    weights, found = weights[members], {}
    for prefix in PERIODS:
        if f"{prefix}bias" in site:
            scores = np.array([by_member(site[prefix + name])[members] for name in _JUDGED])
            nse, kge = quantiles(scores[:2], [0.5], weights)[0]
            ran = ~np.isnan(scores[2])
            bias = np.average(scores[2, ran], weights=weights[ran]) if ran.any() else np.nan
            found[prefix] = SampleFit(nse, kge, float(bias))
    return found


def behavioural_rule(keys: UncertaintyKeys, site: xarray.Dataset) -> str:
    if keys.threshold is not None:
        return keys.passing(keys.threshold)
    rule = keys.passing(float(site["threshold"]))
    if np.isfinite(limit := float(site["volume_limit"])):
        rule += f" and a volume within {limit:.0%}"
    return rule


def no_sample(keys: UncertaintyKeys, site: xarray.Dataset) -> str:
    best = site[keys.objective][int(site["best_member"])]
    if keys.is_mcmc or np.isnan(best):
        return "every member failed, so there are no bands; narrow the parameters' ranges."
    return (
        f"no member has {behavioural_rule(keys, site)}, so there are no bands, and no sample for "
        f"parameters_from. The best has {as_text(best)}; {_CHOOSE_AGAIN}."
    )


def sample_concerns(keys: UncertaintyKeys, results: xarray.Dataset) -> list[Concern]:
    """The grave ones first."""
    sites = (results.isel(catchment=index) for index in range(results.sizes["catchment"]))
    found = [concern for site in sites for concern in _site_concerns(keys, site)]
    return sorted(found, key=lambda concern: not concern.grave)


def _site_concerns(keys: UncertaintyKeys, site: xarray.Dataset) -> Iterator[Concern]:
    name = str(site["catchment"].item())
    if not site["weighted_members"]:
        yield Concern(name, no_sample(keys, site))
        return
    found = fits(site)
    fitted, held_out = found[""], found.get("validation_", SampleFit(np.nan, np.nan, np.nan))
    remedy = _REFIT if keys.is_mcmc or keys.threshold is None else _CHOOSE_AGAIN
    yield from score_concerns(name, np.nan, fitted.bias, fitting.FITTING, remedy)
    if keys.is_mcmc and not site["converged"]:
        yield Concern(name, _not_converged(site))

    def overall() -> float:
        flow, use = site["observed_flow"].values, site["scored_in"].values
        volumes = [np.nansum(flow[use == flag]) for flag in (1, 2)]
        return float(np.average([fitted.bias, held_out.bias], weights=volumes))

    where = fitting.VALIDATION
    yield from fitting.kge_concerns(name, fitted.kge, held_out.kge, where, remedy)
    yield from fitting.held_out_volume_concerns(name, fitted.bias, held_out.bias, where, overall)


def _not_converged(site: xarray.Dataset) -> str:
    mixed = have_mixed(site["r_hat"].values, site["effective_size"].values)
    return (
        f"the chains have not converged, so do not rely on the parameters' ranges: R-hat is over "
        f"{MOST_R_HAT} or the effective size under {LEAST_EFFECTIVE_SIZE} for "
        f"{', '.join(site['parameter'].values[~mixed])}. Raise max_generations, or fix "
        "parameters that the flow cannot tell apart."
    )
