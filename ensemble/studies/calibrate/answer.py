"""A calibration in brief, with what should make its reader wary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from gilgai.ensemble.core.answer import Answer, as_text, failures, flag_names
from gilgai.ensemble.studies.calibrate.judging import calibration_concerns
from gilgai.ensemble.studies.calibrate.keys import CalibrationKeys

if TYPE_CHECKING:
    import xarray

_AT_BOUND, _APART = 0.005, 0.1  # shares of a parameter's range
_AS_GOOD = 0.01  # share of the least loss
_SiteArrays = dict[str, Any]
_Flags = dict[str, dict[int, str]]  # the names that a variable's values stand for


def calibration_answer(keys: CalibrationKeys, results: xarray.Dataset) -> Answer:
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


def _sites(results: xarray.Dataset) -> Iterator[_SiteArrays]:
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
    if "restart" in site and (count := len(site["restart"])) > 1:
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
    if "restart" not in site:
        return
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
