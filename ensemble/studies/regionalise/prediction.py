"""The last stage: each site's ensemble, by the chosen method and from any gauge of its own."""

import numpy as np

from gilgai.ensemble.core.answer import few_of
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.generators.runoff_errors.borrowed import MODELS_JSON, suited_to
from gilgai.ensemble.inference.volume_errors import ErrorSpread, room
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.spin_up import has_a_year
from gilgai.ensemble.studies.base import Task
from gilgai.ensemble.studies.regionalise.candidates import OWN, REGRESSED, Candidates
from gilgai.ensemble.studies.regionalise.donors import USELESS_KGE
from gilgai.ensemble.studies.regionalise.keys import RegionaliseKeys
from gilgai.ensemble.studies.regionalise.matching import calibrated_years
from gilgai.ensemble.studies.ungauged.band import ShapeErrors, VolumeBand, shared_out, write_band
from gilgai.ensemble.studies.ungauged.flows import LONG_GAUGE_YEARS, SetFlows
from gilgai.ensemble.studies.upstream import ENSEMBLE, ERROR_MODEL, ERROR_MODELS
from gilgai.kernels.memory import Floats, Integers

_MOST_SIFTING_YEARS = 2  # more would leave one donor, whose luck is no better known for that


def predict(keys: RegionaliseKeys, task: Task) -> None:
    site, results = task.site, task.results
    candidates = Candidates(keys, site, results)
    flows, regional = candidates.flows, _left_out_weights(keys, candidates, results)
    for name, score in flows.scores(regional).items():
        results.write(f"leave_one_out_{name}", score)

    own = np.zeros_like(regional)
    if keys.method == "regression":
        regional = flows.usable(candidates.only(REGRESSED))
    elif results.read("fit_weight") > 0:
        own = flows.usable(candidates.only(OWN))
    if not (regional.any() or own.any()):
        raise SettingsError(_why_no_donor(keys, site.record.name, results), "donors")
    is_known = bool(own.any()) and calibrated_years(site) >= LONG_GAUGE_YEARS
    if is_known:
        weights, band = own, VolumeBand.known(flows, own, keys.members)
    else:
        volume = flows.volume(regional if regional.any() else own)
        weights = _sifted(flows, regional, own, volume)
        band = _band(flows, weights, volume, keys.members, results)

    shape_errors = _shape_errors(weights[OWN], results)
    chosen = write_band(results, site.design(), flows, weights, band, shape_errors)
    _write_errors(flows, chosen, not is_known and flows.gauged_years < LONG_GAUGE_YEARS, results)
    _write_best(site.design(), flows, weights, band.median, results)


def _left_out_weights(keys: RegionaliseKeys, candidates: Candidates, results: Results) -> Floats:
    """By the chosen method. They are all zero if it has nothing to offer this site."""
    weights = candidates.weights(str(results.read("chosen_method")))
    if keys.method != "regression" and not candidates.donor_weights.any():
        return np.zeros_like(weights)  # a regression on gauges that are all out of reach
    if keys.method == "auto" and not weights.any():
        return candidates.weights("donors")
    return weights


def _band(
    flows: SetFlows, weights: Floats, volume: float, sets: int, results: Results
) -> VolumeBand:
    size = float(room(flows.runoff_ratio(volume)))
    scale = size * float(results.read("volume_error_scale") * results.read("remoteness_factor"))
    spread = ErrorSpread(scale, float(results.read("volume_error_freedom")))
    annual_error = size * float(results.read("annual_error_scale"))
    return VolumeBand.of(flows, weights, volume, spread, annual_error, sets)


def _shape_errors(own_weight: float, results: Results) -> ShapeErrors:
    """A site's own calibration has its river's shape, and so takes its share of their variance."""
    left, freedom = np.sqrt(1 - own_weight), float(results.read("volume_error_freedom"))
    return ShapeErrors(
        floods=ErrorSpread(left * float(results.read("flood_error_scale")), freedom),
        exponent=ErrorSpread(left * float(results.read("exponent_error_scale")), freedom),
    )


