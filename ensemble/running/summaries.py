"""One number from a whole run, needing no observations.

A name is a reduction and then an output, as in `mean_annual_maximum_runoff`.
"""

import functools
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.lanes import pad, total
from gilgai.ensemble.core.layout import Variable
from gilgai.ensemble.core.terms import Output
from gilgai.ensemble.running.simulation import Tile
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.years import years_in
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.periods import reduce_periods

REDUCTIONS = ("mean_annual_", "mean_annual_maximum_", "mean_", "maximum_", "total_")
_OF_FLUXES = ("mean_annual_", "total_")


def offered_summaries(outputs: Mapping[str, Output]) -> dict[str, tuple[str, str]]:
    """Each name's reduction and output. A state has no total, and a profile no summary."""
    return {
        reduction + name: (reduction, name)
        for reduction in REDUCTIONS
        for name, about in outputs.items()
        if not about.axis and (about.is_flux or reduction not in _OF_FLUXES)
    }


@dataclass(frozen=True)
class Summary:
    reduction: str
    output: str
    about: Output
    timeline: Timeline
    warm_up: int  # steps

    @property
    def name(self) -> str:
        return self.reduction + self.output

    @functools.cached_property
    def periods(self) -> list[range]:
        """The steps of each period; the summary is the mean over these."""
        if "annual" not in self.reduction:
            return [range(self.warm_up, self.timeline.count)]
        years = years_in(self.timeline)
        return [y.steps for y in years if y.is_whole and y.steps.start >= self.warm_up]

    def check(self) -> None:
        if not self.periods:
            instead = "maximum_" if "maximum" in self.reduction else "total_"
            raise SettingsError(
                f"{self.timeline} has no whole calendar year after the warm-up; use a longer "
                f"period, or {instead}{self.output}"
            )

    def variable(self, dims: tuple[str, ...]) -> Variable:
        units, long_name = self.about.units, self.reduction.replace("_", " ") + self.about.long_name
        if self.reduction == "mean_annual_":
            units += "/year"
        if self.about.is_flux and self.reduction not in _OF_FLUXES:
            long_name += " in one step"
        return Variable(dims, units, long_name)


class Summariser:
    """One block of members. Sums run in the order of time, so tiles change no bit of them."""

    def __init__(self, summary: Summary, width: int) -> None:
        self._summary, self._is_maximum = summary, "maximum" in summary.reduction
        self._row = np.zeros(summary.timeline.count, np.int64)  # row 0 gathers what is left out
        for row, steps in enumerate(summary.periods, start=1):
            self._row[steps.start : steps.stop] = row
        self._reduced = lane_zeros(1 + len(summary.periods), width)
        self._reduced[...] = -np.inf if self._is_maximum else 0

    def add(self, first: int, tile: Tile) -> None:
        values = pad(tile[self._summary.output], self._reduced.shape[1])
        rows = self._row[first : first + len(values)]
        reduce_periods(values, rows, self._is_maximum, self._reduced)

    def carried(self) -> dict[str, Floats]:
        return {"summary": self._reduced}

    def result(self) -> dict[str, Floats]:
        summary = self._summary
        count = len(summary.periods[0] if summary.reduction == "mean_" else summary.periods)
        with np.errstate(all="ignore"):
            return {summary.name: total(self._reduced[1:]) / count}
