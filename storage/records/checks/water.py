"""Rain, evaporation and flow that no climate has."""

import numpy as np

from gilgai.storage.records.checks.series import YEAR, Fault, Series
from gilgai.storage.records.core.wording import counted, duration
from gilgai.storage.records.parsing.stamps import DAY

_WETTEST_MM = 14_000  # a year, in the long run; the wettest single years reach twice that
# The most in a long-run year, in a day of the worst season, and in any one day, in mm. A pan's
# reading may be of several days.
_EVAPORATION = {
    "pet": (4000, 20, 100),
    "lake_evaporation": (4000, 20, 100),
    "pan": (6500, 30, 500),
}
_SEASON_DAYS = 90
_LEAST_VALUES = 10  # distinct ones, for a series to be taken as weather and not an experiment
_MOST_RUNOFF = 10  # times the rain; glaciers and springs may give two or three
_STRAY_SHARE = 0.02
_GAP_CODES = (99.9, 99.99, 888, 888.8, 999, 999.9, 999.99)  # which a day's rain could be


def _greatest_rain(seconds: float) -> float:
    """In mm: a quarter more than the envelope of the world's records, 422 hours^0.475."""
    years = seconds / YEAR
    if years > 1:
        return _WETTEST_MM * (years + 1)
    hours = max(seconds / 3600, 1)  # a logger may put an hour's rain in one of its steps
    return float(1.25 * 422 * hours**0.475)


def rain_fault(rain: Series) -> Fault | None:
    if fault := _too_much_at_once(rain, _greatest_rain(rain.step)):
        return fault
    fault = _code_for_gaps(rain) or _too_much_in_all(rain) or _rain_in_wrong_unit(rain)
    # Steady or stepped rain is an experiment's, and need not be any climate's.
    return fault if fault and len(np.unique(rain.known)) > 3 else None


def flow_fault(flow: Series, rain: Series | None) -> Fault | None:
    fault = _too_much_at_once(flow, _greatest_rain(flow.step)) or _too_much_in_all(flow)
    if fault or rain is None or not (flow.is_whole_year and rain.is_whole_year):
        return fault
    if flow.annual > _MOST_RUNOFF * rain.annual > 0 and flow.annual > 100:
        return Fault(
            f"flow averages {flow.annual:,.0f} mm a year, which is {flow.annual / rain.annual:,.0f}"
            " times the rain"
        )
    return None


def evaporation_fault(series: Series) -> Fault | None:
    yearly, seasonal, daily = _EVAPORATION[series.name]
    if series.days >= 1:
        most = np.interp(series.days, [_SEASON_DAYS, 365], [seasonal * 365, yearly])
        fault = _too_much_at_once(series, daily * max(series.step / DAY, 1))
        if fault and fault.stray is not None:
            return fault
        if series.annual > most and len(series.known) > 2:
            return Fault(f"{_average(series)}, which no climate has")
    if series.is_whole_year:
        least = 10 if series.is_unit_stated else 100  # in inches, most climates have under 100
    else:
        least = 0 if series.is_unit_stated else 7
    if series.annual < least and series.days >= 5 and _is_weather(series):
        return Fault(f"{_average(series)}, which is too little for any climate")
    return None


def _average(series: Series) -> str:
    if series.is_whole_year:
        annual = f"{series.annual:,.0f}" if series.annual >= 10 else f"{series.annual:.2g}"
        return f"{series.name} averages {annual} mm a year"
    return f"{series.name} averages {series.annual * DAY / YEAR:,.3g} mm a day"


def _is_weather(series: Series) -> bool:
    return len(np.unique(series.known)) >= min(_LEAST_VALUES, max(len(series.known) // 2, 4))


def _too_much_at_once(series: Series, most: float) -> Fault | None:
    if series.known.max() <= most:
        return None
    high = series.values > most
    first = int(np.argmax(high))
    value = float(series.values[first])
    rest = series.known[series.known <= most]
    is_rare = high.sum() <= max(1, _STRAY_SHARE * len(series.known))
    is_code = np.ptp(series.values[high]) == 0 and (not len(rest) or rest.max() < value / 2)
    is_stray = len(rest) and (is_code or (is_rare and rest.max() < 0.7 * most))
    problem = (
        f"{series.name} is {value:,.6g} mm at {series.when(first)}, more than any place has had "
        f"in {duration(series.step)}"
    )
    if high.sum() > 1:
        problem += f" (as in {counted(int(high.sum()) - 1, 'other step')})"
    return Fault(problem, stray=value if is_stray else None)


def _code_for_gaps(rain: Series) -> Fault | None:
    """A value such as 999.9 that stands alone, or that recurs as none near it does."""
    high = rain.known[rain.known > 0.4 * min(_GAP_CODES)]
    for code in _GAP_CODES:
        count = int((np.abs(high - code) < 1e-4).sum())
        near = int((np.abs(high - code) < 0.1 * code).sum()) - count
        is_alone = code > 500 and (high > code / 2).sum() == count > 0
        if is_alone or count > 2 + near:
            when = rain.when(np.argmax(np.abs(rain.values - code) < 1e-4))
            problem = f"rain is {code:g} mm in {counted(count, 'step')} (first {when})"
            return Fault(f"{problem}, which looks like a code", stray=code)
    return None


def _is_monsoon(rain: Series) -> bool:
    """Whether five months of the year bring four fifths of it."""
    months = rain.times.astype("M8[M]").astype(int) % 12
    totals = np.bincount(months, np.nan_to_num(rain.values))
    return bool(np.sort(totals)[-5:].sum() > 0.8 * totals.sum())


def _too_much_in_all(series: Series) -> Fault | None:
    if series.known.sum() > _greatest_rain(series.days * DAY):
        return Fault(f"{_average(series)}, which no climate has")
    return None


def _rain_in_wrong_unit(rain: Series) -> Fault | None:
    """Its total may be some place's, but not with wet days such as these."""
    days = rain.daily_totals()
    wet = days[days > 0]
    if len(wet) < 4:
        return None
    mean, greatest = wet.mean(), wet.max()
    is_long = rain.days > 300
    # Even the wettest gauges have about 70 mm on a wet day. Tenths are whole numbers.
    if is_long and len(wet) >= 30 and rain.annual > 2500 and mean > 35:
        is_whole = (rain.known[rain.known > 0] % 1 == 0).mean() > 0.9
        is_believed = rain.is_unit_stated and _is_monsoon(rain)
        if mean > 90 or (is_whole and _is_weather(rain) and not is_believed):
            return Fault(f"{_average(rain)}, and {mean:,.0f} mm on a wet day, which no climate has")
    # A desert has few wet days, unless they are a weather model's drizzle, whose unit is stated.
    if is_long:
        in_metres = greatest < 0.5 and mean < 0.05 and len(wet) >= 20
        in_inches = mean < 0.8 and rain.annual < 120 and len(wet) > 0.1 * rain.days
        in_inches &= greatest < 6 + rain.days / 365  # a dry year in mm still has a wetter day
    else:
        in_metres, in_inches = greatest < 0.2 and mean < 0.04 and not rain.is_unit_stated, False
    if in_metres or (in_inches and not rain.is_unit_stated):
        return Fault(
            f"rain falls on {counted(len(wet), 'day')} but never passes {greatest:.2g} mm in one, "
            "which is too little for any climate"
        )
    return None
