"""Replicates that were made elsewhere."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.generators.rain.stream import SuppliedStream
from gilgai.ensemble.running.simulation import pad
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import Year, years_in
from gilgai.kernels.memory import padded


@dataclass(frozen=True)
class Supplied:
    first_day: np.datetime64
    catchments: Sequence[str]  # none if the file names none
    series: Mapping[str, Any]  # (catchment, replicate, day), read only where they are sliced

    @property
    def replicates(self) -> int:
        return int(self.series["rain"].shape[1])

    @property
    def days(self) -> int:
        return int(self.series["rain"].shape[2])

    def years(self, first_month: int) -> list[Year]:
        every = years_in(Timeline(self.first_day, DAY, self.days), first_month)
        return [year for year in every if year.is_whole]

    def place_of(self, catchment: str) -> int:
        if self.catchments and catchment not in self.catchments:
            problem = f"it has no catchment '{catchment}', only {', '.join(self.catchments[:8])}"
            raise SettingsError(f"{problem}; give them the same names", "replicates_from")
        return self.catchments.index(catchment) if self.catchments else 0

    def stream(
        self, sites: Sequence[str], replicates: Sequence[int], first_month: int
    ) -> SuppliedStream:
        years, low, high = self.years(first_month), int(min(replicates)), int(max(replicates))
        days, chosen = slice(years[0].steps.start, years[-1].steps.stop), np.array(replicates) - low
        series = [
            {
                name: pad(
                    values[self.place_of(site), low : high + 1, days][chosen].T, padded(len(chosen))
                )
                for name, values in self.series.items()
            }
            for site in sites
        ]
        return SuppliedStream(series, years[0].number, first_month)