def _sifted(flows: SetFlows, regional: Floats, own: Floats, volume: float) -> Floats:
    """The weights, once the site's own gauge has shown which sets have its hydrograph's shape."""
    if not regional.any():
        return own
    seen = flows.gauged_volume(regional, volume)
    if seen is None:
        return regional
    is_gauged = np.isfinite(flows.observed)
    observed, runoff = flows.observed[is_gauged], flows.runoff[is_gauged]
    totals = runoff.sum(axis=0)
    scaled = runoff * observed.sum() / np.where(totals > 0, totals, 1)
    misfits = ((np.sqrt(scaled) - np.sqrt(observed)[:, None]) ** 2).sum(axis=0)
    if misfits.all():  # none misses a gauge that never flowed
        power = 2 * min(seen.years, _MOST_SIFTING_YEARS)
        regional = flows.usable(regional * (misfits.max() / misfits) ** power)
    return flows.usable(regional + seen.years * own)


def _write_best(
    design: Design, flows: SetFlows, weights: Floats, volume: float, results: Results
) -> None:
    """The set with the most weight, and the combined flow with its scores."""
    leading = int(np.argmax(weights))
    design.write({path: value[leading] for path, value in flows.values.items()}, results)
    for name in ("status", "balance_error", "failure_time"):
        results.write(name, flows.summary[name][leading])
    for name, score in flows.scores(weights, volume).items():
        results.write(name, score)
    results.write("own_weight", weights[OWN])
    results.write("scored_steps", flows.target.count if flows.target else 0)
    results.append("runoff", flows.record.timeline.at(0), flows.combined(weights, volume)[None])


def _write_errors(flows: SetFlows, chosen: Integers, borrows: bool, results: Results) -> None:
    """A donor's set has that donor's errors. Any other set has those of each donor in turn."""
    lent = MODELS_JSON.validate_json(str(results.read("donor_errors")))
    has_errors = np.array([model is not None for model in lent], bool)
    models, model_of_set = [], np.zeros(len(chosen), int)
    if borrows and has_errors.any() and has_a_year(flows.record.timeline):
        lenders = shared_out(results.read("donor_weight")[: len(lent)] * has_errors, len(chosen))
        lenders = np.where(np.isin(chosen, np.flatnonzero(has_errors)), chosen, lenders[::-1])
        pairs, model_of_set = np.unique(np.c_[chosen, lenders], axis=0, return_inverse=True)
        for candidate, lender in pairs:
            model, runoff = lent[lender], flows.by_day(flows.runoff[:, candidate])
            models.append(model and suited_to(model, flows.days, runoff))
    results.write(ENSEMBLE + ERROR_MODELS, MODELS_JSON.dump_json(models).decode())
    results.write(ENSEMBLE + ERROR_MODEL, model_of_set)


def _why_no_donor(keys: RegionaliseKeys, site: str, results: Results) -> str:
    usable = f"a calibration with a KGE above {USELESS_KGE} and a volume within a factor of 2"
    if keys.method == "regression":
        cause = f"too few gauges have {usable} to regress on; mend those fits"
    elif results.read("donor_weight").any():
        cause = "its donors' sets give no runoff from its weather; check the units of its rain"
    elif named := keys.named_for(site):
        cause = f"none of {few_of(named)} has {usable}; mend those fits, or name others"
    elif np.isfinite(results.read("trait_value")[:2]).all():
        cause = (
            f"no other gauge within {keys.max_distance_km:,.0f} km has {usable}; check its "
            "latitude and longitude and their signs, and the fits. Or name `donors`, or raise "
            "max_distance_km"
        )
    else:
        cause = f"no other gauge has {usable}; mend those fits, or add gauges"
    return f"it has no usable donor, as {cause}"
