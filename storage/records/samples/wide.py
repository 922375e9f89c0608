"""Read a table of one daily variable that has a column for each catchment."""

import io
from collections.abc import Collection
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.limits import check_cells
from gilgai.storage.records.formats.opening import read_bytes

_DATE = ["year", "month", "day"]
_GAP = -99.99


def read_wide(path: Path, variable: str, ids: Collection[str]) -> dict[str, xr.Dataset]:
    """The series, in mm a day, of each of those catchments that has any value."""
    content = read_bytes(path)
    check_cells(content.count(b","))
    wanted = {*_DATE, *ids}
    try:
        table = pd.read_csv(io.BytesIO(content), usecols=wanted.__contains__, dtype=float)
        days = pd.to_datetime(table[_DATE]).to_numpy().astype("datetime64[s]")
    except (ValueError, KeyError) as error:
        raise StorageError(
            f"it is not a table of year, month, day and a column of numbers for each catchment "
            f"({str(error)[:200]}). Use the file as it was published."
        ) from None
    found = {}
    for name in table.columns.drop(_DATE):
        values = table[name].to_numpy()
        if len(known := np.flatnonzero(~np.isnan(values) & (values != _GAP))):
            span = slice(known[0], known[-1] + 1)
            series = {variable: ("time", values[span], {"units": "mm/day"})}
            found[name] = xr.Dataset(series, {"time": days[span]})
    return found
