"""Gates that come from the record's sampling error."""

import numpy as np
import pytest
from scipy import stats

from gilgai.ensemble.generators.checks.gates import Allowance, judge
from gilgai.ensemble.generators.checks.rain import (
    RAIN_STATISTICS,
    RainStatistics,
    record_statistics,
)
from gilgai.ensemble.generators.checks.sampling_errors import sampling_errors
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.timeseries.years import month_of, whole_years, year_of

YEARS, START = 40, np.datetime64("2001-01-01")
DAYS = whole_years(YEARS).times
MINIMA = [name for name in RAIN_STATISTICS if name.endswith("year_minimum")]


def monsoon(count, yearly_spread=0.25):
    """As (days, count). Winters are all but dry, and each year has its own rate of showers."""
    random = np.random.default_rng(2)
    rates = np.exp(yearly_spread * random.standard_normal((YEARS, count)))[year_of(DAYS) - 2001]
    rates *= 0.02 * np.exp(2.6 * np.cos(np.pi * month_of(DAYS) / 6))[:, None]
    return (random.random(rates.shape) < rates) * (0.1 + random.gamma(0.7, 20, rates.shape))


def statistics_of(years, count):
    gathered = RainStatistics(count)
    for year, rain in years:
        gathered.add(year, rain)
    return gathered.result()


def generated(history, name=DEFAULT_GENERATOR, **options):
    stream = RainStream(
        GENERATORS[name].fit((history,), FitOptions(**options)), ReplicateSeeds(1, "a", range(200))
    )
    for _ in range(WARM_UP_YEARS):
        stream.next_rain()
    years = (stream.next_rain() for _ in history.years)
    return statistics_of(((year, rain) for year, (rain,) in years), 200)


def failed(history, replicates, is_fitted):
    allowance = Allowance(sampling_errors([history], 0), len(history.years), is_fitted)
    verdicts = judge(record_statistics(history), replicates, RAIN_STATISTICS, allowance)
    return {verdict.name for verdict in verdicts if verdict.passed is False}


@pytest.fixture(scope="module")
def world():
    """Twenty records, and the statistics of 200 more from the same climate."""
    rain = monsoon(220)
    years = ((year, rain[year_of(DAYS) == year, 20:]) for year in range(2001, 2001 + YEARS))
    return [History(rain[:, index].copy(), START) for index in range(20)], statistics_of(years, 200)


def test_standard_errors_are_the_spread_between_records(world):
    histories, truth = world
    errors = [sampling_errors([history], 0) for history in histories[:8]]
    for name, about in RAIN_STATISTICS.items():
        ratio = np.median([error[name] for error in errors], axis=0) / np.nanstd(
            truth[name], axis=0
        )
        # These years are independent, but the mean's error allows that they may not be.
        least, greatest = (1, 2) if name == "annual_mean" else (0.55, 1.5)
        assert least < np.median(ratio) < greatest, name
        assert np.shape(ratio) == ((12,) if about.axis else ())


def test_the_true_climate_seldom_fails(world):
    histories, truth = world
    assert sum(not failed(history, truth, is_fitted=False) for history in histories) >= 14


@pytest.mark.parametrize("yearly_spread", [0, 0.25, 0.5])
def test_minima_that_are_a_fifth_too_high_fail_in_any_climate(yearly_spread):
    history = History(monsoon(1, yearly_spread)[:, 0], START)
    replicates, recorded = generated(history), record_statistics(history)
    for name in MINIMA:
        replicates[name] *= 1.2 * recorded[name] / replicates[name].mean()
    assert "ten_year_minimum" in failed(history, replicates, is_fitted=True)
    assert "ten_year_minimum" in failed(history, replicates, is_fitted=False)


def test_the_default_passes_in_a_dry_climate_where_the_baseline_fails(world):
    history = world[0][0]
    assert failed(history, generated(history), is_fitted=True) == set()
    assert failed(history, generated(history, extreme_tail=True), is_fitted=True) == set()
    baseline = generated(history, "markov_gamma")
    assert "annual_standard_deviation" in failed(history, baseline, is_fitted=True)


def test_a_gate_is_students_t_shared_among_the_statistics():
    statistics = {name: RAIN_STATISTICS[name] for name in ("wet_days", "annual_skew")}
    observed = {"wet_days": np.array(50.0), "annual_skew": np.array(0.5)}
    allowance = Allowance({"wet_days": np.array(2.0), "annual_skew": np.array(0.01)}, 30, True)
    replicates = {name: value[None] for name, value in observed.items()}
    days, skew = judge(observed, replicates, statistics, allowance)
    assert days.gate == pytest.approx(100 * 2 / 50 * stats.t.isf(0.05 / 2 / 2, 29))
    assert skew.gate == 0.3  # its least


@pytest.mark.parametrize(
    ("recorded", "added", "passed"),
    [(0, 1.5, True), (0.4, 1.5, True), (0.4, 2.5, False), (0, 2.5, False)],
)
def test_a_nearly_dry_month_is_judged_in_millimetres(recorded, added, passed):
    observed = np.r_[np.full(6, 100.0), recorded, np.full(5, 100.0)]
    replicates = {"monthly_mean": (observed + added)[None]}
    statistics = {"monthly_mean": RAIN_STATISTICS["monthly_mean"]}
    (verdict,) = judge({"monthly_mean": observed}, replicates, statistics)
    assert verdict.passed is passed
    assert passed or verdict.month == 7
