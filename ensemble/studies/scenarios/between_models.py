"""The results of projections: what each one changes, and the spread between climate models."""

import dataclasses

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.spread import quantiles
from gilgai.ensemble.studies.scenarios.changes import CHANGE, RELATIVE_CHANGE
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys

LABELS = {"climate_model": "model", "pathway": "pathway", "climate_horizon": "horizon"}
AMONG_MODELS = {"least": 0, "median": 0.5, "greatest": 1}
# After a result's name.
BETWEEN = {CHANGE: "_change_between_models", RELATIVE_CHANGE: "_relative_change_between_models"}
RISING, FALLING = "_models_rising", "_models_falling"


def scenario_layout(keys: ScenarioKeys) -> Layout:
    """The axis of scenarios, with the labels and the monthly changes of any projections."""
    scenarios = keys.all_scenarios
    layout = {"scenario": coordinate("scenario", list(scenarios), "scenario")}
    if not keys.projected:
        return layout
    for name, label in LABELS.items():
        labels = [""] * len(keys.stated_scenarios) + [getattr(p, label) for p in keys.projected]
        layout[name] = coordinate("scenario", labels, f"{label} of the climate projection")
    layout["calendar_month"] = coordinate("calendar_month", np.arange(1, 13), "month of the year")
    every = scenarios.values()
    changes = {
        "rain_factor": ("1", [np.resize(each.rain, 12) for each in every]),
        "evaporation_factor": ("1", [np.resize(each.evaporation, 12) for each in every]),
        "warming": ("K", [each.warming + each.seasonal_warming for each in every]),
    }
    for name, (units, values) in changes.items():
        text = f"{name.replace('_', ' ')} in each month"
        dims = "scenario", "calendar_month"
        layout[f"monthly_{name}"] = Variable(dims, units, text, values=np.array(values))
    return layout


def with_spread(keys: ScenarioKeys, changes: Layout) -> Layout:
    """A layout of paired changes, and the spread of each between climate models."""
    if not keys.projected:
        return changes
    futures = keys.futures
    counts = [len(places) for places in futures.values()]
    layout = {
        "future": coordinate("future", list(futures), "pathway and horizon"),
        "climate_models": coordinate("future", counts, "number of climate models"),
        "among_models": coordinate("among_models", list(AMONG_MODELS), "place among the models"),
    }
    for variable, about in changes.items():
        if not variable.endswith(CHANGE):
            continue
        name, kind = _parts(variable)
        site, axes = about.dims[0], about.dims[3:]
        what = about.long_name.removeprefix("quantiles of the paired ")
        layout[name + BETWEEN[kind]] = dataclasses.replace(
            about,
            dims=(site, "future", "among_models", *axes),
            long_name=f"climate models' median {what}",
        )
        if kind == CHANGE:
            for suffix, sign in {RISING: "positive", FALLING: "negative"}.items():
                text = f"number of climate models with a {sign} median {what}"
                layout[name + suffix] = Variable((site, "future", *axes), "1", text)
    return changes | layout


def _parts(variable: str) -> tuple[str, str]:
    kind = RELATIVE_CHANGE if variable.endswith(RELATIVE_CHANGE) else CHANGE
    return variable.removesuffix(kind), kind


def write_spread(keys: ScenarioKeys, changes: Layout, results: Results) -> None:
    """Of the paired changes in this layout, once they are written. Each model counts once."""
    if not keys.projected:
        return
    for variable in changes:
        if not variable.endswith(CHANGE):
            continue
        name, kind = _parts(variable)
        medians = results.read(variable)[:, 1]
        groups = [medians[places] for places in keys.futures.values()]
        shares = list(AMONG_MODELS.values())
        results.write(name + BETWEEN[kind], np.array([quantiles(g, shares) for g in groups]))
        if kind == CHANGE:
            results.write(name + RISING, np.array([(g > 0).sum(axis=0) for g in groups], float))
            results.write(name + FALLING, np.array([(g < 0).sum(axis=0) for g in groups], float))
