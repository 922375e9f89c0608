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
        found.append(
            {
                "kge": scores.get("kge", np.nan),
                "bias": scores.get("bias", np.nan),
                "runoff_ratio": flows.runoff_ratio(flows.volume(weights)),
                "flood_error": flows.flood_error(weights),
                "exponent_error": flows.exponent_error(weights),
            }
        )
    for name in found[0]:
        results.write(f"method_{name}", [of_method[name] for of_method in found])
    from_donors = flows.combined(candidates.weights("donors"))
    results.write("annual_error", annual_error(flows.observed, from_donors, flows.year_steps))


def bounded(kge: Floats) -> Floats:
    """From -1 to 1, so that one hopeless river cannot decide a mean."""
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

    results.write("is_judged", is_judged)
    results.write("chosen_method", method)
    results.write("remoteness_factor", _remoteness_factors(results.read("remoteness"), is_judged))

    def left_out(name: str) -> Floats:
        return results.read(f"method_{name}")[is_judged, METHODS.index(method)]

    rooms = room(left_out("runoff_ratio"))
    of_volume = ErrorSpread.pooled(-np.log1p(left_out("bias")) / rooms, USUAL_ERROR)
    of_years = results.read("annual_error")[is_judged] / rooms
    spreads = {
        "volume": of_volume,
        "annual": ErrorSpread.pooled(of_years, USUAL_ANNUAL_ERROR),
        "flood": ErrorSpread.pooled(left_out("flood_error"), USUAL_FLOOD_ERROR),
        "exponent": ErrorSpread.pooled(left_out("exponent_error"), USUAL_EXPONENT_ERROR),
    }
    for name, spread in spreads.items():
        results.write(f"{name}_error_scale", spread.scale)
    results.write("volume_error_freedom", of_volume.freedom)


def _remoteness_factors(remoteness: Floats, is_judged: np.ndarray) -> Floats:
    """Gauges that come in pairs flatter a site that has no such neighbour."""
    known = remoteness[is_judged & np.isfinite(remoteness)]
    usual = np.quantile(known, _MOST_GAUGES) if len(known) else np.inf
    return np.fmax((remoteness / usual) ** _REMOTENESS_POWER, 1).clip(max=_MOST_REMOTENESS_FACTOR)
