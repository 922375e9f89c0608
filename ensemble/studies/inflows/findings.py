"""What the checks of a study's model, weather and inflow found, in words."""

from __future__ import annotations

import json
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import as_text, percent
from gilgai.ensemble.generators.checks.inflow import INFLOW_STATISTICS
from gilgai.ensemble.generators.checks.stationarity import SIGNIFICANCE
from gilgai.ensemble.generators.runoff_errors.gauge import LEAST_MONTHS
from gilgai.ensemble.studies.concerns import POOR_KGE
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.inflows.source import ERROR_FIT
from gilgai.ensemble.studies.inflows.validation import LEAST_GAUGED_YEARS, MOMENTS
from gilgai.ensemble.studies.synthetic.rain_record import RainFindings, chance_text, change_warning
from gilgai.ensemble.studies.synthetic.verdicts import OF_CLIMATE, OF_INFLOW, climate_warnings

if TYPE_CHECKING:
    import xarray

# Where a finding has no size of its own, these are the changes in a yield that it tends to mean.
_DROUGHT_EFFECT, _OTHER_EFFECT = 0.1, 0.02
_EFFECT_OF_MOMENT = {"mean": 1.0, "standard_deviation": 0.3}  # for each unit of its error
_UNGAUGED_EFFECT = 0.2  # the mean error of yields without an error model, on real rivers
_FAR_VOLUME, _FAR_CORRECTED_VOLUME = 0.1, 0.25
_MUCH_FILLED = 0.1  # of a gauge's days


@dataclass(frozen=True)
class Finding:
    """A warning has an `effect`: roughly the share by which it may move the answer."""

    text: str
    effect: float | None = None


def notes_and_warnings(found: Iterable[Finding]) -> tuple[list[str], list[str]]:
    """The warnings start with the one that matters most."""
    found = list(found)
    warnings = [finding for finding in found if finding.effect is not None]
    warnings.sort(key=lambda finding: -(finding.effect or 0))
    return [f.text for f in found if f.effect is None], [f.text for f in warnings]


def each_site(keys: DamKeys, results: xarray.Dataset) -> Iterator[tuple[str, xarray.Dataset]]:
    for index, name in enumerate(results[keys.site_dim].values):
        yield str(name), results.isel({keys.site_dim: index})


def is_gauged(site: xarray.Dataset) -> bool:
    """Whether the inflow's table is against observed flow, not the model's own on recorded rain."""
    return int(site.get("filled_years", site["gauged_years"])) >= LEAST_GAUGED_YEARS


def corrected_catchments(site: xarray.Dataset) -> list[str]:
    """Those whose generated inflow carries the model's errors."""
    return [*json.loads(site[ERROR_FIT].values.item())] if ERROR_FIT in site else []


def findings(keys: DamKeys, results: xarray.Dataset) -> Iterator[Finding]:
    """On each site's baseline."""
    for name, every in each_site(keys, results):
        site = every.isel(scenario=0)
        parts = _of_inflow(keys, site), _of_model(keys, site), _of_gauge(keys, site)
        for finding in (finding for part in parts for finding in part):
            yield Finding(f"{name}: {finding.text}", finding.effect)
        yield from _of_weather(every.expand_dims(keys.site_dim), keys.site_dim)


def _of_weather(site: xarray.Dataset, site_dim: str) -> Iterator[Finding]:
    """`site` keeps its dimension."""
    alone = site.isel({site_dim: 0})
    rain = RainFindings.read(alone)
    for text in climate_warnings(site, site_dim):
        if rain and (change := change_warning(rain)) and text.endswith(change):
            # The later years are half of the step from the mean, and runoff changes twice as much.
            yield Finding(text, abs(rain.step) / 100)
        elif any("year_minimum" in name for name in OF_CLIMATE.failed(alone)):
            yield Finding(text, _DROUGHT_EFFECT)
        else:
            yield Finding(text, _OTHER_EFFECT)


