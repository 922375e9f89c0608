"""The stages that try each method on each gauge, as if it had none, and choose among them."""

import numpy as np

from gilgai.ensemble.inference.volume_errors import (
    USUAL_ANNUAL_ERROR,
    USUAL_ERROR,
    USUAL_EXPONENT_ERROR,
    USUAL_FLOOD_ERROR,
    ErrorSpread,
    annual_error,
    room,
)
from gilgai.ensemble.studies.base import Task
from gilgai.ensemble.studies.regionalise.candidates import LEFT_OUT, Candidates
from gilgai.ensemble.studies.regionalise.keys import METHODS, RegionaliseKeys
from gilgai.kernels.memory import Floats

LEAST_JUDGES = 3
# Where a site is more remote than most gauges are, its error grows with this power of the excess.
_MOST_GAUGES, _REMOTENESS_POWER, _MOST_REMOTENESS_FACTOR = 0.75, 0.25, 2.0


def try_methods(keys: RegionaliseKeys, task: Task) -> None:
    site, results = task.site, task.results
    if "flow" not in site.record.series:
        return
    candidates = Candidates(keys, site, results)
    flows, found = candidates.flows, []
    for method in METHODS:
        weights = candidates.weights(method)
        scores = flows.scores(weights)
        if method == "blend" and not weights[LEFT_OUT]:  # it would only repeat the donors
            scores = {}
        ratio = flows.runoff_ratio(flows.volume(weights))
        found.append(
            [
                scores.get("kge", np.nan),
                scores.get("bias", np.nan),
                ratio,
                flows.flood_error(weights),
                flows.exponent_error(weights),
            ]
        )
    for name, values in zip(
        ("kge", "bias", "runoff_ratio", "flood_error", "exponent_error"),
        np.transpose(found),
        strict=True,
    ):
        results.write(f"method_{name}", values)
    from_donors = flows.combined(candidates.weights("donors"))
    results.write("annual_error", annual_error(flows.observed, from_donors, flows.year_steps))


def bounded(kge: Floats) -> Floats:
    """From -1 to 1 (Mathevet et al. 2006), so that one hopeless river cannot decide a mean."""
    return kge / (2 - kge)


def best_method(kge: Floats) -> str:
    """From (gauges, `METHODS`), which is NaN for a method that cannot be used.

    The best of four on a few gauges is largely chance, so donors give way only to a method that
    beats them by a standard error. But none is taken whose median is below the nearest gauge's.
    """
    if len(kge) < LEAST_JUDGES:
        return "donors"
    medians = np.median(kge, axis=0)
    is_eligible = np.isfinite(medians) & ~(medians < medians[METHODS.index("nearest")])
    gains = bounded(kge) - bounded(kge[:, [METHODS.index("donors")]])
    sure_gains = gains.mean(axis=0) - gains.std(axis=0, ddof=1) / np.sqrt(len(kge))
    return METHODS[int(np.argmax(np.where(is_eligible, sure_gains, -np.inf)))]


def compare(keys: RegionaliseKeys, task: Task) -> None:
    results = task.results
    kge = results.read("method_kge")
    # A gauge that its own calibration cannot match may be wrong itself, and so judges nothing.
    is_scored = np.isfinite(kge) & (results.read("fit_weight") > 0)[:, None]
    is_tried = is_scored.any(axis=0)
    is_judged = is_scored.any(axis=1) & is_scored[:, is_tried].all(axis=1)
    method = keys.method
    if method == "auto":
        method = "donors" if keys.donors else best_method(kge[is_judged])

    column = METHODS.index(method)
    rooms = room(results.read("method_runoff_ratio")[:, column])
    errors = -np.log1p(results.read("method_bias")[:, column]) / rooms
    spread = ErrorSpread.pooled(errors[is_judged], USUAL_ERROR)
    annual = ErrorSpread.pooled(
        (results.read("annual_error") / rooms)[is_judged], USUAL_ANNUAL_ERROR
    )
    results.write("is_judged", is_judged)
    results.write("chosen_method", method)
    results.write("volume_error_scale", spread.scale)
    results.write("volume_error_freedom", spread.freedom)
    results.write("annual_error_scale", annual.scale)
    results.write("remoteness_factor", _remoteness_factors(results.read("remoteness"), is_judged))
    for name, usual in {
        "flood_error": USUAL_FLOOD_ERROR,
        "exponent_error": USUAL_EXPONENT_ERROR,
    }.items():
        at_gauges = results.read(f"method_{name}")[is_judged, column]
        results.write(f"{name}_scale", ErrorSpread.pooled(at_gauges, usual).scale)


def _remoteness_factors(remoteness: Floats, is_judged: np.ndarray) -> Floats:
    """Gauges that come in pairs flatter a site that has no such neighbour."""
    known = remoteness[is_judged & np.isfinite(remoteness)]
    usual = np.quantile(known, _MOST_GAUGES) if len(known) else np.inf
    return np.fmax((remoteness / usual) ** _REMOTENESS_POWER, 1).clip(max=_MOST_REMOTENESS_FACTOR)
