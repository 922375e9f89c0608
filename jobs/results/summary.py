"""A store's fitted models side by side, with a row for each catchment."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from gilgai.ensemble.core.answer import Answer, as_text
from gilgai.ensemble.running.scoring.measures import SCORES
from gilgai.ensemble.studies.upstream import Offer
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.results.answers import unfinished
from gilgai.jobs.spec.catchments import reasons_text
from gilgai.storage.store.store import Store


@dataclass(frozen=True)
class Fit:
    """One study's scores and best parameters, with NaN for catchments that it lacks."""

    name: str
    offer: Offer
    model: str
    scores: dict[str, xr.Variable]
    parameters: dict[str, xr.Variable]

    @property
    def label(self) -> str:
        return self.name if self.name == self.model else f"{self.name} ({self.model})"

    def by_use(self, score: str) -> dict[str, Any]:
        uses = self.offer.score_prefixes.items()
        return {use: self.scores[p + score].values for p, use in uses if p + score in self.scores}


class FitSummary:
    def __init__(self, store: Store, studies: Iterable[tuple[str, xr.Dataset]]) -> None:
        """`studies` are the store's results by name; those that fit nothing are passed over."""
        self.catchments, self.left_out = store.catchment_names(), store.left_out()
        fitted = {name: results for name, results in studies if is_scored(results.attrs)}
        self.unfinished = [name for name, results in fitted.items() if unfinished(results)]
        self.fits = [
            _fit(name, results, self.catchments)
            for name, results in fitted.items()
            if name not in self.unfinished
        ]
        self.rivals = [fit for fit in self.fits if fit.offer.fitted_by]
        objectives = {" ".join(fit.offer.fitted_by) for fit in self.rivals}
        shared = objectives.pop() if len(objectives) == 1 else ""
        self.score = shared if shared in SCORES else "kge"
        held_out = (p + self.score for p in ("validation_", "fold_", ""))
        self.best_by = next(
            (name for name in held_out if all(name in fit.scores for fit in self.rivals)), "kge"
        )
        self.best = self._best()

    def _best(self) -> list[Fit | None]:
        if not self.rivals:
            return [None] * len(self.catchments)
        loss = SCORES[self.score].loss
        losses = np.array([loss(fit.scores[self.best_by].values) for fit in self.rivals])
        found = zip(losses.argmin(axis=0), np.isfinite(losses).any(axis=0), strict=True)
        return [self.rivals[index] if is_fitted else None for index, is_fitted in found]

    @property
    def reasons(self) -> list[str]:
        return [reasons_text(self.left_out.get(name, {})) for name in self.catchments]

    @property
    def cautions(self) -> list[str]:
        if len({fit.offer.scored_flows for fit in self.rivals}) < 2:
            return []
        return [
            "The calibrations differ in their periods or warm-up, so they score different flows."
        ]

    def table(self) -> xr.Dataset:
        """All that is known of each catchment."""
        columns = {
            f"{fit.name}.{name}": variable
            for fit in self.fits
            for name, variable in (fit.scores | fit.parameters).items()
        }
        texts = {}
        if self.rivals:
            texts["best_study"] = [fit.name if fit else "" for fit in self.best]
            texts["best_model"] = [fit.model if fit else "" for fit in self.best]
            texts["best_by"] = [self.best_by if fit else "" for fit in self.best]
        for name, cells in (texts | {"left_out": self.reasons}).items():
            columns[name] = xr.Variable("catchment", np.array(cells, dtype=object))
        return xr.Dataset(columns, {"catchment": np.array(self.catchments, dtype=object)})

    def brief(self) -> Answer:
        """One score of each study, by catchment."""
        columns = {
            f"{fit.name}, {use}": values
            for fit in self.fits
            for use, values in fit.by_use(self.score).items()
        }
        header, notes = ["catchment", *columns], self.cautions
        rows = [
            [name, *(as_text(values[site]) for values in columns.values())]
            for site, name in enumerate(self.catchments)
        ]
        if len(self.rivals) > 1:
            header.append("best")
            notes.append(f"The best calibration is chosen by {self.best_by}.")
            for row, fit in zip(rows, self.best, strict=True):
                row.append(fit.label if fit else "-")
        return Answer(f"{self.score} by catchment", header, rows, notes)

    def overview(self) -> Answer:
        """The spread of that score over the catchments."""
        rows, is_contest = [], len(self.rivals) > 1
        for fit in self.fits:
            for use, values in fit.by_use(self.score).items():
                known = values[np.isfinite(values)]
                spread = np.percentile(known, [10, 50, 90]) if known.size else [np.nan] * 3
                decides = fit.offer.score_prefixes.get(self.best_by.removesuffix(self.score)) == use
                wins = f"{sum(best is fit for best in self.best):,}" if decides else "-"
                row = [fit.name, fit.model, use, f"{known.size:,}", *map(as_text, spread)]
                rows.append([*row, wins] if is_contest else row)
        header = ["study", "model", "score of", "catchments", "10%", "median", "90%"]
        if is_contest:
            header.append("best in")
        title = f"{self.score} across {len(self.catchments):,} catchments"
        return Answer(title, header, rows, self.cautions)


def is_scored(attributes: Mapping[str, Any]) -> bool:
    offer = Recipe.from_json(attributes["recipe"]).study.offer
    return bool(offer and offer.score_prefixes)


def _fit(name: str, results: xr.Dataset, catchments: list[str]) -> Fit:
    recipe = Recipe.from_json(results.attrs["recipe"])
    offer = recipe.study.offer
    assert offer is not None
    places = {catchment: site for site, catchment in enumerate(results["catchment"].values)}
    scores = (prefix + score for prefix in offer.score_prefixes for score in offer.scores)
    paths = map(str, results.filter_by_attrs(role="parameter"))
    return Fit(
        name,
        offer,
        (recipe.model or {})["name"],
        {s: _column(results[s], places, catchments) for s in scores if s in results},
        {path: _column(results[path], places, catchments) for path in paths},
    )


def _column(data: xr.DataArray, places: Mapping[str, int], catchments: list[str]) -> xr.Variable:
    values = data.isel(member=0, missing_dims="ignore").values
    values = np.append(values.mean(axis=1) if "fold" in data.dims else values, np.nan)
    return xr.Variable("catchment", values[[places.get(c, -1) for c in catchments]], data.attrs)
