"""The annual maxima of a gauge.

Great floods often break a gauge, so leaving out the years with a gap would leave those out. Where
there is a model, the gaps are filled, and a year is used unless too little of it is known.
"""

from collections.abc import Sequence

import numpy as np

from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.network.inflow.days import in_steps
from gilgai.ensemble.network.inflow.recorded import MOST_FILLED_SHARE
from gilgai.ensemble.studies.floods.at_site import DISTRIBUTIONS, fitted_curve, floods_among
from gilgai.ensemble.studies.floods.maxima import Maxima
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.ensemble.timeseries.years import years_in
from gilgai.kernels.memory import Floats


def years_with_readings(source: InflowSource) -> int:
    """No more than these can have a maximum. It runs no model."""
    days = source.recorded_days
    if not days.count:
        return 0
    is_known = ~np.isnan(source.recorded.observed(days))
    years = years_in(days, source.first_month)
    return sum(bool(y.is_whole and is_known[y.steps.start : y.steps.stop].any()) for y in years)


def write_gauged_floods(source: InflowSource, durations: Sequence[int], results: Results) -> None:
    """Store the ranked maxima, and the distributions fitted to them. `durations` are in seconds."""
    flows, filled_peaks = _gauged_maxima(source, durations)
    ranked = np.full((len(durations), len(results.read("rank"))), np.nan)
    ranked[:, : len(flows)] = -np.sort(-flows.T)
    periods, distributions = results.read("return_period"), DISTRIBUTIONS.values()
    fits = [fitted_curve(maxima, each, periods) for maxima in ranked for each in distributions]
    results.write("filled_peak_years", filled_peaks)
    results.write("gauged_maximum", ranked)
    results.write("gauged_frequency", np.array([curve for curve, _ in fits]))
    results.write("gauged_frequency_band", np.array([band for _, band in fits]))
    results.write("gauged_flood_years", np.array([len(floods_among(maxima)) for maxima in ranked]))


def _gauged_maxima(source: InflowSource, durations: Sequence[int]) -> tuple[Floats, int]:
    """In m3/s as (years, durations), and the number of years whose greatest flow was filled.

    They are NaN for a duration that the gauge cannot resolve.
    """
    if not years_with_readings(source):
        return np.zeros((0, len(durations))), 0
    step, days, recorded = source.gauge_step, source.recorded_days, source.recorded
    per_day, timeline = DAY // step, in_steps(days, step)
    observed = np.sum([catchment.observed(timeline) for catchment in source.catchments], axis=0)
    flow, span = observed.copy(), recorded.gauged_days
    if span.count:
        series = recorded.gauged_series(in_steps(span, step))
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
    return np.reshape(found, (-1, len(durations))), filled_peaks
