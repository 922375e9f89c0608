import copy
import json
from dataclasses import astuple, replace
from unittest import mock

import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.special import gammaincc, gammainccinv

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.generators.checks.gates import judge
from gilgai.ensemble.generators.checks.rain import (
    RAIN_STATISTICS,
    RainStatistics,
    record_statistics,
)
from gilgai.ensemble.generators.fitted import FittedGenerator, WeatherFit
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain import markov_chain
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.rain.tables import bounded_depths, mixed_depths, top_depths
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.timeseries.years import FIRST_YEAR, month_starts
from gilgai.kernels.memory import rows
from gilgai.kernels.rainfall.quantiles import interpolate, locate
from gilgai.kernels.vector import LANES

START = np.datetime64("1601-01-01")
WET_AFTER_DRY = np.linspace(0.15, 0.35, 12)
WET_AFTER_WET = np.linspace(0.7, 0.5, 12)
GAMMA_SHAPE, GAMMA_SCALES = 0.7, np.linspace(6, 14, 12)


def calendar_days(years):
    return np.arange(START, np.datetime64(f"{1601 + years}-01-01"))


def month_of(days):
    return days.astype("datetime64[M]").astype(int) % 12


def markov_record(years):
    random, months = np.random.default_rng(0), month_of(calendar_days(years))
    wet = [False]
    for month, uniform in zip(months, random.random(len(months)), strict=True):
        wet.append(uniform < (WET_AFTER_WET if wet[-1] else WET_AFTER_DRY)[month])
    return wet[1:] * (0.1 + random.gamma(GAMMA_SHAPE, GAMMA_SCALES[months]))


def fit_generator(name, rain, first_day, **keys):
    history = History(rain, first_day)
    history.check()
    return GENERATORS[name].fit((history,), FitOptions(**keys)).generators[0]


def rain_stream(generator, seed, stream, site, replicates):
    return RainStream(
        WeatherFit((replace(generator, site=site),)), ReplicateSeeds(seed, stream, replicates)
    )


def years_of(stream, count):
    return np.concatenate([stream.next_rain()[1][0].copy() for _ in range(count)])


def validate(generator, rain, first_day):
    stream, history = (
        rain_stream(generator, 1, "default", "site", range(200)),
        History(rain, first_day),
    )
    years_of(stream, WARM_UP_YEARS)
    accumulator = RainStatistics(200)
    for _ in history.years:
        year, (days,) = stream.next_rain()
        accumulator.add(year, days)
    return {
        v.name: v for v in judge(record_statistics(history), accumulator.result(), RAIN_STATISTICS)
    }


@pytest.fixture(scope="module")
def persistent_record():
    """Markov rain whose years are scaled by a slow cycle and by noise."""
    years = (calendar_days(100).astype("datetime64[Y]") - np.datetime64("1601")).astype(int)
    factors = 1 + 0.15 * np.sin(np.arange(100) * 0.9) + np.random.default_rng(1).normal(0, 0.1, 100)
    return markov_record(100) * factors[years]


@pytest.fixture(scope="module")
def fitted(persistent_record):
    return {name: fit_generator(name, persistent_record, START) for name in GENERATORS}


def test_markov_gamma_recovers_its_truth_and_generates_it():
    generator = fit_generator("markov_gamma", markov_record(400), START)
    months = generator.daily_processes
    chances = np.array([month.transition_probabilities for month in months])[:, :, 1]
    means = np.array([month.class_means_mm[0] for month in months])
    deviations = np.array([month.top_class_standard_deviation_mm for month in months])
    np.testing.assert_allclose(chances, np.c_[WET_AFTER_DRY, WET_AFTER_WET], atol=0.025)
    np.testing.assert_allclose(means, 0.1 + GAMMA_SHAPE * GAMMA_SCALES, rtol=0.06)
    np.testing.assert_allclose(deviations, GAMMA_SHAPE**0.5 * GAMMA_SCALES, rtol=0.09)

    rain = years_of(rain_stream(generator, 1, "a", "b", range(128)), 60)
    in_month = month_of(np.arange("1971-01-01", "2031-01-01", dtype="datetime64[D]"))
    for month in range(12):
        today, wet_before = rain[1:][in_month[1:] == month], rain[:-1][in_month[1:] == month] > 0
        seen = [np.mean(today[wet_before == state] > 0) for state in (False, True)]
        np.testing.assert_allclose(seen, chances[month], atol=0.007)
        assert today[today > 0].mean() == pytest.approx(means[month], rel=0.02)
        assert today[today > 0].std() == pytest.approx(deviations[month], rel=0.03)


