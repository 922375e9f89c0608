"""Whether a calibration's best member is fit to build on."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.studies.concerns import (
    Concern,
    is_volume_grave,
    score_concerns,
    volume_concern,
)
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

_REFIT = "widen the parameters' ranges, fit by kge with a warm-up, or try another model"
_FIT_WIDER = "fit on both wet and dry years, check the gauge for a change, or try another model"
_FAILED = "no parameters could be fitted, as every member failed; narrow their ranges."


def calibration_concerns(results: xarray.Dataset) -> Iterator[Concern]:
    best = results.isel(member=0)
    status, kge, bias = (best[name].values for name in ("status", "kge", "bias"))
    held_out_kge, held_out_bias, where = _held_out(best)
    for site, name in enumerate(results["catchment"].values.tolist()):
        if status[site] != STATUS.done:
            yield Concern(name, _FAILED, grave=True)
            continue
        # Where there is a validation, it decides whether the KGE is too low to build on.
        is_validated = not np.isnan(held_out_kge[site])
        yield from score_concerns(name, held_out_kge[site], np.nan, where, _FIT_WIDER, True)
        for concern in score_concerns(name, kge[site], np.nan, "in the fitting period", _REFIT):
            yield replace(concern, grave=concern.grave and not is_validated)
        yield from score_concerns(name, np.nan, bias[site], "in the fitting period", _REFIT)

        # A few dry years may be far out though they hold little water, so the whole decides.
        for concern in score_concerns(name, np.nan, held_out_bias[site], where, _FIT_WIDER, True):
            yield replace(concern, grave=False)
        if is_volume_grave(held_out_bias[site]) and not is_volume_grave(bias[site]):
            overall = _overall_bias(results.isel(catchment=site))
            if is_volume_grave(overall):
                yield volume_concern(name, overall, "in both periods together", _FIT_WIDER)


def _held_out(best: xarray.Dataset) -> tuple[Floats, Floats, str]:
    """Each catchment's KGE and bias on flow that was not fitted, and where that was."""
    if "validation_kge" in best:
        kge, bias = (best[f"validation_{name}"].values for name in ("kge", "bias"))
        return kge, bias, "in the validation period"
    if "fold_kge" in best:  # one dry fold would swamp a mean
        kge, bias = (best[f"fold_{n}"].to_pandas().median(axis=1).values for n in ("kge", "bias"))
        return kge, bias, "in the median held-out fold"
    unknown = np.full(best.sizes["catchment"], np.nan)
    return unknown, unknown, ""


def _overall_bias(site: xarray.Dataset) -> float:
    simulated, observed = site["best_runoff"].values, site["observed_flow"].values
    scored = (site["scored_in"].values > 0) & np.isfinite(simulated + observed)
    return float(simulated[scored].sum() / observed[scored].sum() - 1)
