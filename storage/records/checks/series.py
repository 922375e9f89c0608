"""A variable as the checks see it, and what they find."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np

from gilgai.storage.records.core.table import Floats, Integers
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import duration
from gilgai.storage.records.parsing.stamps import DAY

if TYPE_CHECKING:
    import xarray as xr

YEAR = 365.25 * DAY


@dataclass(frozen=True)
class Series:
    """A variable at its own step."""

    name: str
    values: Floats
    times: np.ndarray
    step: int
    is_unit_stated: bool = True

    @classmethod
    def of(cls, record: xr.Dataset, name: str, is_unit_stated: bool = True) -> Series:
        fine, data = record.attrs["step_seconds"], record.variables[name]
        parts = data.attrs.get("step_seconds", fine) // fine
        values = data.values[::parts] * (parts if VARIABLES[name].adds_up else 1)
        times = record.variables["time"].values[::parts]
        return cls(name, values, times, fine * parts, is_unit_stated)

    @cached_property
    def known(self) -> Floats:
        return self.values[~np.isnan(self.values)]

    @property
    def days(self) -> float:
        """The time that has readings."""
        return len(self.known) * self.step / DAY

    @property
    def is_whole_year(self) -> bool:
        return self.days * DAY > 0.95 * YEAR

    @property
    def annual(self) -> float:
        """Of a variable that adds up, the mean total of a year."""
        return float(self.known.mean()) * YEAR / self.step

    def daily_totals(self) -> Floats:
        if self.step >= DAY:
            return self.known * DAY / self.step
        firsts = np.arange(0, len(self.values), DAY // self.step)
        return np.add.reduceat(np.nan_to_num(self.values), firsts)

    def when(self, index: int | np.integer) -> str:
        return str(self.times[index].astype("M8[D]" if self.step >= DAY else "M8[m]")).replace(
            "T", " "
        )

    def longest(self, firsts: Integers, lengths: Integers) -> str:
        run = np.argmax(lengths)
        return f"{duration(int(lengths[run]) * self.step)} from {self.when(firsts[run])}"


@dataclass(frozen=True)
class Fault:
    """Something that cannot be true."""

    problem: str  # a clause that starts with the variable's name
    remedy: str = ""  # a sentence; with none, another unit is looked for
    stray: float | None = None  # the value at fault, if the rest are sound
