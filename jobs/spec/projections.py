"""The climate projections that a study names, read and brought to changes by month."""

import contextlib
import dataclasses
import glob
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import TYPE_CHECKING

import xarray as xr

from gilgai.ensemble.core.answer import few_of
from gilgai.ensemble.core.errors import SettingsError, idle_key, under
from gilgai.ensemble.generators.weather.model_changes import (
    Climate,
    Days,
    has_temperature,
    model_changes,
)
from gilgai.ensemble.generators.weather.projections import Projection
from gilgai.ensemble.studies.base import Study
from gilgai.ensemble.studies.scenarios.projecting import projected
from gilgai.ensemble.studies.scenarios.sources import (
    QUANTILE_MAPPING,
    ProjectionSource,
    SeriesFiles,
)
from gilgai.jobs.spec.areal.boundaries import Boundaries
from gilgai.jobs.spec.files import Files, as_settings_error, plain_name
from gilgai.jobs.spec.source_keys import BoundaryFile
from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate.factors import read_change_factors
from gilgai.storage.records.climate.periods import Named, joined_runs, within
from gilgai.storage.records.climate.series import ModelRun, Series, runs_in
from gilgai.storage.records.climate.series_files import named_by_file, read_runs
from gilgai.storage.records.core.table import Notes

if TYPE_CHECKING:
    from gilgai.storage.records.grids.boundaries import Boundary

_MOST_FILES = 20_000
Warnings = dict[str, list[str]]  # each with the files or the runs that it is about


def with_projections(study: Study, files: Files) -> tuple[Study, list[str]]:
    """The same study with its projections in hand, and any warnings about their files."""
    warnings = Warnings()

    def read(source: ProjectionSource) -> list[Projection]:
        return (_from_table if source.table else _from_series)(source, files, warnings)

    study = projected(study, read)
    lines = [f"{few_of([*dict.fromkeys(names)], 3)}: {text}" for text, names in warnings.items()]
    return study, lines


@contextlib.contextmanager
def _about(name: str, warnings: Warnings) -> Iterator[Notes]:
    """Errors and warnings in the block name a file or a run."""
    notes = Notes()
    try:
        yield notes
    except OSError as error:
        raise SettingsError(f"{name}: {error.strerror}; check its name and folder") from None
    except (StorageError, SettingsError) as error:
        raise SettingsError(f"{name}: {error}") from None
    for warning in notes.warnings:
        warnings.setdefault(warning, []).append(name)


def _from_table(source: ProjectionSource, files: Files, warnings: Warnings) -> list[Projection]:
    name = plain_name(source.table or "")
    path = files.file(name)
    with _about(name, warnings) as notes:
        rows = read_change_factors(path, source.sheet, notes)
    heavy = source.heavy_rain_per_degree
    return [
        Projection.of(row.changes, **row.label._asdict(), heavy_rain_per_degree=heavy)
        for row in rows
    ]


def _from_series(source: ProjectionSource, files: Files, warnings: Warnings) -> list[Projection]:
    area = None
    if source.boundary:
        with under("boundary"):
            area = Boundaries(files).only(BoundaryFile(**source.boundary.model_dump()))
    with under("series"):
        read = [run for entry in source.series for run in _runs_of(entry, area, files, warnings)]
        with as_settings_error():
            runs = joined_runs(read)
        _check_alike(runs)
        return [each for run in runs for each in _projections_of(run, source, warnings)]


def _file_names(entry: SeriesFiles, files: Files) -> list[str]:
    names = []
    for name in map(plain_name, entry.file):
        if not (found := files.matching(name) if glob.has_magic(name) else [name]):
            raise SettingsError(f"no file matches '{name}'; give it relative to the job file")
        names += found
    if len(names) > _MOST_FILES:
        raise SettingsError(f"{len(names):,} files pass the limit of {_MOST_FILES:,}; join them")
    return names


def _runs_of(
    entry: SeriesFiles, area: "Boundary | None", files: Files, warnings: Warnings
) -> Iterator[Named]:
    """The one place where a file becomes runs of a climate model."""
    stated, held = entry.model_dump(include={"model", "pathway"}, exclude_none=True), set[str]()
    for name in _file_names(entry, files):
        path = files.file(name)
        means = _mean_of(name, path, area, warnings) if area else []
        with _about(name, warnings) as notes:
            if means:
                runs = [run for data in means for run in runs_in(data, entry.units, notes)]
                runs = named_by_file(runs, name)
            else:
                runs = read_runs(path, name, entry.units, notes)
        for run in runs:
            held.update(run.names)
            yield name, dataclasses.replace(run, **stated)
    if absent := sorted(entry.units.keys() - held):
        raise idle_key(f"units.{absent[0]}", f"its files have only {', '.join(sorted(held))}")


def _mean_of(name: str, path: Path, area: "Boundary", warnings: Warnings) -> list[xr.Dataset]:
    """Each file is a grid of its own, since models differ in their cells and calendars."""
    from gilgai.storage.records.grids.means import Grid, catchment_means

    with as_settings_error(), ThreadPoolExecutor(1) as executor:
        (means,) = catchment_means(Grid(name, {name: path}), [area], executor)
        if isinstance(means, StorageError):
            raise means
    for warning in means.warnings:
        warnings.setdefault(warning.removeprefix(f"{name}: "), []).append(name)
    return means.series


def _name(run: ModelRun) -> str:
    return f"{run.model} {run.pathway}".strip()


def _check_alike(runs: Sequence[ModelRun]) -> None:
    """A model that lacked the warming would seem wetter than the rest."""
    warmed = [run for run in runs if has_temperature(run.series)]
    drying = [run for run in runs if "evaporation" in run.series]
    for run in runs:
        lacks = ""
        if "rain" not in run.series:
            lacks = "pr"
        elif not has_temperature(run.series) and (warmed or run.series.keys() & {"tmin", "tmax"}):
            lacks = "tas, nor both tasmin and tasmax"
        elif drying and not warmed and "evaporation" not in run.series:
            lacks = f"evspsblpot, as {_name(drying[0])} does"
        if lacks:
            raise SettingsError(
                f"{_name(run)} has no {lacks}; add those files, with the same `model`, or leave "
                "this one out"
            )


def _projections_of(
    run: ModelRun, source: ProjectionSource, warnings: Warnings
) -> list[Projection]:
    assert source.baseline
    maps_quantiles, found = source.method == QUANTILE_MAPPING, []
    with _about(_name(run), warnings) as notes:
        before = within(run.series, source.baseline, "baseline", notes)
        if has_temperature(before) and "evaporation" not in before:
            notes.warn("with no evspsblpot, evaporation changes as Hargreaves's formula does")
        for years in source.horizons:
            after = within(run.series, years, "horizon", notes)
            if maps_quantiles and (before["rain"].is_monthly or after["rain"].is_monthly):
                raise SettingsError('its rain is by the month; use method = "change_factors"')
            found.append(
                Projection.of(
                    model_changes(_climate(before), _climate(after), maps_quantiles),
                    model=run.model,
                    pathway=run.pathway,
                    horizon=f"{years[0]}-{years[1]}",
                    baseline=source.baseline,
                    heavy_rain_per_degree=source.heavy_rain_per_degree,
                )
            )
    return found


def _climate(series: Mapping[str, Series]) -> Climate:
    return {name: Days(each.values, each.months % 12) for name, each in series.items()}