def test_transition_matrix_generates_its_transitions_and_class_means(fitted):
    months = fitted["nested_transition_matrix"].daily_processes
    assert len({len(month.class_means_mm) for month in months}) > 1
    rain = years_of(rain_stream(FittedGenerator("", months), 1, "a", "b", range(128)), 100)
    in_month = month_of(np.arange("1971-01-01", "2071-01-01", dtype="datetime64[D]"))
    for index, month in enumerate(months):
        today, yesterday = rain[1:][in_month[1:] == index], rain[:-1][in_month[1:] == index]
        before, after = (np.digitize(r, month.class_lower_bounds_mm) for r in (yesterday, today))
        for state, chances in enumerate(month.transition_probabilities):
            counts = np.bincount(after[before == state], minlength=len(chances))
            expected = counts.sum() * np.array(chances)
            assert (abs(counts - expected) <= 4.5 * np.sqrt(expected)).all()
        means = [today[after == state].mean() for state in range(1, after.max() + 1)]
        np.testing.assert_allclose(means, month.class_means_mm, rtol=0.02)


def test_heavy_days_come_in_storms_and_the_chances_stay(fitted):
    days, random = len(calendar_days(60)), np.random.default_rng(2)
    storms = np.repeat(random.lognormal(0, 1.2, days), 3)[:days] * random.gamma(4, 2, days)
    record = storms * np.repeat(random.random(days) < 0.4, 3)[:days]
    months = fit_generator(DEFAULT_GENERATOR, record, START).daily_processes
    assert months[0].storm_carry > 0.5
    assert (
        fitted[DEFAULT_GENERATOR].daily_processes[0].storm_carry < 0.25
    )  # its depths are independent

    def generated(months):
        rain = years_of(rain_stream(FittedGenerator("", months), 1, "a", "b", range(128)), 40)
        classes = np.digitize(rain, months[0].class_lower_bounds_mm)
        pairs = np.bincount((8 * classes[:-1] + classes[1:]).ravel()) / rain.size
        return pairs, rain[1:][rain[:-1] > 150].mean()

    pairs, after_heavy = generated(months)
    plain_pairs, plain_after = generated(tuple(replace(m, storm_carry=0) for m in months))
    np.testing.assert_allclose(pairs, plain_pairs, atol=6e-4)
    assert after_heavy > 1.3 * plain_after


@pytest.mark.parametrize("has_tail", [False, True])
def test_an_arid_record_keeps_its_means_and_its_skew(has_tail):
    """Most months have no rain, so no factor can scale them."""
    random, days = np.random.default_rng(5), calendar_days(100)
    years = days.astype("datetime64[Y]").astype(int) + 369
    chances = 0.02 * random.gamma(5, 1 / 5, 100)[years]
    record = (random.random(len(days)) < chances) * (0.1 + random.gamma(0.7, 30, len(days)))
    generator = fit_generator(DEFAULT_GENERATOR, record, START, extreme_tail=has_tail)
    verdicts = validate(generator, record, START)
    assert abs(verdicts["annual_mean"].error) < 1
    assert abs(verdicts["monthly_mean"].error) < 6
    skew = verdicts["annual_skew"]  # fitted by L-moments, and so not to this very figure
    assert 0.4 < skew.lower < skew.observed < skew.upper
    assert abs(verdicts["rain_days"].error) < 1


