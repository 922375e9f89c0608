"""A dam's inflow on record: from its gauges, and from the recorded weather through its model."""

import contextlib
import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.generators.runoff_errors.fitting import GaugeErrors
from gilgai.ensemble.generators.runoff_errors.gauge import Gauge
from gilgai.ensemble.network.inflow.catchments import Subcatchment
from gilgai.ensemble.network.inflow.days import on_days, part_of, shared_days
from gilgai.ensemble.network.inflow.runs import ModelledInflow
from gilgai.ensemble.network.inflow.weather import RecordedWeather
from gilgai.ensemble.running.forcing import with_demand
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.contract import STATUS
from gilgai.kernels.memory import Floats

MOST_FILLED_SHARE = 0.5  # of a gauge's days; with more, it is the model's record


class CatchmentFlows:
    """One catchment, in ML/day. It has the sets of parameters that stand for all."""

    def __init__(self, catchment: Subcatchment, spins_up: bool = True) -> None:
        self.catchment, self._warm_up_days = catchment, None if spins_up else 0

    @functools.cached_property
    def observed(self) -> Floats:
        """On all the record's days. NaN throughout if it has no flow that can be used."""
        days = self.catchment.days
        with contextlib.suppress(SettingsError):
            return self.catchment.observed(days)
        return np.full(days.count, np.nan)

    @functools.cached_property
    def gauged_days(self) -> Timeline:
        """From the first reading to the last."""
        known = np.flatnonzero(~np.isnan(self.observed))
        first, stop = (known[0], known[-1] + 1) if len(known) else (0, 0)
        return part_of(self.catchment.days, first, stop)

    @functools.cached_property
    def days(self) -> Timeline:
        """The run of days with no gap in the weather that has the most readings, or the longest."""
        record, model = self.catchment.record, self.catchment.chosen_model
        if model is None:
            return record.timeline
        is_whole = np.ones(record.timeline.count, bool)
        try:
            for name in {"rain", "pet"} & {*model.needs}:
                is_whole &= ~np.isnan(with_demand(model, record).get(name))
        except SettingsError:  # such as evaporation that only the supplied replicates have
            is_whole[:] = False
        edges = np.flatnonzero(np.diff(is_whole, prepend=False, append=False)).reshape(-1, 2)
        readings = np.r_[0, np.cumsum(~np.isnan(self.observed))]
        first, stop = max(
            edges,
            key=lambda run: (readings[run[1]] - readings[run[0]], run[1] - run[0]),
            default=(0, 0),
        )
        return part_of(record.timeline, first, stop)

    def runoff(self, values: Values) -> Floats:
        """On `days`, as (days, sets). NaN for a set that fails."""
        catchment, sets = (
            dataclasses.replace(self.catchment, values=values),
            len(next(iter(values.values()))),
        )
        if not self.days.count:
            return np.zeros((0, sets))
        weather = RecordedWeather([catchment], self.days, self._warm_up_days, None, None)
        run = ModelledInflow([catchment], weather, self.days, 1)
        with np.errstate(all="ignore"):  # a failed set's may be anything
            flows = np.concatenate([tile["inflow"][:, :sets] for _, tile in run])
        return np.where(run.finish()["status"] == STATUS.done, flows, np.nan)

    @functools.cached_property
    def gauge(self) -> Gauge:
        """Beside the mean runoff of the sets, which is NaN if there is none."""
        simulated = np.full(self.days.count, np.nan)
        if self.catchment.chosen_model:
            flows = self.runoff(self.catchment.values)
            if (is_done := ~np.isnan(flows).any(axis=0)).any():
                simulated = flows[:, is_done].mean(axis=1)
        observed = on_days(self.observed, self.catchment.days, self.days)
        return Gauge(self.catchment.name, self.days, observed, simulated)

    @functools.cached_property
    def errors(self) -> GaugeErrors | None:
        return GaugeErrors(self.gauge) if self.gauge.shows_errors else None

    @functools.cached_property
    def filled(self) -> Floats:
        """The gauge's flow on `days`, with the model's in the gaps if there is a model."""
        return self.errors.filled if self.errors else self.gauge.filled(self.gauge.simulated)


class RecordedFlows:
    """The sum of a dam's catchments, in ML/day."""

    def __init__(self, catchments: Sequence[Subcatchment], spins_up: bool = True) -> None:
        self.parts = [CatchmentFlows(catchment, spins_up) for catchment in catchments]

    @functools.cached_property
    def days(self) -> Timeline:
        """Those on which the model can run in all the catchments."""
        return shared_days([part.days for part in self.parts])

    @functools.cached_property
    def gauged_days(self) -> Timeline:
        """Those of `days` from the first reading to the last, at all the gauges that have any."""
        spans = [part.gauged_days for part in self.parts if part.gauged_days.count]
        return shared_days([self.days, *spans]) if spans else part_of(self.days, 0, 0)

    def observed(self, days: Timeline) -> Floats:
        return self._sum([(part.observed, part.catchment.days) for part in self.parts], days)

    def simulated(self, days: Timeline) -> Floats:
        return self._sum([(part.gauge.simulated, part.days) for part in self.parts], days)

    def filled(self, days: Timeline) -> Floats:
        return self._sum([(part.filled, part.days) for part in self.parts], days)

    @staticmethod
    def _sum(series: Sequence[tuple[Floats, Timeline]], days: Timeline) -> Floats:
        return functools.reduce(np.add, (on_days(*each, days) for each in series))

    @functools.cached_property
    def filled_share(self) -> float:
        """Of the `gauged_days`; NaN if there are none."""
        days = self.gauged_days
        return float(np.isnan(self.observed(days)).mean()) if days.count else np.nan

    @property
    def is_gauged(self) -> bool:
        return self.filled_share <= MOST_FILLED_SHARE

    def gauged_series(self, timeline: Timeline) -> dict[str, Floats]:
        """The `inflow` in ML for each step, and whether it was `filled`, as 1 or 0."""
        per_day, inflows, gaps = DAY // timeline.step, [], []
        days = Timeline(timeline.start, DAY, timeline.count // per_day)
        for part in self.parts:
            inflow = part.catchment.observed(timeline)
            is_gap = np.isnan(inflow) & (part.catchment.chosen_model is not None)
            if is_gap.any():
                daily = on_days(part.filled, part.days, days)
                inflow = np.where(is_gap, np.repeat(daily / per_day, per_day), inflow)
            inflows.append(inflow)
            gaps.append(is_gap)
        return {"inflow": functools.reduce(np.add, inflows), "filled": 1.0 * np.any(gaps, axis=0)}
