"""What a kind of study is given to report on, and what it gives back."""

import functools
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self, TypeAlias

import xarray as xr
from matplotlib.figure import Figure

from gilgai.ensemble.timeseries.record import Record
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.spec.records import to_record


@dataclass(frozen=True)
class SiteResults:
    """One catchment or reservoir of a finished study. Its data are read lazily."""

    name: str
    results: xr.Dataset  # without the site's dimension
    record: xr.Dataset
    recipe: Recipe

    @classmethod
    def at(cls, index: int, results: xr.Dataset, record: xr.Dataset, recipe: Recipe) -> Self:
        """`results` are those of the whole study."""
        dim = recipe.study.keys.site_dim
        of_site = results.isel({dim: index})
        if "status" in of_site:  # most panels read it
            of_site["status"].load()
        return cls(str(results[dim].values[index]), of_site, record, recipe)

    def showing(self, results: xr.Dataset) -> Self:
        return replace(self, results=results)

    @property
    def keys(self) -> Any:
        """The study's table in the job. Only its kind's own panels may know what it holds."""
        return self.recipe.study.keys

    @property
    def members(self) -> int:
        return self.results.sizes["member"]

    @property
    def baseline(self) -> xr.Dataset:
        """The results of the first scenario, if there are several."""
        return self.results.isel(scenario=0, missing_dims="ignore")

    @functools.cached_property
    def parsed_record(self) -> Record:
        return to_record(self.record.attrs, self.record.variables)

    @property
    def model_name(self) -> str:
        return (self.recipe.model or {}).get("name", "")


@dataclass(frozen=True)
class Plot:
    key: str  # its name in `figures`, which must not change
    figure: Figure
    description: str  # for a reader who cannot see it
    caption: str


@dataclass(frozen=True)
class Table:
    title: str
    header: Sequence[str]
    rows: Sequence[Sequence[str]]
    caption: str = ""
    alarms: Sequence[int] = ()  # rows to draw the eye to


# Gives nothing if the study lacks the variables that it shows.
Panels: TypeAlias = Callable[[SiteResults], Iterable[Plot | Table]]


@dataclass(frozen=True)
class Report:
    """How a kind of study is reported, beyond its answer table."""

    summary: Callable[[SiteResults], str]  # in plain words, a paragraph to a line
    panels: Sequence[Panels] = ()
    overall: Sequence[Callable[[xr.Dataset], Iterable[Plot | Table]]] = ()  # of all its sites
    # The sites of all the job's studies of this kind, side by side.
    comparison: Callable[[Sequence[SiteResults]], Table | None] | None = None

    def of_site(self, site: SiteResults) -> Iterator[Plot | Table]:
        return (panel for panels in self.panels for panel in panels(site))

    def of_all(self, results: xr.Dataset) -> Iterator[Plot | Table]:
        return (panel for panels in self.overall for panel in panels(results))


def counted(count: int, noun: str) -> str:
    return f"1 {noun}" if count == 1 else f"{count:,} {noun}s"


def capitalised(text: str) -> str:
    return text[:1].upper() + text[1:]


def rounded(value: Any) -> str:
    """Three figures, which is as many as a sentence should claim."""
    number = float(f"{float(value):.3g}")
    return f"{number:,.0f}" if 100 <= abs(number) < 1e13 else f"{number:g}"
