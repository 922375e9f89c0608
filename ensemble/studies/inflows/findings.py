"""What the checks of a study's weather and inflow found, in words."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import figure
from gilgai.ensemble.inflow.statistics import INFLOW_STATISTICS
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.inflows.validation import LEAST_GAUGED_YEARS, MOMENTS, RECORDED
from gilgai.ensemble.studies.verdicts import OF_INFLOW, climate_warnings

if TYPE_CHECKING:
    import xarray


def is_gauged(site: xarray.Dataset) -> bool:
    """Whether the inflow's table is against observed flow, not the model's own on recorded rain."""
    return int(site["gauged_years"]) >= LEAST_GAUGED_YEARS


def gap_note(site: xarray.Dataset) -> str:
    gauged, recorded = int(site["gauged_years"]), int(site["recorded_years"])
    return "" if gauged == recorded else f", allowing for {gauged} of {recorded} years being gauged"


def _compared(site: xarray.Dataset, moment: str, error: float) -> tuple[str, list[float]]:
    """In words, and the separate errors if the record is not wholly gauged: they may cancel."""
    observed, gauged, every = (float(site[f"{k}_inflow_{moment}"]) for k in RECORDED)
    if not gap_note(site) or not (gauged > 0 and observed > 0 and every > 0):
        return f", against {figure(observed)} observed ({error:+.1%})", []
    if "bias_correction" in site:
        target = figure(observed * every / gauged)
        return f", against {target} from the gauge{gap_note(site)} ({error:+.1%})", []
    parts = [float(site[f"inflow_{moment}"].mean()) / every - 1, gauged / observed - 1]
    years = f"{int(site['gauged_years'])} of {int(site['recorded_years'])} years"
    recorded = f", against {figure(every)} from recorded rain ({parts[0]:+.1%})"
    return (
        f"{recorded * ('climate_statistic' in site.dims)}. In the {years} that were "
        f"gauged, the model gives {figure(gauged)} against {figure(observed)} observed "
        f"({parts[1]:+.1%})"
    ), parts


def _is_far(moment: str, error: float) -> bool:
    return 100 * abs(error) > (INFLOW_STATISTICS[moment].gate or 0)


def findings(study: DamKeys, results: xarray.Dataset) -> tuple[list[str], list[str]]:
    """Notes and warnings on each site's baseline."""
    notes: list[str] = []
    cautions = climate_warnings(results, study.site_dim)
    for index, name in enumerate(results[study.site_dim].values):
        site = results.isel({study.site_dim: index, "scenario": 0})
        if study.follows_record and not np.isnan(error := float(site["inflow_mean_error"])):
            text = f"{name}: on recorded rain, the mean inflow is {error:+.1%} from the observed"
            (cautions if _is_far("mean", error) else notes).append(text)
        for moment in () if study.follows_record else MOMENTS:
            if not np.isnan(ours := float(site[f"inflow_{moment}"].mean())):
                error = float(site[f"inflow_{moment}_error"])
                text = f"{name}: the {moment.replace('_', ' ')} of {study.inflow} annual inflow is "
                text, worst = f"{text}{figure(ours)} ML", abs(error)
                if study.runs_model and not np.isnan(error):
                    comparison, parts = _compared(site, moment, error)
                    text, worst = text + comparison, max(map(abs, [error, *parts]))
                (cautions if _is_far(moment, worst) else notes).append(text)
        excused = MOMENTS if int(site["gauged_years"]) > 1 else ()
        if failed := [key for key in OF_INFLOW.failed(site) if key not in excused]:
            against = "the observed" if is_gauged(site) else "runoff from recorded rain"
            cautions.append(f"{name}: generated inflow is unlike {against} in {', '.join(failed)}")
        if "bias_correction" in site:
            scale, exponent, pivot = site["bias_correction"].values
            text = f"{name}: each year's inflow Q is corrected by a factor of {scale:.3f}"
            text += f" x (Q / {figure(pivot)} ML) ^ {exponent - 1:.3f}" * bool(exponent != 1)
            is_far = not 0.75 < scale < 1.33
            (cautions if is_far else notes).append(text + ", which is large" * bool(is_far))
    return notes, cautions