def test_memory_over_decades_is_generated_where_the_record_has_it():
    years = calendar_days(100).astype("datetime64[Y]").astype(int) + 369
    wet_decades = np.repeat([1, -1, 1, 1, -1, -1, 1, -1, -1, 1], 10)

    def correlation_at_five_years(record):
        stream = rain_stream(
            fit_generator(DEFAULT_GENERATOR, record, START), 1, "a", "b", range(64)
        )
        totals = np.array([stream.next_rain()[1][0].sum(axis=0) for _ in range(230)])[30:]
        return np.corrcoef(totals[5:].ravel(), totals[:-5].ravel())[0, 1]

    assert correlation_at_five_years(markov_record(100) * (1 + 0.12 * wet_decades[years])) > 0.12
    assert abs(correlation_at_five_years(markov_record(100))) < 0.03


def test_transitions_by_hand():
    days = calendar_days(11)
    rain = np.zeros(len(days))
    for day, depth in {"1601-01-31": 2, "1601-02-01": 4, "1601-02-02": 8, "1605-02-09": 99}.items():
        rain[days == np.datetime64(day)] = depth
    rain[(days >= np.datetime64("1605-12-16")) & (days < np.datetime64("1606"))] = np.nan
    january, february, march, *_ = fit_generator("markov_gamma", rain, START).daily_processes
    # Nothing leads to 1 January of 1601 or 1606. No day follows a wet one, so that row is all days.
    np.testing.assert_allclose(
        january.transition_probabilities, [[307 / 308, 1 / 308], [309 / 310, 1 / 310]]
    )
    np.testing.assert_allclose(february.transition_probabilities, [[1, 0], [1 / 3, 2 / 3]])
    assert february.class_means_mm == (6,)
    assert february.top_class_standard_deviation_mm == pytest.approx(8**0.5)
    assert march.transition_probabilities == ((1,),)


@pytest.mark.parametrize(("storms", "top"), [(9, 3), (10, 31)])
def test_the_top_class_is_merged_until_it_has_ten_days(storms, top):
    rain = np.zeros(len(calendar_days(10)))
    rain[:storms], rain[30] = 40, 5
    assert fit_generator(DEFAULT_GENERATOR, rain, START).daily_processes[0].class_lower_bounds_mm[
        -1
    ] == pytest.approx(top)


def test_nesting_follows_its_equations(fitted):
    generator = fitted["nested_transition_matrix"]
    nested = rain_stream(generator, 1, "a", "b", range(LANES))
    plain = rain_stream(FittedGenerator("", generator.daily_processes), 1, "a", "b", range(LANES))

    annual, month_z, year_z, innovation = generator.annual_nesting, 0, 0, 0
    mean, deviation, shape, lag_one, decay = astuple(annual.rain)
    # The moving-average weight and the noise of an ARMA(1, 1) with those correlations.
    ratio = (decay - lag_one) / (1 + decay**2 - 2 * decay * lag_one)
    theta = 2 * ratio / (1 + np.sqrt(1 - 4 * ratio**2))
    noise = np.sqrt((1 - decay**2) / (1 + theta**2 - 2 * decay * theta))
    eta = np.sign(shape) * np.sqrt(np.expm1(shape**2))
    totals = stats.lognorm(abs(shape), scale=np.exp(-(shape**2) / 2))
    for _ in range(30):
        year, (rain,) = plain.next_rain()
        months = np.split(rain, month_starts(year)[1:-1])
        for days, month in zip(months, generator.monthly_nesting, strict=True):
            centre, spread, r, stretch, scale, _ = astuple(month)
            total = days.sum(axis=0)
            month_z = r * month_z + np.sqrt(1 - r * r) * (np.sqrt(total) - centre) / spread
            stretches = np.where(month_z < 0, max(stretch, 1), stretch)
            wanted = np.maximum(centre + stretches * spread * month_z, 0) ** 2
            days *= scale * np.clip(wanted / np.where(total > 0, total, 1), 0.1, 4)
        total, last = rain.sum(axis=0), innovation
        innovation = (total**annual.power - annual.pilot_mean) / annual.pilot_standard_deviation
        year_z = decay * year_z + noise * (innovation - theta * last)
        variate = totals.ppf(stats.norm.cdf(np.sign(shape) * year_z))
        rain *= (mean + deviation * (variate - 1) / eta) / total
        rain[rain > 0] = np.maximum(rain[rain > 0], 0.1)
        np.testing.assert_allclose(nested.next_rain()[1][0], rain, rtol=1e-8)


