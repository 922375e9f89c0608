"""Tests of an annual series for a trend, a step and memory over decades."""

import numpy as np
import pytest
from scipy.signal import lfilter

from gilgai.ensemble.generators.checks.stationarity import SIGNIFICANCE, find_step, find_trend
from gilgai.ensemble.generators.rain import persistence

YEARS = np.arange(1971, 2016)


def steady(memory, count, years=45):
    """AR(1) series with a deviation of 1, in rows."""
    noise = np.random.default_rng(1).standard_normal((count, 100 + years))
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, 100:]


@pytest.mark.parametrize("find", [find_trend, find_step])
def test_persistence_raises_few_false_alarms(find):
    """With this persistence, tests that take years as independent raise one in four, or more."""
    alarms = [find(np.exp(series), YEARS).p_value < SIGNIFICANCE for series in steady(0.5, 100)]
    assert 0.01 <= np.mean(alarms) <= 0.1


def test_a_trend_is_found_and_measured():
    trends = [find_trend(series - 0.05 * YEARS, YEARS) for series in steady(0.1, 20)]
    assert np.mean([trend.p_value < SIGNIFICANCE for trend in trends]) >= 0.8
    assert np.mean([trend.slope for trend in trends]) == pytest.approx(-0.05, rel=0.1)


def test_a_step_is_found_and_dated_across_gaps():
    values = 100 + 5 * steady(0.1, 1)[0] - 30 * (YEARS >= 1997)
    values[[3, 10, 11]] = np.nan
    step = find_step(values, YEARS)
    assert step.year == 1997
    assert step.mean_before == pytest.approx(np.nanmean(values[:26]))
    assert step.mean_after == pytest.approx(values[26:].mean())
    assert step.p_value < 0.01


@pytest.mark.parametrize("values", [np.zeros(45), np.r_[np.arange(9.0), np.full(36, np.nan)]])
def test_too_little_is_not_tested(values):
    assert np.isnan(find_trend(values, YEARS).p_value)
    assert np.isnan(find_step(values, YEARS).p_value)


@pytest.mark.slow
def test_memory_over_decades_is_found_where_it_is_and_seldom_elsewhere():
    def share_found(series):
        odds = [persistence.posterior(row, np.arange(100)).decadal_odds for row in series]
        return np.mean(np.array(odds) >= persistence.LEAST_DECADAL_ODDS)

    assert share_found(np.r_[steady(0, 30, 100), steady(0.3, 30, 100)]) <= 0.1
    assert share_found(steady(0.9, 30, 100) + steady(0, 60, 100)[30:]) >= 0.5


@pytest.mark.parametrize(("lag_one", "decay"), [(-0.4, -0.4), (0, 0), (0.3, 0.9), (0.76, 0.95)])
def test_the_recursion_has_the_stated_correlations(lag_one, decay):
    fresh, kept = persistence.recursion(lag_one, decay)
    response = np.r_[fresh, kept * decay ** np.arange(999)]
    found = [response[lag:] @ response[: 1000 - lag] for lag in range(4)]
    np.testing.assert_allclose(found, [1, *lag_one * decay ** np.arange(3)], atol=1e-12)
