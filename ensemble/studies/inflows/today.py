"""When an outlook starts, and which part of each record comes before that."""

import datetime
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.generators.history import measured_rain
from gilgai.ensemble.network.inflow.days import days_in_months
from gilgai.ensemble.running.forcing import with_demand
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.surface.columns import used_columns
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import year_of

MOST_BRIDGED_DAYS = 31  # of generated weather, between the record's and the start


def day_of(days: Timeline, index: int) -> np.datetime64:
    return days.at(index).astype("datetime64[D]")


def day_after(record: Record) -> np.datetime64:
    return day_of(record.timeline, record.timeline.count)


@dataclass(frozen=True)
class OutlookSpan:
    """Without a `start`, an outlook starts on the day after the record's last row."""

    start: np.datetime64 | None
    months: int
    period: tuple[datetime.date, datetime.date] | None

    def known(self, site: Site) -> Record:
        """The days of a record that lie within the period, and before the start."""
        record = site.record.resampled(DAY)
        record = record.cut(record.steps_in(self.period, "period"))
        if self.start is None:
            return record
        if (stop := int(record.timeline.index(self.start))) < 1:
            problem = f"catchment '{record.name}' has no record before {self.start}"
            raise SettingsError(f"{problem}; give a later day, in {record.timeline}", "start")
        return record.cut(range(min(stop, record.timeline.count)))

    def with_weather(self, site: Site) -> Record:
        """Those of the `known` days that lead up to the last with all the model's weather."""
        known = self.known(site)
        return known.cut(range(min(_weather_ends(site, known).values())))

    def days(self, sites: Sequence[Site]) -> Timeline:
        """Those of the outlook for a dam with these catchments, by the first one's clock."""
        records = [self.known(site) for site in sites]
        today = min(map(day_after, records)) if self.start is None else self.start
        start = records[0].timeline.at(records[0].timeline.index(today))
        return Timeline(start, DAY, days_in_months(start, self.months))

    def check(self, sites: Sequence[Site]) -> None:
        """Refuse a start at which too little is known of a catchment's wetness."""
        today = day_of(self.days(sites), 0)
        for site in sites:
            known = self.known(site)
            self._check_period(known)
            ends = _weather_ends(site, known)
            name = min(ends, key=ends.__getitem__)
            stop = day_of(known.timeline, ends[name])
            if (lacking := int((today - stop).astype(int))) > MOST_BRIDGED_DAYS:
                cause, remedy = f"the record's {name} ends", "Bring the record up to date"
                if stop == day_after(known) < day_after(site.record.resampled(DAY)):
                    cause, remedy = "`period` ends", "Extend `period`"
                raise SettingsError(
                    f"in catchment '{known.name}', {cause} on {stop - 1}, which leaves {lacking:,} "
                    f"days with no weather before the outlook starts on {today}. At most "
                    f"{MOST_BRIDGED_DAYS} can be generated in their place. {remedy}, or give "
                    f'start = "{stop}" with the storage on that day',
                    "start",
                )

    def _check_period(self, known: Record) -> None:
        """The end of a period says when today is. One that is given by years says only the year."""
        if self.start is not None or self.period is None:
            return
        end, stop = self.period[1], day_after(known)
        lacking = int((np.datetime64(end, "D") + 1 - stop).astype(int))
        is_last_year = (end.month, end.day) == (12, 31) and year_of(stop - 1) == end.year
        if lacking > MOST_BRIDGED_DAYS and not is_last_year:
            raise SettingsError(
                f"the record of catchment '{known.name}' ends on {stop - 1}, {lacking:,} days "
                "before `period` does, so it cannot show how wet the catchment is then. Bring the "
                f'record up to date, or give start = "{stop}" with the storage on that day',
                "start",
            )


def _weather_ends(site: Site, record: Record) -> dict[str, int]:
    """For each series that drives the model, the days up to its last. Filled rain does not count.

    A series with no value at all is left for the checks that say so.
    """
    model, record = site.model, with_demand(site.model, record)
    air = used_columns(model.weather_steps, record.series) if model.weather_steps else []
    series = {name: record.get(name) for name in (*model.needs, *air) if name in record.series}
    ends = {}
    for name, values in (series | {"rain": measured_rain(record)}).items():
        known = np.flatnonzero(~np.isnan(values))
        ends[name] = int(known[-1]) + 1 if len(known) else len(values)
    return dict(sorted(ends.items(), key=lambda item: item[0] != "rain"))
