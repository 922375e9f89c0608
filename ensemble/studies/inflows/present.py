"""An outlook's inflow, which starts from the catchments' stores, their rain and their gauges."""

import dataclasses
from collections.abc import Sequence
from typing import Self

import numpy as np

from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain.recent import RecentRain
from gilgai.ensemble.generators.runoff_errors.anchor import (
    AnchoredInflow,
    Fading,
    fadings_from_json,
    fadings_to_json,
)
from gilgai.ensemble.generators.runoff_errors.present import REMEMBERED_DAYS, RecentFlow
from gilgai.ensemble.generators.runoff_errors.stream import InflowErrors, RunoffErrors
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.network.inflow.catchments import Subcatchment
from gilgai.ensemble.network.inflow.days import part_of
from gilgai.ensemble.network.inflow.recorded import CatchmentFlows
from gilgai.ensemble.network.inflow.resumed import RecordRun
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.inflows.today import OutlookSpan, day_after, day_of
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.memory import Floats

FADING_FIT = "reading_fit"


def fit_fadings(source: InflowSource, results: Results) -> None:
    """Store how long a reading bears on the flow, for each catchment with daily readings."""
    fadings = {}
    for part in source.recorded.parts:
        record = part.catchment.record
        if record.step_of("flow") <= DAY and (fading := Fading.of(part.gauge)):
            fadings[record.name] = fading
    results.write(FADING_FIT, fadings_to_json(fadings))


class Past:
    """A dam's records within a span, and one block of lanes on its way through them."""

    def __init__(self, source: InflowSource, span: OutlookSpan) -> None:
        pairs = list(zip(source.catchments, source.sites, strict=True))
        self.catchments = [dataclasses.replace(c, record=span.with_weather(s)) for c, s in pairs]
        self.observed = [  # from each record's first day, in ML/day at the dam
            CatchmentFlows(dataclasses.replace(c, record=span.known(s))).observed for c, s in pairs
        ]
        self.weather_end = min(day_after(catchment.record) for catchment in self.catchments)
        sites = {site.record.name: site for site in (source.site, *source.site.group)}
        self.histories = [
            History.of(span.with_weather(sites[history.site]), source.first_month)
            for history in source.weather.histories
        ]
        self._runs: list[RecordRun] = []

    def readings_before(self, index: int, day: np.datetime64) -> Floats:
        return self.observed[index][: self.catchments[index].days.index(day)]

    def runs_to(self, day: np.datetime64, lanes: Sequence[Subcatchment]) -> list[RecordRun]:
        """Each call must have the same `lanes`, and a later day."""
        self._runs = self._runs or [
            RecordRun(dataclasses.replace(catchment, values=each.values))
            for catchment, each in zip(self.catchments, lanes, strict=True)
        ]
        for run in self._runs:
            run.run_to(int(run.days.index(day)))
        return self._runs


@dataclasses.dataclass(frozen=True)
class Present:
    """The start of one outlook, which covers these `days` and has this random `stream`."""

    past: Past
    days: Timeline
    stream: str

    @classmethod
    def of(cls, source: InflowSource) -> Self:
        assert source.keys.outlook
        return cls(Past(source, source.keys.outlook), source.timeline, source.keys.stream)

    @property
    def generated_days(self) -> Timeline:
        """The outlook's, after any that bridge the gap from the record's weather."""
        first = min(int(self.days.index(self.past.weather_end)), 0)
        return part_of(self.days, first, self.days.count)

    @property
    def recent_rain(self) -> RecentRain:
        return RecentRain.before(day_of(self.generated_days, 0), self.past.histories)

    def from_gauges(
        self,
        errors: Sequence[InflowErrors | None],
        runs: Sequence[RecordRun],
        seeds: ReplicateSeeds,
        results: Results,
    ) -> list[InflowErrors | None]:
        """Each catchment's errors, starting from what its gauge says."""
        fadings = fadings_from_json(str(results.read(FADING_FIT)))
        found = list(errors)
        for index, (monthly, run) in enumerate(zip(errors, runs, strict=True)):
            name = self.past.catchments[index].name
            recent = self._recent_flow(index, run, len(seeds.replicates))
            if isinstance(monthly, RunoffErrors):  # those of donors have no gauge to start from
                with np.errstate(all="ignore"):  # a failed member's may be anything
                    monthly.carry_on(recent)
            if name in fadings and not np.isnan(recent.observed).all():
                found[index] = AnchoredInflow(monthly, fadings[name], recent, seeds, name)
        return found

    def _recent_flow(self, index: int, run: RecordRun, members: int) -> RecentFlow:
        stop = int(run.days.index(day_of(self.generated_days, 0)))
        first = max(stop - REMEMBERED_DAYS, 0)
        observed = self.past.readings_before(index, day_of(self.days, 0))[first:]
        sets, places = np.unique(run.places[:members], return_inverse=True)  # the baseline's
        simulated = run.inflow[first:stop].take(sets, axis=1)
        return RecentFlow(part_of(run.days, first, stop), simulated, places, observed)
