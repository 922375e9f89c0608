"""The series that say which rain was not recorded step by step, and their return from a copy."""

from typing import Any

import numpy as np

from gilgai.storage.records.cleaning.axis import Axis
from gilgai.storage.records.core.conventions import Copied
from gilgai.storage.records.core.table import Flags, Floats


def shares_variable(shares: Floats, step: int) -> Any:
    about = {"units": "mm", "long_name": "even share of a total over several steps"}
    return "time", shares, about | {"step_seconds": step}


def filled_variable(filled: Flags, step: int) -> Any:
    about = {"units": "1", "long_name": "rainfall is filled, not recorded"}
    return "time", filled, about | {"step_seconds": step}


def restore_copied(
    variables: dict[str, Any], flags: dict[str, Any], copied: Copied, rows: Axis
) -> None:
    """Give a copy's variables their own steps again, and its rain the flags that it had."""
    for name, (_, _, attrs) in variables.items():
        step = copied.steps.get(name, 0)
        if attrs["step_seconds"] == rows.step < step and not step % rows.step:
            attrs["step_seconds"] = step
            for key in ("missing_count", "filled_count"):
                attrs[key] //= step // rows.step
    if "rain" not in variables or len(variables["rain"][1]) != len(rows.time):
        return
    attrs = variables["rain"][2]
    step = attrs["step_seconds"]
    if copied.shares is not None:
        flags["rain_share"] = shares_variable(rows.place(copied.shares), step)
    if copied.filled is not None:
        filled = rows.place(copied.filled.astype(np.float64)) == 1
        for key in ("missing_count", "filled_count"):
            attrs[key] += int(filled.sum()) // (step // rows.step)
        if "rain_filled" in flags:
            filled |= flags["rain_filled"][1]
        flags["rain_filled"] = filled_variable(filled, step)