def _of_inflow(keys: DamKeys, site: xarray.Dataset) -> Iterator[Finding]:
    for moment in MOMENTS:
        ours, error = float(site[f"inflow_{moment}"].mean()), float(site[f"inflow_{moment}_error"])
        if keys.follows_record or np.isnan(ours):
            continue
        text = (
            f"the {moment.replace('_', ' ')} of {keys.inflow} annual inflow is {as_text(ours)} ML"
        )
        if not (keys.is_modelled and error > -1):
            yield Finding(text)
            continue
        text += f", against {as_text(ours / (1 + error))} from the gauge ({error:+.1%})"
        gauged, every = (
            int(site.get("filled_years", site["gauged_years"])),
            int(site["recorded_years"]),
        )
        if gauged < every:
            text += f", whose {gauged} whole years are extended by the model to all {every}"
        is_far = 100 * abs(error) > (INFLOW_STATISTICS[moment].gate or 0)
        yield Finding(text, _EFFECT_OF_MOMENT[moment] * abs(error) if is_far else None)
    worded = MOMENTS if np.isfinite(site["inflow_mean_error"]) else ()
    if failed := [key for key in OF_INFLOW.failed(site) if key not in worded]:
        against = "the observed" if is_gauged(site) else "runoff from recorded rain"
        effect = _DROUGHT_EFFECT if any("minimum" in key for key in failed) else _OTHER_EFFECT
        yield Finding(f"generated inflow is unlike {against} in {', '.join(failed)}", effect)
    if "bias_correction" in site:  # only in a store of release 0.1.0
        scale, exponent, pivot = site["bias_correction"].values
        power = f"(Q / {as_text(pivot)} ML) ^ {exponent - 1:.3f}"
        yield Finding(f"each year's inflow Q is corrected by a factor of {scale:.3f} x {power}")


def _of_model(keys: DamKeys, site: xarray.Dataset) -> Iterator[Finding]:
    corrected = corrected_catchments(site)
    if keys.carries_errors and len(corrected) < max(len(keys.reservoir.inflow_from), 1):
        lacking = [name for name in keys.reservoir.inflow_from if name not in corrected]
        yield Finding(
            f"{', '.join(lacking) or 'the record'} has under {LEAST_MONTHS} months of gauged flow, "
            "so its inflow lacks the model's errors. A model is smoother than its river, which "
            "flatters a yield and narrows its range",
            _UNGAUGED_EFFECT,
        )
    if "model_kge" not in site:
        if keys.follows_record and not np.isnan(error := float(site["inflow_mean_error"])):
            text = f"on recorded rain, the mean inflow is {error:+.1%} from the observed"
            yield Finding(text, abs(error) if abs(error) > _FAR_VOLUME else None)
        return
    error, kge = float(site["model_volume_error"]), float(site["model_kge"])
    if np.isnan(error):
        return
    text = f"on the gauged days the model's volume is out by {error:+.1%}, with a KGE of {kge:.2f}"
    if corrected:
        whose = f" of {', '.join(corrected)}" if keys.reservoir.inflow_from else ""
        text += f"; the generated inflow{whose} is corrected for its errors"
    is_used_as_it_is = keys.is_modelled and not corrected
    if abs(error) > (_FAR_VOLUME if is_used_as_it_is else _FAR_CORRECTED_VOLUME):
        yield Finding(text, abs(error) if is_used_as_it_is else _DROUGHT_EFFECT)
    else:
        yield Finding(text, _DROUGHT_EFFECT if kge < POOR_KGE else None)


def _of_gauge(keys: DamKeys, site: xarray.Dataset) -> Iterator[Finding]:
    if days := int(site.get("filled_days", 0)):
        share = float(site["filled_share"])
        text = f"{days:,} days of the gauge's flow ({percent(share)}) are filled from the model"
        matters = share > _MUCH_FILLED and not keys.is_modelled
        yield Finding(text, share * _UNGAUGED_EFFECT if matters else None)
    if "flow_step" not in site:
        return
    p_values = {kind: float(site[f"flow_{kind}_p_value"]) for kind in ("trend", "step")}
    if found := [f"a {k} ({chance_text(p)})" for k, p in p_values.items() if p < SIGNIFICANCE]:
        change, year = float(site["flow_step"]), int(site["flow_step_year"])
        yield Finding(
            f"the gauge's annual flow shows {', or '.join(found)}: its mean is {change:+.0%} from "
            f"{year} on. This answer is like the whole record; to see the later river, give the "
            "later years as `period`, here and in the calibration",
            min(abs(change), 1) / 2,  # from the whole record's mean
        )
