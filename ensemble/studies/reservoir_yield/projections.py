"""A reservoir under climate projections, with the climate model as a source of spread."""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.answer import Answer, StoredResults, as_text
from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.spread import quietly
from gilgai.ensemble.studies.inflows.changes import inflow_outcome
from gilgai.ensemble.studies.reservoir_yield import variables
from gilgai.ensemble.studies.reservoir_yield.keys import YieldKeys
from gilgai.ensemble.studies.reservoir_yield.labels import axis_text
from gilgai.ensemble.studies.scenarios.projected_answer import Outcome
from gilgai.kernels.memory import Floats

CLIMATE_MODEL = "climate model"
FUTURE_SPREAD = "_future_spread"  # after a result's name
_SEARCHES = {
    "annual_yield": ("yield", "storage_capacity"),
    "required_storage": ("storage", "demand"),
}


def spread_layout(keys: YieldKeys, causes: Sequence[str]) -> Layout:
    """With a `source` that takes the place of a study's that has no projections."""
    if not keys.projected:
        return {}
    of_members = variables.member_layout(keys)
    layout = {"source": coordinate("source", [*causes, CLIMATE_MODEL], "source of spread")}
    for name in variables.searched(keys):
        about = of_members[name]
        text = f"standard deviation of {name.replace('_', ' ')} from a source, over climate models"
        dims = (keys.site_dim, "future", "source", *about.dims[3:])
        layout[name + FUTURE_SPREAD] = Variable(dims, about.units, text)
    return layout


def write_spreads(
    keys: YieldKeys, name: str, values: Floats, deviations: Floats, results: Results
) -> None:
    """From (members, scenarios, ...) and (causes, scenarios, ...).

    A future's variance is the mean of that within each model, and that between the models' means.
    """
    if keys.projected:
        spreads = []
        with quietly():
            means = np.nanmean(np.where(np.isinf(values), np.nan, values), axis=0)
            for places in keys.futures.values():
                within = np.nanmean(deviations[:, places] ** 2, axis=1)
                between = np.nanvar(means[places], axis=0) * (1 if len(places) > 1 else np.nan)
                spreads.append(np.sqrt([*within, between]))
        results.write(name + FUTURE_SPREAD, np.array(spreads))
        deviations = np.array([*deviations, np.full_like(means, np.nan)])
    results.write(f"{name}_spread", deviations.swapaxes(0, 1))


def _at_greatest(results: StoredResults, *axes: str) -> StoredResults:
    return results.isel({axis: int(results[axis].values.argmax()) for axis in axes})


def outcomes(keys: YieldKeys, results: StoredResults) -> list[Outcome]:
    """At the greatest capacity, demand and reliability. With no search, years met stand in."""
    if not keys.projected:
        return []
    found = [inflow_outcome(results)]
    for name in variables.searched(keys):
        noun, given = _SEARCHES[name]
        asked = _at_greatest(results, given, "reliability")
        question = f"for {as_text(asked[given])} {asked[given].units} at "
        question += axis_text("reliability", asked["reliability"].item())
        medians = asked[f"{name}_quantiles"].sel(quantile=0.5)
        found.append(Outcome(noun, name, asked, figures=medians, question=question))
    if not variables.searched(keys):
        asked = _at_greatest(results, "storage_capacity", "demand")
        question = f"for {as_text(asked['demand'])} ML/year from "
        question += f"{as_text(asked['storage_capacity'])} ML"
        name = f"annual_reliability{variables.AT_DEMAND}"
        means = asked["annual_reliability_mean"]
        found.append(Outcome("years met", name, asked, True, means, question))
    return found


def spread_tables(keys: YieldKeys, results: StoredResults) -> list[Answer]:
    tables = []
    for outcome in outcomes(keys, results):
        if outcome.name not in _SEARCHES:
            continue
        spread = outcome.results[outcome.name + FUTURE_SPREAD].load().dropna("source", how="all")
        if spread.sizes["source"] < 2:
            continue
        rows = [
            [site[keys.site_dim].item(), future["future"].item(), *map(as_text, future.values)]
            for site in spread
            for future in site
        ]
        title = f"standard deviation of the {outcome.title} from each source, in {spread.units}"
        tables.append(Answer(title, [keys.site_dim, "future", *spread["source"].values], rows))
    return tables
