"""Whether a calibration's best member is fit to build on."""

from __future__ import annotations

from functools import partial
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.studies import fitting
from gilgai.ensemble.studies.concerns import Concern, score_concerns
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

_REFIT = "widen the parameters' ranges, fit by kge with a warm-up, or try another model"
_FAILED = "no parameters could be fitted, as every member failed; narrow their ranges."


def calibration_concerns(results: xarray.Dataset) -> list[Concern]:
    """The grave ones first."""
    best, found = results.isel(member=0), []
    status, kge, bias = (best[name].values for name in ("status", "kge", "bias"))
    held_kge, held_bias, where = _held_out(best)
    for site, name in enumerate(results["catchment"].values.tolist()):
        if status[site] != STATUS.done:
            found.append(Concern(name, _FAILED, grave=True))
            continue
        overall = partial(_overall_bias, results, site)
        found += fitting.kge_concerns(name, kge[site], held_kge[site], where, _REFIT)
        found += score_concerns(name, np.nan, bias[site], fitting.FITTING, _REFIT)
        found += fitting.held_out_volume_concerns(name, bias[site], held_bias[site], where, overall)
    return sorted(found, key=lambda concern: not concern.grave)


def _held_out(best: xarray.Dataset) -> tuple[Floats, Floats, str]:
    """Each catchment's KGE and bias on flow that was not fitted, and where that was."""
    if "validation_kge" in best:
        kge, bias = (best[f"validation_{name}"].values for name in ("kge", "bias"))
        return kge, bias, fitting.VALIDATION
    if "fold_kge" in best:  # one dry fold would swamp a mean
        kge, bias = (best[f"fold_{n}"].to_pandas().median(axis=1).values for n in ("kge", "bias"))
        return kge, bias, "in the median held-out fold"
    unknown = np.full(best.sizes["catchment"], np.nan)
    return unknown, unknown, ""


def _overall_bias(results: xarray.Dataset, index: int) -> float:
    site = results.isel(catchment=index)
    simulated, observed = site["best_runoff"].values, site["observed_flow"].values
    scored = (site["scored_in"].values > 0) & np.isfinite(simulated + observed)
    return float(simulated[scored].sum() / observed[scored].sum() - 1)
