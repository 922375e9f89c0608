"""A calibration in brief, with what should make its reader wary."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import Answer, failures, figure, flag_names, parameter_text
from gilgai.ensemble.studies.calibrate.settings import CalibrationSettings

if TYPE_CHECKING:
    import xarray

_AT_BOUND, _APART = 0.005, 0.1  # shares of a parameter's range
_AS_GOOD = 0.01  # share of the least loss


def calibration_answer(study: CalibrationSettings, results: xarray.Dataset) -> Answer:
    bulky = [name for name, data in results.data_vars.items() if {"time", "history"} & {*data.dims}]
    results, names = results.drop_vars(bulky).load(), study.score_names
    periods = {"": "fitting", **({"validation_": "validation"} if study.is_validated else {})}
    parameters = results.filter_by_attrs(role="parameter")
    rows, notes, warnings = [], [], failures(results["status"].isel(member=0))
    for index, catchment in enumerate(results["catchment"].values):
        site = results.isel(catchment=index)
        best = site.isel(member=0)
        for prefix, period in periods.items():
            steps = f"{int(best[prefix + 'scored_steps']):,}"
            rows.append([str(catchment), period, steps, *(figure(best[prefix + n]) for n in names)])
        if "fold" in site.dims:
            means = (figure(site[f"fold_{name}"].mean(skipna=False)) for name in names)
            rows.append(
                [str(catchment), f"mean of {site.sizes['fold']} held-out folds", "-", *means]
            )
        found = ", ".join(f"{path} = {parameter_text(best[path])}" for path in parameters)
        notes += [f"{catchment}: {note}" for note in (found, *_notes(site))]
        warnings += [f"{catchment}: {warning}" for warning in _warnings(site)]
    title = f"best fit by {' and '.join(map(str, study.objectives))}"
    return Answer(title, ["catchment", "period", "steps", *names], rows, notes, warnings)


def _restarts(site: xarray.Dataset) -> tuple[int, list[str]]:
    """How many are as good as the best, and the parameters that those disagree on."""
    losses = site["restart_loss"].values
    as_good = losses <= losses.min() * (1 + _AS_GOOD) + 1e-5
    apart = np.ptp(site["restart_position"].values[as_good], axis=0) > _APART
    return int(as_good.sum()), list(site["parameter"].values[apart])


def _notes(site: xarray.Dataset) -> Iterator[str]:
    if "on_front" in site:
        count = int(site["on_front"].sum())
        yield f"{count} members are on the Pareto front; the one shown is the best compromise"
    if "restart" in site.dims and (count := site.sizes["restart"]) > 1:
        agreeing, apart = _restarts(site)
        if agreeing == count and not apart:
            yield f"all {count} restarts found the same optimum"
    for held_out, use in enumerate(("fitted", "held-out") if "storm" in site.dims else ()):
        grades = site["storm_grade"].values[site["storm_held_out"].values == held_out]
        names = flag_names(site["storm_grade"])
        counts = {names[g].replace("_", " "): (grades == g).sum() for g in names if g in grades}
        if counts:
            yield f"{use} storms: {', '.join(f'{n} {name}' for name, n in counts.items())}"


def _warnings(site: xarray.Dataset) -> Iterator[str]:
    if not site["converged"]:
        yield "the search had not converged; raise max_generations."
    if "restart" not in site.dims:
        return
    position = site["restart_position"].values[np.argmin(site["restart_loss"].values)]
    for path, share in zip(site["parameter"].values, position, strict=True):
        if min(share, 1 - share) < _AT_BOUND and not flag_names(site[path]):
            end = "lower" if share < 0.5 else "upper"
            yield f"{path} ended at its {end} bound; widen its range, or fix it."
    (agreeing, apart), count = _restarts(site), site.sizes["restart"]
    if agreeing < count:
        yield f"only {agreeing} of {count} restarts reached the best fit; it has local optima."
    if apart:
        yield f"the optimum is not unique: equally good restarts differ in {', '.join(apart)}."