def test_nesting_restores_what_the_markov_chain_loses(fitted, persistent_record):
    nested, boughton, chain, markov = (
        validate(fitted[n], persistent_record, START) for n in GENERATORS
    )
    assert boughton["annual_standard_deviation"].passed
    assert abs(boughton["annual_lag_one_correlation"].generated) < 0.03
    for name in "annual_standard_deviation", "annual_lag_one_correlation":
        assert nested[name].passed
        assert chain[name].passed
        assert not markov[name].passed
    for name in "annual_mean", "monthly_mean", "monthly_standard_deviation", "rain_days":
        assert nested[name].passed
    # Replicates keep the sampling variability of a hundred persistent years.
    standard_error = nested["annual_standard_deviation"].observed / 10
    assert nested["annual_mean"].upper - nested["annual_mean"].lower > 3.5 * standard_error


@pytest.mark.parametrize(
    ("name", "to_mm"),
    [
        ("data/rainfall/fort_collins.csv", 25.4),
        ("data/rainfall/san_martino.csv", 1),
        ("data/catchments/picnic_data.csv", 1),
    ],
)
def test_the_default_passes_every_gate_on_long_records(outside, name, to_mm):
    dates, depths = np.loadtxt(outside(name), str, delimiter=",", skiprows=1, usecols=(0, 1)).T
    rain, first_day = depths.astype(float) * to_mm, np.datetime64(dates[0])
    verdicts = validate(fit_generator(DEFAULT_GENERATOR, rain, first_day), rain, first_day)
    assert [verdict for verdict in verdicts.values() if not verdict.passed] == []


@numba.njit
def look_up(table, probabilities, depths):
    for lane in range(0, depths.shape[1], LANES):
        rows(depths, lane)[0] = interpolate(table, locate(0.0, rows(probabilities, lane)[0]))


def tabulated(table, probabilities):
    depths = np.empty((1, len(probabilities)))
    look_up(table, probabilities[np.newaxis], depths)
    return depths[0]


EVEN = (np.arange(2**18) + 0.5) / 2**18


@pytest.mark.parametrize("shape", [0.2, 0.5, 1, 2, 5, 50])
def test_stated_error_of_gamma_depths(shape):
    table = top_depths(31, 31 + 10 * shape, 10 * shape**0.5)
    excess = (tabulated(table, EVEN) - 31) / 10
    assert excess.mean() == pytest.approx(shape, rel=1e-3)
    assert excess.std() == pytest.approx(shape**0.5, rel=5e-3)
    assert abs(gammaincc(shape, excess) - EVEN).max() < 1 / 128
    tail = np.geomspace(2.0**-33, 0.1, 4096)
    np.testing.assert_allclose(
        (tabulated(table, tail) - 31) / 10, gammainccinv(shape, tail), rtol=1e-4
    )


@pytest.mark.parametrize("mean", [3, 3.01, 4, 5, 6, 6.99])
def test_stated_error_of_bounded_depths(mean):
    depths = tabulated(bounded_depths(3, 7, mean), np.r_[EVEN, [2.0**-33, 1 - 2.0**-33] * 8])
    assert depths[: len(EVEN)].mean() == pytest.approx(mean, abs=0.004 * (7 - 3))
    assert 3 <= depths.min() <= depths.max() <= 7


@pytest.mark.parametrize("name", GENERATORS)
@given(replicates=st.lists(st.integers(0, 39), min_size=1, max_size=50))
def test_a_replicate_ignores_its_neighbours(fitted, name, replicates):
    everyone = years_of(rain_stream(fitted[name], 7, "a", "b", range(40)), 3)
    chosen = years_of(rain_stream(fitted[name], 7, "a", "b", np.array(replicates)), 3)
    np.testing.assert_array_equal(chosen[:, : len(replicates)], everyone[:, replicates])
    assert np.isfinite(chosen).all()


