"""Every study of a job in brief, with a row for each catchment and each dam that several feed."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import xarray as xr

from gilgai.ensemble.studies.summaries import band_axes
from gilgai.jobs.results.answers import OpenedStudy
from gilgai.jobs.results.study_tables import summary_variables
from gilgai.jobs.results.summary import FitSummary, is_scored
from gilgai.storage.exports.shaping import wide
from gilgai.storage.store.store import Store

_ROW = "catchment"


@dataclass(frozen=True)
class _Part:
    """One study's figures, in memory. Its variables and other axes are named STUDY.NAME."""

    rows: Sequence[str]
    figures: xr.Dataset


class JobSummary:
    """It keeps only the figures of each study that is added."""

    def __init__(self, store: Store) -> None:
        self._store = store
        self._fits: list[tuple[str, xr.Dataset]] = []
        self._parts: list[_Part] = []

    def add(self, study: OpenedStudy) -> None:
        if study.finished is None:
            return
        if is_scored(study.results.attrs):
            self._fits.append((study.name, study.finished))
        self._parts.append(_part(study, study.finished))

    def of_fits(self) -> xr.Dataset:
        """Only the scores and parameters of the fitted models."""
        return FitSummary(self._store, self._fits).table()

    def with_axes(self) -> xr.Dataset:
        fits = self.of_fits()
        catchments = fits[_ROW].values.tolist()
        rows = list(dict.fromkeys([*catchments, *(r for part in self._parts for r in part.rows)]))
        columns = _on_rows(fits, catchments, rows)
        axes = {_ROW: xr.Variable(_ROW, np.array(rows, dtype=object))}
        for part in self._parts:
            for name, column in _on_rows(part.figures, part.rows, rows).items():
                columns.setdefault(name, column)
            axes |= {str(dim): part.figures[dim].variable for dim in part.figures.coords}
        return xr.Dataset(columns, axes)

    def table(self) -> xr.Dataset:
        """With a column for each case and quantile."""
        summary = self.with_axes()
        bands = band_axes(summary)
        return wide(summary, bands, [dim for dim in summary.dims if dim not in (_ROW, *bands)])


def _part(study: OpenedStudy, results: xr.Dataset) -> _Part:
    site_dim, joined = study.recipe.study.keys.site_dim, study.recipe.study.joined_catchments
    labels = results[site_dim].values.tolist()
    # A site is a catchment, even if its reservoir has a name, unless several catchments feed it.
    catchments = dict(zip(study.results[site_dim].values.tolist(), study.recipe.sites, strict=True))
    rows = labels if joined else [catchments[label] for label in labels]
    columns = {}
    if joined:
        columns["inflow_from"] = _text([", ".join(joined)], site_dim, "catchments that feed it")
    if rows != labels:
        columns["reservoir_name"] = _text(labels, site_dim, "name of the reservoir")
    for name in summary_variables(study):
        variable = results[name].variable.isel(member=0, missing_dims="ignore").compute()
        columns[name] = variable.set_dims({site_dim: len(rows), **variable.sizes})
    figures = xr.Dataset(columns)
    axes = {dim: results[dim].variable for dim in figures.dims if dim != site_dim}
    names = {name: f"{study.name}.{name}" for name in [*columns, *axes]}
    if site_dim in figures.dims:
        names[site_dim] = _ROW
    return _Part(rows, figures.assign_coords(axes).rename(names))


def _text(cells: Sequence[str], dim: str, long_name: str) -> xr.Variable:
    return xr.Variable(dim, np.array(cells, dtype=object), {"long_name": long_name})


def _on_rows(table: xr.Dataset, held: Sequence[str], rows: Sequence[str]) -> dict[str, xr.Variable]:
    """Its variables, which are blank in the rows that it lacks."""
    places = {name: place for place, name in enumerate(rows)}
    index, columns = [places[name] for name in held], {}
    for name in table.data_vars:
        variable = table.variables[name]
        shape = (len(rows), *variable.shape[1:])
        is_text = variable.dtype.kind in "OUT"
        values = np.full(shape, "", object) if is_text else np.full(shape, np.nan)
        values[index] = variable.values
        columns[str(name)] = xr.Variable(variable.dims, values, variable.attrs)
    return columns
