import calendar
from itertools import groupby

import numpy as np
import pytest

from gilgai.ensemble.generators.checks.gates import judge
from gilgai.ensemble.generators.checks.rain import (
    RAIN_STATISTICS,
    RainStatistics,
    record_statistics,
)
from gilgai.ensemble.generators.history import History

START = np.datetime64("1950-01-01")


def showers(years, *lanes):
    days = np.arange(START, np.datetime64(f"{1950 + years}-01-01"))
    random = np.random.default_rng(3)
    shape = (len(days), *lanes)
    return days, random.gamma(0.6, 9, shape) * (random.random(shape) < 0.3)


def year_of(days):
    return days.astype("datetime64[Y]").astype(int) + 1970


def accumulate(days, rain):
    accumulator = RainStatistics(rain.shape[1])
    for year in np.unique(year_of(days)):
        accumulator.add(year, rain[year_of(days) == year])
    return accumulator.result()


def skew(values):
    return np.mean((values - values.mean()) ** 3) / values.std() ** 3


def spells(wet, kind):
    return [len(list(run)) for state, run in groupby(wet) if state == kind]


def test_against_plain_numpy():
    days, rain = showers(23)
    years = [rain[year_of(days) == year] for year in range(1950, 1973)]
    annual = np.array([year.sum() for year in years])
    anomaly = annual - annual.mean()
    months = np.bincount((days.astype("datetime64[M]") - np.datetime64("1950-01")).view(int), rain)
    wet = rain[rain >= 1]
    expected = {
        "annual_mean": annual.mean(),
        "annual_standard_deviation": annual.std(ddof=1),
        "annual_skew": skew(annual),
        "annual_lag_one_correlation": anomaly[1:] @ anomaly[:-1] / (anomaly @ anomaly),
        "two_year_minimum": np.convolve(annual, np.ones(2), "valid").min(),
        "five_year_minimum": np.convolve(annual, np.ones(5), "valid").min(),
        "ten_year_minimum": np.convolve(annual, np.ones(10), "valid").min(),
        "monthly_mean": months.reshape(-1, 12).mean(axis=0),
        "monthly_standard_deviation": months.reshape(-1, 12).std(axis=0, ddof=1),
        "monthly_lag_one_correlation": [
            np.corrcoef(months[m::12], months[m - 1 : -1 : 12])[0, 1] for m in [12, *range(1, 12)]
        ],
        "rain_days": (rain >= 0.1).sum() / 23,
        "wet_days": len(wet) / 23,
        "wet_day_mean": wet.mean(),
        "wet_day_standard_deviation": wet.std(ddof=1),
        "wet_day_skew": skew(wet),
        "one_day_maximum": np.mean([year.max() for year in years]),
        "three_day_maximum": np.mean([np.convolve(year, np.ones(3)).max() for year in years]),
        "mean_wet_spell": np.mean(spells(rain >= 1, True)),
        "mean_dry_spell": np.mean(spells(rain >= 1, False)),
        "longest_dry_spell": np.mean([max(spells(year >= 1, False)) for year in years]),
    }
    result = record_statistics(History(rain, START))
    assert list(result) == list(expected) == list(RAIN_STATISTICS)
    for name, value in expected.items():
        assert result[name].shape == ((12,) if RAIN_STATISTICS[name].axis else ())
        np.testing.assert_allclose(result[name], value, rtol=1e-9, err_msg=name)


def test_incomplete_years_are_left_out_and_not_bridged():
    days = np.arange("1949-07-01", "1955-12-31", dtype="datetime64[D]")
    rain = np.zeros(len(days))
    for year, depth in {1949: 1, 1950: 50, 1951: 10, 1952: 2, 1953: 20, 1954: 60, 1955: 3}.items():
        rain[days == np.datetime64(f"{year}-08-01")] = depth
    rain[days.astype("datetime64[M]") == np.datetime64("1952-02")] = np.nan
    result = record_statistics(History(rain, days[0]))
    assert len(History(rain, days[0]).years) == 4
    assert result["annual_mean"] == 35
    assert result["two_year_minimum"] == 60
    assert result["mean_dry_spell"] == 4 * 364 / 6
    assert np.isnan(result["five_year_minimum"])


