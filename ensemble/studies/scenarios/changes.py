"""Paired changes: a result under a scenario, less the same member's in the baseline."""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.spread import quantiles, quietly
from gilgai.ensemble.generators.weather.scenarios import Scenario
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys
from gilgai.ensemble.studies.scenarios.parameters import finds_evaporation
from gilgai.kernels.memory import Floats

QUANTILES = (0.05, 0.5, 0.95)
CHANGE, RELATIVE_CHANGE = "_change_quantiles", "_relative_change_quantiles"  # after a result's name
# Where some months grow wetter and others drier, a smaller net change is no measure of the cause.
_LEAST_NET_CHANGE = 0.02


def change_layout(
    name: str, dims: tuple[str, ...], units: str, what: str, is_relative: bool = True
) -> Layout:
    """`dims` are the site's, `scenario`, and any axes of the result but the members'."""
    dims = (*dims[:2], "quantile", *dims[2:])
    layout = {name + CHANGE: Variable(dims, units, f"quantiles of the paired change in {what}")}
    if is_relative:
        text = f"quantiles of the paired change in {what}, as a share of the baseline"
        layout[name + RELATIVE_CHANGE] = Variable(dims, "1", text)
    return layout


def relative_change(values: Floats, baseline: Floats) -> Floats:
    return (values - baseline) / np.where(baseline > 0, baseline, np.nan)


def _write_quantiles(results: Results, name: str, values: Floats) -> None:
    results.write(name, quantiles(values.swapaxes(0, 1), QUANTILES).swapaxes(0, 1))


def write_changes(
    results: Results,
    name: str,
    values: Floats,
    is_relative: bool = True,
    baseline: Floats | None = None,
) -> None:
    """From (scenarios, members, ...). Unless a `baseline` is given, it is the first scenario.

    A member counts if it has both values, and the baseline's is finite.
    """
    baseline = values[0] if baseline is None else baseline
    baseline = np.where(np.isfinite(baseline), baseline, np.nan)
    with quietly():
        _write_quantiles(results, name + CHANGE, values - baseline)
        if is_relative:
            _write_quantiles(results, name + RELATIVE_CHANGE, relative_change(values, baseline))


def water_layout(name: str, site_dim: str, units: str, what: str) -> Layout:
    """The change in a mean runoff or inflow, and its elasticities."""
    dims, banded = (site_dim, "scenario"), (site_dim, "scenario", "quantile")
    elasticity = f"quantiles of the relative change in {what} over that in"
    return {
        "quantile": coordinate("quantile", QUANTILES, "quantile over members"),
        **change_layout(name, dims, units, what),
        "rain_relative_change": Variable(dims, "1", "change in mean rain, as a share"),
        "pet_relative_change": Variable(dims, "1", "change in potential evaporation, as a share"),
        "rain_elasticity_quantiles": Variable(banded, "1", f"{elasticity} rain"),
        "evaporation_elasticity_quantiles": Variable(banded, "1", f"{elasticity} evaporation"),
    }


def write_water_changes(
    keys: ScenarioKeys,
    model: ModelChain,
    results: Results,
    name: str,
    rain: Floats,
    pet: Floats,
) -> None:
    """`rain` and `pet` are means or totals over the same time, as (scenarios, members or 1)."""
    water, scenarios = results.read(name), list(keys.all_scenarios.values())
    write_changes(results, name, water)
    with quietly():
        of_water, of_rain, of_pet = (relative_change(each, each[0]) for each in (water, rain, pet))
        if finds_evaporation(model):  # a warmer climate then adds to the factor
            factors = [np.nan if each.warming else each.evaporation[0] for each in scenarios]
            of_pet = np.array(factors)[:, None] - 1
        results.write("rain_relative_change", np.nanmedian(of_rain, axis=1))
        results.write("pet_relative_change", np.nanmedian(of_pet, axis=1))
        for cause, change in {"rain": of_rain, "evaporation": of_pet}.items():
            pairs = zip(scenarios, np.nanmedian(change, axis=1), strict=True)
            is_known = np.array([_has_elasticity(each, cause, net) for each, net in pairs])
            elasticity = of_water / np.where(is_known[:, None], change, np.nan)
            _write_quantiles(results, f"{cause}_elasticity_quantiles", elasticity)


def _has_elasticity(scenario: Scenario, cause: str, net_change: float) -> bool:
    """Rain's is that of the whole change of climate. Evaporation's needs it to change alone."""
    changed = scenario.climate_keys
    if scenario.parameter_changes or cause not in changed:
        return False
    if cause == "evaporation" and len(changed) > 1:
        return False
    factors: Sequence[float] = getattr(scenario, cause)
    least = _LEAST_NET_CHANGE if min(factors) < 1 < max(factors) else 0
    return abs(net_change) > least
