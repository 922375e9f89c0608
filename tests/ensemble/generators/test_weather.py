"""What goes with daily rain: other sites, evaporation, hours, and other climates."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.signal import lfilter
from support.jobs import EXAMPLES
from support.models.climate import known_sites
from support.published import COTTER, HOURLY_RAIN, QUEANBEYAN

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.generators.weather.companions import WeatherStream, with_companions
from gilgai.ensemble.generators.weather.fragments import Fragments, Splitter
from gilgai.ensemble.generators.weather.scenarios import ClimateChanges, Scenario
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.ensemble.timeseries.years import month_of, whole_years, year_of
from gilgai.jobs.spec.files import Beside
from gilgai.jobs.spec.job_file import Catchment
from gilgai.jobs.spec.records import read_catchment, to_record

START = np.datetime64("2001-01-01")


def read(path, **options):
    data = read_catchment(
        path.name, Catchment.parse({"file": path, **options}), Beside(path.parent)
    )
    return to_record(data.attrs, data.variables)


def generated(fitted, years, replicates=range(32), wanted=()):
    """By site and variable, as (days, replicates), and the days."""
    seeds = ReplicateSeeds(1, "test", list(replicates))
    stream = WeatherStream(
        RainStream(fitted, seeds), fitted, seeds, dict.fromkeys(fitted.sites, wanted)
    )
    each = [
        {
            (s, n): v[:, : len(replicates)].copy()
            for s, own in stream.next_year()[1].items()
            for n, v in own.items()
        }
        for _ in range(years + WARM_UP_YEARS)
    ]
    return {
        key: np.concatenate([y[key] for y in each[WARM_UP_YEARS:]]) for key in each[0]
    }, whole_years(years).times


def annual(values, times):
    return np.add.reduceat(values, np.flatnonzero(np.diff(year_of(times), prepend=0)))


def correlations(sites, times):
    firsts = np.flatnonzero(np.diff(month_of(times), prepend=-1))
    months = np.array([np.add.reduceat(rain, firsts) for rain in sites])
    return {
        "daily": np.corrcoef([rain.ravel() for rain in sites]),
        "monthly": np.mean(
            [np.corrcoef(months[:, m::12].reshape(len(sites), -1)) for m in range(12)], axis=0
        ),
        "annual": np.corrcoef([annual(rain, times).ravel() for rain in sites]),
    }


@pytest.fixture(scope="module")
def three_sites():
    records, truth = known_sites(200)
    return GENERATORS[DEFAULT_GENERATOR].fit(tuple(map(History.of, records)), FitOptions()), truth


@pytest.mark.slow
def test_sites_have_the_correlations_of_a_known_truth(three_sites):
    fitted, truth = three_sites
    series, times = generated(fitted, 100)
    found = correlations(list(series.values()), times)
    for scale, gate in {"daily": 0.05, "monthly": 0.1, "annual": 0.1}.items():
        np.testing.assert_allclose(found[scale], truth[scale], atol=gate)


def test_a_replicate_of_several_sites_ignores_its_neighbours(three_sites):
    every, few = (generated(three_sites[0], 2, own)[0] for own in (range(40), [33, 2]))
    for key, rain in few.items():
        np.testing.assert_array_equal(rain, every[key][:, [33, 2]])


def test_a_real_pair_keeps_its_correlations(outside):
    records = [read(outside(f"data/{name}"), **options) for name, options in (COTTER, QUEANBEYAN)]
    series, times = generated(
        GENERATORS[DEFAULT_GENERATOR].fit(tuple(map(History.of, records)), FitOptions()), 100
    )
    shared = [r.cut(range(*r.timeline.index(np.array(["1966", "2005"], "M8[D]")))) for r in records]
    observed = correlations([r.get("rain") for r in shared], shared[0].timeline.times)
    found = correlations([series[r.name, "rain"] for r in records], times)
    for scale, gate in {"daily": 0.05, "monthly": 0.1, "annual": 0.1}.items():
        np.testing.assert_allclose(found[scale], observed[scale], atol=gate)


def test_evaporation_and_temperature_recover_their_truth():
    random, times = np.random.default_rng(0), whole_years(150).times
    rain = (random.random(len(times)) < 0.3) * (0.1 + random.gamma(0.8, 9, len(times)))
    season, years = np.cos(np.pi * month_of(times) / 6), year_of(times) - 2001
    first, second = lfilter([0.8], [1, -0.6], random.standard_normal((2, len(times))))
    thirst = 1 - 0.0004 * (annual(rain, times) - 800) + random.normal(0, 0.02, 150)
    weather = {
        "pet": (4 + season - 1.2 * (rain > 0) + 0.5 * first) * thirst[years],
        "temperature": 5 + 10 * season + 3 * (0.6 * first + 0.8 * second),
    }
    histories = (History(rain, START, weather=weather),)
    fitted = with_companions(GENERATORS["markov_gamma"].fit(histories, FitOptions()), histories)
    series, _ = generated(fitted, 150, wanted=("pet", "temperature"))

    def measures(rain, pet, temperature):
        anomalies = [
            v - np.array([v[month_of(times) == m].mean() for m in range(12)])[month_of(times)]
            for v in (pet, temperature)
        ]
        return [
            pet[rain > 0].mean(),
            pet[rain == 0].mean(),
            annual(pet, times).std() / 30,
            np.corrcoef(annual(pet, times), annual(rain, times))[0, 1],
            np.corrcoef(anomalies[1][1:], anomalies[1][:-1])[0, 1],
            np.corrcoef(*anomalies)[0, 1],
            anomalies[1].std(),
            temperature[month_of(times) == 6].mean(),
        ]

    found = [measures(*(series["", n][:, i] for n in ("rain", *weather))) for i in range(16)]
    np.testing.assert_allclose(
        np.mean(found, axis=0), measures(rain, *weather.values()), rtol=0.04, atol=0.04
    )
    alone, _ = generated(fitted, 150, [0], wanted=("pet",))
    np.testing.assert_array_equal(alone["", "pet"][:, 0], series["", "pet"][:, 0])


@pytest.fixture(scope="module")
def fragments():
    return Fragments(read(EXAMPLES / "schwingbach.csv"))


@given(st.lists(st.just(0) | st.floats(1e-3, 900), min_size=1, max_size=40), st.integers(0, 1500))
def test_fragments_keep_daily_totals(fragments, depths, first):
    rain, dates = (
        np.outer(depths, np.ones(16)),
        START + (first + np.arange(len(depths))).astype("m8[D]"),
    )
    hours = Splitter(fragments, ReplicateSeeds(1, "a", range(16)), "b").split(dates, rain)
    np.testing.assert_allclose(hours.reshape(-1, 24, 16).sum(axis=1), rain, rtol=1e-13)
    assert hours.min() >= 0
    alone = Splitter(fragments, ReplicateSeeds(1, "a", [7]), "b").split(dates, rain)
    np.testing.assert_array_equal(alone[:, 0], hours[:, 7])


def test_fragments_are_the_ten_nearest_by_rank():
    """Every other day has rain, all in one hour, which tells its depth."""
    hours, order = np.zeros((600, 24)), np.random.default_rng(0).permutation(300)
    hours[np.arange(0, 600, 2), np.minimum(order // 10, 23)] = (
        1.0 + order // 10 + (order % 10 > 0) * 100
    )
    record = Record("", Timeline(START, 3600, hours.size), {"rain": hours.ravel()})
    library = Fragments(record)
    rain = np.tile([[0.0], [0.5], [0.0]], 4096)
    chosen = (
        Splitter(library, ReplicateSeeds(1, "a", range(4096)), "b")
        .split(START + np.arange(3), rain)[24:48]
        .argmax(axis=0)
    )
    counts = np.bincount(chosen)
    weights = 1 / np.arange(1, 11)
    np.testing.assert_allclose(counts[counts > 0] / 4096, weights / weights.sum(), atol=0.02)


@pytest.mark.parametrize("name", ["schwingbach.csv", *HOURLY_RAIN])
def test_fragments_reproduce_monthly_maxima(name, outside):
    path = outside(f"data/{name}") if name in HOURLY_RAIN else EXAMPLES / name
    library = Fragments(read(path, **HOURLY_RAIN.get(name, {})))
    observed, divided = (
        library.bursts(),
        library.bursts(Splitter(library, ReplicateSeeds(1, "", range(64)), "")),
    )
    for burst, depth in observed.items():
        assert divided[burst].mean() == pytest.approx(depth[0], rel=0.15)


def test_a_record_without_hours_gives_no_fragments():
    with pytest.raises(SettingsError, match="steps of 1 day"):
        Fragments(read(EXAMPLES / "leaf.csv", columns={"flow": ""}))
    even = np.repeat(np.random.default_rng(0).random(400), 24)
    with pytest.raises(SettingsError, match="0 whole days with uneven rain"):
        Fragments(Record("", Timeline(START, 3600, len(even)), {"rain": even}))


def test_heavy_days_grow_and_the_month_keeps_its_scaled_total():
    warmer = Scenario(rain=(0.9,), evaporation=(1.1,), warming=2, heavy_rain_per_degree=0.07)
    before = np.outer([0, 10, 20, 50.0], [1, 1])
    weather = {"rain": before.copy(), "pet": np.ones((4, 2))}
    ClimateChanges([Scenario(), warmer], np.arange(2)).apply(weather, {3: slice(4)}, 40)
    np.testing.assert_array_equal(weather["rain"][:, 0], before[:, 0])
    assert weather["rain"][3, 1] == pytest.approx(50 * 0.9 * 1.07**2)
    assert weather["rain"][:, 1].sum() == pytest.approx(72)
    assert weather["pet"][0].tolist() == [1, 1.1]
