"""Catchments' weather from grids. Each grid is read once, for all the catchments that name it."""

from __future__ import annotations

import glob
from collections.abc import Mapping
from typing import TYPE_CHECKING

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.jobs.forking import pool_of_cores
from gilgai.jobs.spec.files import Files, as_settings_error, plain_name
from gilgai.jobs.spec.source_keys import GridFiles
from gilgai.storage.records.core.options import check_options

if TYPE_CHECKING:
    from gilgai.storage.records.grids.boundaries import Boundary
    from gilgai.storage.records.grids.means import Means


def read_grid(
    given: GridFiles, boundaries: Mapping[str, Boundary], files: Files, missing: object = None
) -> dict[str, Means | SettingsError]:
    """By catchment. `missing` is the catchment's own key, which a grid's replaces."""
    from gilgai.storage.records.grids.means import Grid, Means, catchment_means

    label = plain_name(given.file)
    with under("grid"), as_settings_error():
        names = files.matching(label) if glob.has_magic(label) else [label]
        if not names:
            problem = f"no file matches '{label}'; give one such as \"rain/*.nc\""
            raise SettingsError(f"{problem}, relative to the job file")
        codes = check_options(missing=missing if given.missing is None else given.missing).missing
        grid = Grid(
            label,
            {name: files.file(name) for name in names},
            given.crs,
            given.variables or (),
            given.least_cover,
            [code for code in codes if not isinstance(code, str)],
        )
        with pool_of_cores() as pool:
            found = catchment_means(grid, [*boundaries.values()], pool)
    return {
        name: each if isinstance(each, Means) else SettingsError(str(each), "grid")
        for name, each in zip(boundaries, found, strict=True)
    }
