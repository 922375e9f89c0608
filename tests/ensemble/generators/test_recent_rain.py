"""Generated rain that carries on from the recorded rain."""

from dataclasses import replace

import numpy as np
import pytest
from support.jobs import LEAF

from gilgai import storage
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.recent import RecentRain
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.seeding import ReplicateSeeds

FIRST_DAY = np.datetime64("1957-01-01")
RAIN = storage.read_record(LEAF["file"], units={"flow": "mm"})["rain"].values


def fitted(name=DEFAULT_GENERATOR):
    return GENERATORS[name].fit((History(RAIN, FIRST_DAY),), FitOptions())


def carried_on(fit, rain, replicates=range(800), first_day=FIRST_DAY):
    """The water year in which the rain ends, and how many of its days are gone."""
    recent = RecentRain.before(first_day + len(rain), [History(rain, first_day)])
    stream = RainStream(fit, ReplicateSeeds(1, "default", replicates), recent.year, None, recent)
    for _ in range(WARM_UP_YEARS):
        stream.next_rain()
    return stream.next_rain()[1][0][:, : len(replicates)], recent.days_gone


def until(day):
    return RAIN[: (np.datetime64(day) - FIRST_DAY).astype(int)].copy()


def with_site(fit, **changes):
    return replace(fit, generators=(replace(fit.generators[0], **changes),))


@pytest.mark.parametrize("last_day", [0.0, 20.0])
def test_the_first_day_follows_the_last_by_the_chains_own_chance(last_day):
    fit, rain = fitted("markov_gamma"), until("1980-03-15")
    rain[-1] = last_day
    year, gone = carried_on(fit, rain, range(3200))
    np.testing.assert_array_equal(year[:gone, 7], rain[-gone:])
    chance = fit.generators[0].daily_processes[2].transition_probabilities[last_day > 0][1]
    assert (year[gone] > 0).mean() == pytest.approx(chance, abs=0.03)


def test_a_month_remembers_the_one_before_it_and_its_own_first_days():
    months = fitted().generators[0].monthly_nesting
    months = tuple(replace(m, lag_one_correlation=0.6, stretch=1.0) for m in months)
    fit = with_site(fitted(), monthly_nesting=months, annual_nesting=None)
    may, june = months[4:6]
    rain = until("1980-06-01")
    rain[-31:] = may.scale * (may.pilot_mean + 1.5 * may.pilot_standard_deviation) ** 2 / 31
    year, gone = carried_on(fit, rain)
    roots = np.sqrt(year[gone : gone + 30].sum(axis=0) / june.scale)
    anomalies = (roots - june.pilot_mean) / june.pilot_standard_deviation
    assert anomalies.mean() == pytest.approx(0.6 * 1.5, abs=0.12)

    def july_after(each_day):
        year, gone = carried_on(fit, np.r_[rain, np.full(25, each_day), 0], range(160))
        return year[gone + 4 : gone + 35].sum(axis=0).mean()

    assert july_after(12) > 1.5 * july_after(0.5)


def test_the_past_years_leave_the_memory_that_they_had_when_they_were_generated():
    nesting = fitted().generators[0].annual_nesting
    annual = replace(nesting.rain, lag_one_correlation=0.5, decay=0.8)
    fit = with_site(fitted(), annual_nesting=replace(nesting, rain=annual))
    stream = RainStream(fit, ReplicateSeeds(3, "world", range(16)), 1987)
    world = np.concatenate([stream.next_rain()[1][0].copy() for _ in range(WARM_UP_YEARS)])
    memories = stream._memories[1, 0]
    for lane in range(16):
        recent = RecentRain.before(
            np.datetime64("1987-01-01"), [History(world[:, lane], FIRST_DAY)]
        )
        found = recent.sites[0].year_memory(stream._parameters[0])
        assert found[0] == pytest.approx(memories[lane], abs=0.05)
    for lane in (memories.argmin(), memories.argmax()):
        total = carried_on(fit, world[:, lane])[0].sum(axis=0).mean()
        anomaly = (total - annual.mean_mm) / annual.standard_deviation_mm
        assert anomaly == pytest.approx(memories[lane], abs=0.2)


@pytest.mark.slow
def test_carrying_on_from_the_generators_own_rain_keeps_its_mean_and_spread():
    fit = fitted()
    stream = RainStream(fit, ReplicateSeeds(3, "world", range(800)), 1987)
    years = [stream.next_rain()[1][0].copy() for _ in range(WARM_UP_YEARS + 1)]
    past, truth = np.concatenate([*years[-3:-1], years[-1][:200]]), years[-1][200:].sum(axis=0)
    first_day = np.datetime64("1985-01-01")
    rest = [
        carried_on(fit, past[:, lane], range(16 * lane, 16 * lane + 16), first_day)[0][200:].sum(0)
        for lane in range(40)
    ]
    assert np.mean(rest) == pytest.approx(truth.mean(), rel=0.04)
    assert np.std(rest) == pytest.approx(truth.std(), rel=0.12)


def test_a_site_whose_record_stops_early_is_drawn_as_if_it_had_none():
    recent = RecentRain.before(np.datetime64("1990-05-05"), [History(RAIN, FIRST_DAY)])
    assert recent.sites == [None]
    stream = RainStream(fitted(), ReplicateSeeds(1, "default", range(320)), 1990, None, recent)
    totals = [stream.next_rain()[1][0].sum(axis=0) for _ in range(WARM_UP_YEARS + 1)]
    assert totals[-1].mean() == pytest.approx(365.25 * RAIN.mean(), rel=0.04)