def test_every_key_changes_the_rain(fitted):
    keys = [(1, "a", "b", [0]), (2, "a", "b", [0]), (1, "c", "b", [0]), (1, "a", "c", [0])]
    keys.append((1, "a", "b", [1]))
    rain = [years_of(rain_stream(fitted[DEFAULT_GENERATOR], *key), 20)[:, 0] for key in keys]
    np.testing.assert_allclose(np.corrcoef(rain), np.eye(5), atol=0.07)


def test_calendar(fitted):
    stream = rain_stream(fitted["markov_gamma"], 1, "a", "b", [0])
    first = FIRST_YEAR - WARM_UP_YEARS
    starts = (np.arange(first, 10_402) - 1970).astype("datetime64[Y]").astype("datetime64[D]")
    for expected, days in enumerate(np.diff(starts).astype(int), start=first):
        year, (rain,) = stream.next_rain()
        assert (year, rain.shape, rain.flags.c_contiguous) == (expected, (days, LANES), True)


@pytest.mark.parametrize("name", GENERATORS)
def test_a_copy_continues_identically_and_alone(fitted, name):
    stream = rain_stream(fitted[name], 1, "a", "b", range(20))
    _, (held,) = stream.next_rain()
    before, twin = held.copy(), copy.deepcopy(stream)
    ahead = years_of(twin, 5)
    np.testing.assert_array_equal(held, before)
    np.testing.assert_array_equal(years_of(stream, 5), ahead)


@pytest.mark.parametrize("name", GENERATORS)
def test_a_fit_repeats_and_survives_json(fitted, persistent_record, name):
    GENERATORS[name].fit.cache_clear()
    (restored,) = WeatherFit.from_json(WeatherFit((fitted[name],)).to_json()).generators
    assert restored == fitted[name] == fit_generator(name, persistent_record, START)


def test_a_later_format_is_refused(fitted):
    text = json.dumps(json.loads(WeatherFit((fitted["markov_gamma"],)).to_json()) | {"format": 99})
    with pytest.raises(SettingsError, match="format 99"):
        WeatherFit.from_json(text)


@pytest.mark.parametrize("name", GENERATORS)
@given(
    storms=st.dictionaries(
        st.integers(0, 3651), st.sampled_from([0.1, 1, 31]) | st.floats(0.1, 900), min_size=1
    ),
    background=st.sampled_from([0.0, 0.05, 2.0]),
)
@pytest.mark.slow
def test_sparse_and_constant_records_give_finite_rain(name, storms, background):
    record = np.full(3652, background)
    record[list(storms)] = list(storms.values())
    with mock.patch.object(markov_chain, "_PILOT_YEARS", 5):
        generator = fit_generator(
            name, record, START, extreme_tail=True, two_exponentials=len(storms) % 2
        )
    assert WeatherFit.from_json(WeatherFit((generator,)).to_json()).generators == (generator,)
    rain = years_of(rain_stream(generator, 1, "a", "b", range(LANES)), 10)
    assert np.isfinite(rain).all()
    assert rain.min() >= 0
    in_month = month_of(np.arange("1971-01-01", "1981-01-01", dtype="datetime64[D]"))
    assert set(in_month[rain.any(axis=1)]) <= set(month_of(calendar_days(10))[record >= 0.1])


@pytest.mark.parametrize(
    ("rain", "message"),
    [
        (np.ones(0), "has 0; use a longer record"),
        (np.ones(3651), "has 9; use a longer record"),
        (np.where(np.arange(20_000) % 20, 1, np.nan), "at most 15 days missing"),
        (np.full(4000, 0.05), "check the rain column and its unit"),
        (np.r_[1, -999, np.ones(4000)], "-999 mm on 1601-01-02"),
        (np.r_[np.inf, np.ones(4000)], "inf mm on 1601-01-01"),
    ],
)
def test_records_that_cannot_be_fitted(rain, message):
    with pytest.raises(SettingsError, match=message):
        History(rain, START).check()


