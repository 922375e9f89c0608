"""The annual maxima of a gauge.

Great floods often break a gauge, so leaving out the years with a gap would leave those out. Where
there is a model, the gaps are filled, and a year is used unless too little of it is known.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.network.inflow.recorded import MOST_FILLED_SHARE
from gilgai.ensemble.studies.floods.maxima import Maxima
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.timeseries.record import Timeline
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import years_in
from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class GaugedMaxima:
    flows: Floats  # m3/s, as (years, durations); NaN for a duration that the gauge cannot resolve
    filled_peaks: int  # the years whose greatest flow was filled


def years_with_readings(source: InflowSource) -> int:
    """No more than these can have a maximum. It runs no model."""
    days = source.recorded_days
    if not days.count:
        return 0
    is_known = ~np.isnan(source.recorded.observed(days))
    years = years_in(days, source.first_month)
    return sum(bool(y.is_whole and is_known[y.steps.start : y.steps.stop].any()) for y in years)


def gauged_maxima(source: InflowSource, durations: Sequence[int]) -> GaugedMaxima:
    """`durations` are in seconds."""
    if not years_with_readings(source):
        return GaugedMaxima(np.zeros((0, len(durations))), 0)
    step, days, recorded = source.gauge_step, source.recorded_days, source.recorded
    per_day = DAY // step
    timeline = Timeline(days.start, step, days.count * per_day)
    observed = np.sum([catchment.observed(timeline) for catchment in source.catchments], axis=0)
    flow, span = observed.copy(), recorded.gauged_days
    if span.count:
        series = recorded.gauged_series(Timeline(span.start, step, span.count * per_day))
        flow[days.index(span.start) * per_day :][: span.count * per_day] = series["inflow"]

    is_resolved = [seconds % step == 0 for seconds in durations]
    maxima = Maxima(np.where(is_resolved, durations, step).tolist(), step, 1)
    found, filled_peaks = [], 0
    for year in years_in(timeline, source.first_month):
        steps = slice(year.steps.start, year.steps.stop)
        flows, is_gap = maxima.flows(np.nan_to_num(flow[steps, None]))[0], np.isnan(observed[steps])
        if not year.is_whole or np.isnan(flow[steps]).any():
            continue
        is_peak_filled = bool(is_gap[flow[steps].argmax()])
        if is_gap.mean() <= MOST_FILLED_SHARE or not is_peak_filled:
            found.append(np.where(is_resolved, flows, np.nan))
            filled_peaks += is_peak_filled
    return GaugedMaxima(np.reshape(found, (-1, len(durations))), filled_peaks)