@pytest.mark.parametrize(
    ("first_day", "days", "expected"),
    [
        ("2000-01-01", 0, 0),
        ("2000-01-01", 365, 0),
        ("2000-01-01", 366, 1),
        ("1900-01-01", 365, 1),
        ("1899-12-31", 365, 0),
        ("1899-12-31", 366, 1),
    ],
)
def test_complete_years(first_day, days, expected):
    assert len(History(np.zeros(days), np.datetime64(first_day)).years) == expected


def test_figures_do_not_depend_on_the_block():
    days, rain = showers(20, 40)
    together = accumulate(days, rain)
    for block in slice(0, 1), slice(21, 22), slice(5, 21), slice(7, 40):
        for name, values in accumulate(days, rain[:, block]).items():
            np.testing.assert_array_equal(values, together[name][block], err_msg=name)


def test_totals_that_never_vary_have_no_skew_or_correlation():
    accumulator = RainStatistics(2)
    for year in range(2001, 2031):
        rain = np.zeros((365 + calendar.isleap(year), 2))
        rain[0, 1] = 7.3
        accumulator.add(year, rain)
    result = accumulator.result()
    assert result["annual_standard_deviation"].tolist() == [0, 0]
    for name in "annual_skew", "annual_lag_one_correlation", "monthly_lag_one_correlation":
        assert np.isnan(result[name]).all()
    np.testing.assert_allclose(result["wet_day_mean"], [np.nan, 7.3])


def test_no_years_give_no_figures():
    assert all(np.isnan(values).all() for values in RainStatistics(3).result().values())


@pytest.mark.parametrize("shape", [(365, 16), (366, 8), (366, 32), (366,)])
def test_rain_of_the_wrong_shape_is_refused(shape):
    with pytest.raises(ValueError, match="rain for 2004"):
        RainStatistics(16).add(2004, np.zeros(shape))


def verdict(name, observed, replicates):
    record = {key: np.ones(12 if kind.axis else ()) for key, kind in RAIN_STATISTICS.items()}
    generated = {key: value[np.newaxis] for key, value in record.items()}
    verdicts = judge(
        record | {name: observed}, generated | {name: np.array(replicates)}, RAIN_STATISTICS
    )
    assert [v.name for v in verdicts] == list(RAIN_STATISTICS)
    return next(v for v in verdicts if v.name == name)


@pytest.mark.parametrize(
    ("name", "observed", "replicates", "error", "passed"),
    [
        ("annual_mean", 200, [200, 204], 1, True),
        ("annual_mean", 200, [192, 200], -2, False),
        ("annual_skew", 0.1, [0.2, 0.4, np.nan], 0.2, True),
        ("annual_skew", 0.1, [-0.3], -0.4, False),
        ("wet_day_skew", -2, [-1], 50, False),
        ("wet_days", 0, [0, 0], 0, True),
        ("wet_days", 0, [0, 1], np.inf, False),
        ("five_year_minimum", 100, [95, 109] * 100, 2, True),
        ("five_year_minimum", 100, [101, 103] * 100, 2, False),  # near, but outside the band
        ("five_year_minimum", 100, [101, 103], 2, True),  # too few to have a band
        ("five_year_minimum", 100, [100.001] * 200, 0.001, True),  # the record, rounded
        ("five_year_minimum", 100, [90, 150], 20, False),
        ("ten_year_minimum", np.nan, [1, 2], np.nan, None),
        ("ten_year_minimum", 100, [np.nan], np.nan, None),
    ],
)
def test_verdicts(name, observed, replicates, error, passed):
    result = verdict(name, observed, replicates)
    assert result.error == pytest.approx(error, nan_ok=True)
    assert result.passed is passed


def test_band():
    result = verdict("annual_mean", 100, range(201))
    assert (result.lower, result.generated, result.upper) == pytest.approx((5, 100, 195))


def test_the_worst_month_is_judged():
    observed, generated = np.full(12, 50.0), np.full(12, 52.0)
    observed[0], generated[7] = np.nan, 45
    result = verdict("monthly_mean", observed, [generated])
    assert (result.month, result.observed, result.error, result.passed) == (8, 50, -10, False)