def test_warnings():
    rain = np.ones(len(calendar_days(30)))
    assert History(rain, START).check() == []
    rain[400:416] = rain[900] = np.nan
    short, gaps, days = History(rain, START).check()
    assert "1 missing days" in days
    assert "only 29 complete years" in short
    assert "leaves out 1 of 30 years" in gaps


def test_two_exponentials_are_recovered():
    random, count = np.random.default_rng(3), len(calendar_days(200))
    rain = 0.1 + random.exponential(np.where(random.random(count) < 0.7, 2, 15))
    generator = fit_generator("markov_gamma", rain, START, two_exponentials=True)
    mixtures = np.mean([month.top_class_mixture for month in generator.daily_processes], axis=0)
    np.testing.assert_allclose(mixtures, [[0.7, 2], [0.3, 15]], rtol=0.04)
    excess = tabulated(mixed_depths(0.1, ((0.7, 2), (0.3, 15))), EVEN) - 0.1
    np.testing.assert_allclose(
        0.7 * np.exp(-excess / 2) + 0.3 * np.exp(-excess / 15), EVEN, rtol=2e-3
    )


def test_the_extreme_tail_is_the_records_pareto():
    """Its shape is the global one, so shrinking changes nothing."""
    random, count = np.random.default_rng(4), len(calendar_days(300))
    exceedances = (random.permutation(count) + 0.5) / count  # so it has no sampling error
    rain = 8 * (np.minimum(exceedances / 0.3, 1) ** -0.11 - 1) / 0.11
    generator = fit_generator("markov_gamma", rain, START, extreme_tail=True)
    assert generator.tail.shape == pytest.approx(0.11, abs=0.01)
    days = years_of(rain_stream(generator, 1, "a", "b", range(256)), 80)
    chances = 1 / (365.25 * np.array([1 / 3, 1, 10, 100]))
    truth = 8 * ((chances / 0.3) ** -0.11 - 1) / 0.11
    np.testing.assert_allclose(np.quantile(days, 1 - chances), truth, rtol=0.03)


def test_gaps_and_multi_day_totals_leave_the_fit_sound(persistent_record):
    """Every fifth weekend is read on Monday, and a day in a hundred is lost."""
    rain, shares = persistent_record.copy(), np.full_like(persistent_record, np.nan)
    weekends = np.arange(0, len(rain) - 3, 35)[:, None] + np.arange(3)
    shares[weekends], rain[weekends] = rain[weekends].mean(axis=1, keepdims=True), np.nan
    rain[np.random.default_rng(9).random(len(rain)) < 0.01] = np.nan
    history = History(rain, START, shares=shares)
    assert len(history.years) == 100
    (generator,) = GENERATORS[DEFAULT_GENERATOR].fit((history,), FitOptions()).generators
    verdicts = validate(generator, persistent_record, START)
    for name in ("annual_mean", "annual_standard_deviation", "wet_days", "one_day_maximum"):
        assert verdicts[name].passed, name
    seen, whole = record_statistics(history), record_statistics(History(persistent_record, START))
    for name in ("annual_mean", "wet_days", "wet_day_mean", "rain_days"):
        assert seen[name] == pytest.approx(whole[name], rel=0.01)


@pytest.mark.parametrize("first_month", [2, 3, 10])
def test_water_years_keep_their_months(first_month):
    months = month_of(calendar_days(40))
    history = History(
        1.0 + months + np.random.default_rng(0).random(len(months)), START, first_month
    )
    stream = RainStream(
        GENERATORS["markov_gamma"].fit((history,), FitOptions()), ReplicateSeeds(1, "", [0])
    )
    rain, start = years_of(stream, 30)[:, 0], np.datetime64(f"1971-{first_month:02}-01")
    assert start + np.timedelta64(len(rain), "D") == np.datetime64(f"2001-{first_month:02}-01")
    own = month_of(start + np.arange(len(rain)))
    np.testing.assert_allclose(
        np.bincount(own, rain) / np.bincount(own), np.arange(12) + 1.5, atol=0.05
    )
    assert len(history.years) == 39
    assert record_statistics(history)["monthly_mean"][0] == pytest.approx(31 * 1.5, rel=0.02)
