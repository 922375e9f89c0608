"""A model's numbers under each scenario. Lanes hold the members under each scenario in turn."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.weather.projections import Projection
from gilgai.ensemble.generators.weather.scenarios import Scenario
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.keeping import Series
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys
from gilgai.kernels.memory import Floats

CHANGED = "scenario_"  # before a path, in the store


def scenario_values(keys: ScenarioKeys, model: ModelChain, baseline: Values) -> dict[str, Values]:
    """By scenario. A default that follows other numbers still does where it is not changed."""
    paths, each = keys.changed_paths, {}
    if not paths:
        return dict.fromkeys(keys.all_scenarios, baseline)
    ones = np.ones(len(next(iter(baseline.values()))))
    before = {**model.core.derived(baseline), **baseline}
    for name, scenario in keys.all_scenarios.items():
        each[name] = values = dict(baseline)
        for path, change in scenario.parameter_changes.items():
            with under(f"scenarios.{name}.{path}"):
                if path not in model.parameters:
                    raise SettingsError(_unknown_name(model, path))
                if path not in before:
                    raise SettingsError("the baseline has no value for this; give the model one")
                values[path] = _changed(model.parameters[path], before[path] * ones, change)
    for values in each.values():
        if following := [path for path in paths if path not in values]:
            derived = model.core.derived(values)
            values.update({path: derived[path] * ones for path in following})
    return dict(each)


def _unknown_name(model: ModelChain, name: str) -> str:
    if paths := [f"'{path}'" for path in model.parameters if path.endswith(f".{name}")]:
        return f"give the whole path of this number: {' or '.join(paths)}"
    known = [*Scenario.model_fields, *model.parameters]
    return unknown(f"change of climate or {model.name} parameter", name, known)


def _changed(about: Parameter, old: Floats, change: Any) -> Floats:
    if not isinstance(change, Mapping | list):
        return np.full_like(old, about.parse(change))
    if about.choices:
        raise SettingsError(f"give one of: {', '.join(about.choices)}")
    if isinstance(change, list) or list(change) not in (["times"], ["plus"]):
        raise SettingsError("give the new number, { times = 0.5 } or { plus = -10 }")
    if "times" in change:
        return old * to_number(change["times"], "1")
    return old + to_number(change["plus"], about.unit)


def finds_evaporation(model: ModelChain) -> bool:
    """Whether its weather steps work out potential evaporation, in place of the record's."""
    return model.weather_steps is not None and not model.weather_steps.uses("recorded")


def _on_own_evaporation(scenario: Scenario) -> float:
    """A projection's change in evaporation is due to its warming, which the model feels anyway."""
    return 1.0 if isinstance(scenario, Projection) and scenario.warming else scenario.evaporation[0]


def _joined(each: Mapping[str, Values]) -> dict[str, Floats]:
    parts = list(each.values())
    return {path: np.concatenate([values[path] for values in parts]) for path in parts[0]}


def lane_values(keys: ScenarioKeys, model: ModelChain, baseline: Values) -> Values:
    """What the model is run with. If it finds its own evaporation, that takes the factor here."""
    lanes = _joined(scenario_values(keys, model, baseline))
    if finds_evaporation(model):
        factors = [_on_own_evaporation(scenario) for scenario in keys.all_scenarios.values()]
        for path, values in lanes.items():
            if path.endswith(".evaporation_multiplier"):
                values *= np.repeat(factors, len(values) // len(factors))
    return lanes


def _moved_axes(keys: ScenarioKeys, model: ModelChain, kept: Sequence[Series]) -> Layout:
    """Those of kept profiles whose points lie elsewhere in some scenario."""
    if not (model.meshed and any(map(model.meshed.moves_nodes, keys.changed_paths))):
        return {}
    dims = {series.about.axis for series in kept}
    return {name: a for name, a in model.axes.items() if a.dims[0] in dims and a.units == "m"}


def changed_layout(
    keys: ScenarioKeys, model: ModelChain, dims: tuple[str, ...], kept: Sequence[Series]
) -> Layout:
    """A variable for each number that any scenario changes."""
    layout = {}
    for path in keys.changed_paths:
        about = model.parameters[path]
        layout[CHANGED + path] = Variable(dims, about.unit, about.long_name, attrs=about.flags)
    for name, axis in _moved_axes(keys, model, kept).items():
        text = f"{axis.long_name} in the scenario"
        layout[CHANGED + name] = Variable((*dims, *axis.dims), "m", text)
    return layout


def write_changed(
    keys: ScenarioKeys,
    model: ModelChain,
    baseline: Values,
    kept: Sequence[Series],
    results: Results,
) -> None:
    lanes = _joined(scenario_values(keys, model, baseline))
    for path in keys.changed_paths:
        results.write(CHANGED + path, lanes[path])
    for name in _moved_axes(keys, model, kept):
        with np.errstate(all="ignore"):  # an invalid member may have any numbers
            results.write(CHANGED + name, np.moveaxis(model.places(lanes)[name], -1, 0))
