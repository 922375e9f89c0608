"""The series that replicates may hold, and the axes that they lie along."""

from typing import Any

from gilgai.storage.errors import StorageError

MOST_VALUES = 100_000_000  # of one variable
SERIES = {"rain": "mm", "pet": "mm", "pan": "mm", "lake_evaporation": "mm", "temperature": "degC"}
AXES = {
    "catchment": ("catchment", "site", "station", "reservoir"),
    "replicate": ("replicate", "member", "realization", "realisation", "ensemble"),
    "time": ("time", "date"),
}


def axis_roles(names: Any) -> dict[str, str]:
    """The axis that each of some names stands for, the first for each."""
    lowered = {str(name).strip().lower(): name for name in names}
    found = {axis: [lowered[n] for n in words if n in lowered] for axis, words in AXES.items()}
    return {matches[0]: axis for axis, matches in found.items() if matches}


def check_size(values: int) -> None:
    if values > MOST_VALUES:
        raise StorageError(
            f"{values:,} days of rain pass the limit of {MOST_VALUES:,}. Give fewer."
        )
