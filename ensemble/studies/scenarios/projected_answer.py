"""Projections in brief: a row for each climate model, and the spread between them."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.core.answer import Answer, StoredResults, StoredVariable, percent
from gilgai.ensemble.studies.scenarios.answer import band_text
from gilgai.ensemble.studies.scenarios.between_models import BETWEEN, FALLING, RISING
from gilgai.ensemble.studies.scenarios.changes import CHANGE, RELATIVE_CHANGE
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys
from gilgai.kernels.memory import Floats

NOT_CHANCES = (
    "the range of climate models is no probability: they share ideas and code, each counts once "
    "however good it is, and the real change may lie outside them all"
)


@dataclass(frozen=True)
class Outcome:
    """A result by which climate models are compared."""

    title: str
    name: str
    results: StoredResults  # cut down to one question, such as one capacity and reliability
    is_share: bool = False  # so that its change is in percentage points
    figures: StoredVariable | None = None  # its own value in each scenario
    question: str = ""

    @property
    def _kind(self) -> str:
        return CHANGE if self.is_share else RELATIVE_CHANGE

    @property
    def unit(self) -> str:
        return " points" if self.is_share else "%"

    def figure_text(self, value: float) -> str:
        return percent(value) if self.is_share else band_text(np.full(3, value), sign="")

    @property
    def bands(self) -> Floats:
        """In `unit`, with scenarios and then quantiles as the last axes."""
        return 100 * self.results[self.name + self._kind].values

    @property
    def between_models(self) -> Floats:
        """In `unit`, with futures and then the least, median and greatest as the last axes."""
        return 100 * self.results[self.name + BETWEEN[self._kind]].values

    @property
    def signs(self) -> Floats:
        """With futures, and then the models that fall and that rise, as the last axes."""
        return np.stack([self.results[self.name + end].values for end in (FALLING, RISING)], -1)


def chief(outcomes: Sequence[Outcome]) -> Outcome:
    """A study lists its mean runoff or inflow first, and then anything that it is run for."""
    return outcomes[:2][-1]


def agreement(signs: Floats, models: int) -> str:
    falling, rising = signs.astype(int)
    if falling == rising:
        return f"{falling} less, {rising} more" if rising else "-"
    return f"{max(falling, rising)} of {models} {'less' if falling > rising else 'more'}"


def projection_tables(keys: ScenarioKeys, outcomes: Sequence[Outcome]) -> list[Answer]:
    if not keys.projected:
        return []
    return [_by_model(keys, outcomes), _between_models(keys, outcomes)]


def projection_notes(keys: ScenarioKeys, outcomes: Sequence[Outcome]) -> Iterator[str]:
    if not keys.projected:
        return
    for outcome in outcomes:
        if outcome.question:
            yield f"the climate models are compared by {outcome.title} {outcome.question}"
    yield NOT_CHANCES


def _one(value: float, unit: str) -> str:
    return band_text(np.full(3, value), unit, 1)


def _by_model(keys: ScenarioKeys, outcomes: Sequence[Outcome]) -> Answer:
    results, first = outcomes[0].results, len(keys.stated_scenarios)
    sites = results[keys.site_dim].values
    changed = {key for each in keys.projected for key in each.climate_keys}
    columns: dict[str, list[list[str]]] = {}  # by site and scenario
    for cause, name in {"rain": "rain", "evaporation": "pet"}.items():
        shares = results[f"{name}_relative_change"].values[:, first:]
        if cause in changed and np.isfinite(shares).any():
            columns[cause] = [[_one(100 * share, "%") for share in site] for site in shares]
    if "warming" in changed:
        columns["warming"] = [[_one(each.warming, " °C") for each in keys.projected]] * len(sites)
    for outcome in outcomes:
        if (figures := outcome.figures) is not None:
            title = outcome.title if outcome.is_share else f"{outcome.title}, {figures.units}"
            columns[title] = [
                [*map(outcome.figure_text, site)] for site in figures.values[:, first:]
            ]
        bands = outcome.bands[:, first:]
        if outcome is not chief(outcomes):  # to keep the table narrow
            bands = bands[..., [1, 1, 1]]
        cells = [[band_text(band, outcome.unit, 1) for band in site] for site in bands]
        columns[f"change in {outcome.title}"] = cells
    rows = [
        [str(site), each.model, each.pathway or "-", each.horizon or "-"]
        + [cells[place][index] for cells in columns.values()]
        for place, site in enumerate(sites)
        for index, each in enumerate(keys.projected)
    ]
    header = [keys.site_dim, "climate model", "pathway", "horizon", *columns]
    return Answer("paired change under each climate model", header, rows)


def _between_models(keys: ScenarioKeys, outcomes: Sequence[Outcome]) -> Answer:
    spreads = [(outcome, outcome.between_models, outcome.signs) for outcome in outcomes]
    labels = {each.future: [each.pathway or "-", each.horizon or "-"] for each in keys.projected}
    rows = []
    for place, site in enumerate(outcomes[0].results[keys.site_dim].values):
        for index, (future, models) in enumerate(keys.futures.items()):
            for outcome, between, signs in spreads:
                least, median, greatest = (_one(v, outcome.unit) for v in between[place, index])
                cells = [median, least, greatest, agreement(signs[place, index], len(models))]
                rows.append([str(site), *labels[future], outcome.title, *cells])
    header = [keys.site_dim, "pathway", "horizon", "change in", "median", "least", "greatest"]
    return Answer("spread between climate models", [*header, "models that agree"], rows)
