"""A calibration in brief, with what should make its reader wary of building on it."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np

from gilgai.ensemble.core.answer import Answer, StoredResults, as_text, failures, flag_names
from gilgai.ensemble.studies import fitting
from gilgai.ensemble.studies.calibrate.keys import CalibrationKeys
from gilgai.ensemble.studies.concerns import Concern, score_concerns
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

_AT_BOUND, _APART = 0.005, 0.1  # shares of a parameter's range
_AS_GOOD = 0.01  # share of the least loss
_SiteArrays = dict[str, Any]
_Flags = dict[str, dict[int, str]]  # the names that a variable's values stand for
_REFIT = "widen the parameters' ranges, fit by kge with a warm-up, or try another model"
_FAILED = "no parameters could be fitted, as every member failed; narrow their ranges."


def calibration_answer(keys: CalibrationKeys, results: StoredResults) -> Answer:
    names = keys.score_names
    periods = {"": "fitting", **({"validation_": "validation"} if keys.is_validated else {})}
    flags = {str(name): flag_names(data) for name, data in results.variables.items()}
    parameters = list(map(str, results.filter_by_attrs(role="parameter")))
    warnings = [*map(str, calibration_concerns(results)), *failures(results["status"][:, 0])]
    rows, notes = [], []
    for site in _sites(results):
        catchment = str(site["catchment"])
        for prefix, period in periods.items():
            steps = f"{int(site[prefix + 'scored_steps']):,}"
            rows.append([catchment, period, steps, *(as_text(site[prefix + n][0]) for n in names)])
        if "fold" in site:
            means = (as_text(site[f"fold_{name}"].mean()) for name in names)
            rows.append([catchment, f"mean of {len(site['fold'])} held-out folds", "-", *means])
        best = ((path, site[path][0]) for path in parameters)
        found = ", ".join(f"{path} = {flags[path].get(v) or as_text(v)}" for path, v in best)
        notes += [f"{catchment}: {note}" for note in (found, *_notes(site, flags))]
        warnings += [f"{catchment}: {warning}" for warning in _warnings(site, flags)]
    title = f"best fit by {' and '.join(map(str, keys.objectives))}"
    return Answer(title, ["catchment", "period", "steps", *names], rows, notes, warnings)


def _sites(results: StoredResults) -> Iterator[_SiteArrays]:
    """As plain arrays, which are many times quicker to index."""
    small = {
        str(name): (data.values, "catchment" in data.dims)
        for name, data in results.variables.items()
        if not {"time", "history"} & {*data.dims}
    }
    for index in range(results.sizes["catchment"]):
        yield {name: array[index] if by_site else array for name, (array, by_site) in small.items()}


def _restarts(site: _SiteArrays) -> tuple[int, list[str]]:
    """How many are as good as the best, and the parameters that those disagree on."""
    losses = site["restart_loss"]
    as_good = losses <= losses.min() * (1 + _AS_GOOD) + 1e-5
    apart = np.ptp(site["restart_position"][as_good], axis=0) > _APART
    return int(as_good.sum()), list(site["parameter"][apart])


def _notes(site: _SiteArrays, flags: _Flags) -> Iterator[str]:
    if "on_front" in site:
        count = int(site["on_front"].sum())
        yield f"{count} members are on the Pareto front; the one shown is the best compromise"
    if (count := len(site["restart"])) > 1:
        agreeing, apart = _restarts(site)
        if agreeing == count and not apart:
            yield f"all {count} restarts found the same optimum"
    if "storm" not in site:
        return
    for held_out, use in enumerate(("fitted", "held-out")):
        grades = site["storm_grade"][site["storm_held_out"] == held_out]
        names = flags["storm_grade"]
        counts = {names[g].replace("_", " "): (grades == g).sum() for g in names if g in grades}
        if counts:
            yield f"{use} storms: {', '.join(f'{n} {name}' for name, n in counts.items())}"


def _warnings(site: _SiteArrays, flags: _Flags) -> Iterator[str]:
    if not site["converged"]:
        yield "the search had not converged; raise max_generations."
    position = site["restart_position"][np.argmin(site["restart_loss"])]
    for path, share in zip(site["parameter"], position, strict=True):
        if min(share, 1 - share) < _AT_BOUND and not flags[path]:
            end = "lower" if share < 0.5 else "upper"
            yield f"{path} ended at its {end} bound; widen its range, or fix it."
    (agreeing, apart), count = _restarts(site), len(site["restart"])
    if agreeing < count:
        yield f"only {agreeing} of {count} restarts reached the best fit; it has local optima."
    if apart:
        yield f"the optimum is not unique: equally good restarts differ in {', '.join(apart)}."


def calibration_concerns(results: StoredResults) -> list[Concern]:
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


def _held_out(best: StoredResults) -> tuple[Floats, Floats, str]:
    """Each catchment's KGE and bias on flow that was not fitted, and where that was."""
    if "validation_kge" in best:
        kge, bias = (best[f"validation_{name}"].values for name in ("kge", "bias"))
        return kge, bias, fitting.VALIDATION
    if "fold_kge" in best:  # one dry fold would swamp a mean
        kge, bias = (best[f"fold_{n}"].to_pandas().median(axis=1).values for n in ("kge", "bias"))
        return kge, bias, "in the median held-out fold"
    unknown = np.full(best.sizes["catchment"], np.nan)
    return unknown, unknown, ""


def _overall_bias(results: StoredResults, index: int) -> float:
    site = results.isel(catchment=index)
    simulated, observed = site["best_runoff"].values, site["observed_flow"].values
    scored = (site["scored_in"].values > 0) & np.isfinite(simulated + observed)
    return float(simulated[scored].sum() / observed[scored].sum() - 1)
