"""Generators that are drawn anew, to carry the sampling error of a short record."""

import numpy as np
import pytest
from scipy import stats
from support.models.climate import known_sites

from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain.draws import draw_parameters
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.kernels.rainfall.nesting import LANE


def draws_for(fitted, histories, numbers, persists=True):
    return draw_parameters(fitted, histories, ReplicateSeeds(1, "a", (), numbers), persists)


@pytest.fixture(scope="module")
def histories():
    return tuple(map(History.of, known_sites(30)[0][:2]))


def annual_totals(fitted, replicates, years, draws):
    """Of the first site, as (years, replicates)."""
    stream = RainStream(fitted, ReplicateSeeds(1, "a", replicates), draws=draws)
    totals = [stream.next_rain()[1][0].sum(axis=0) for _ in range(WARM_UP_YEARS + years)]
    return np.array(totals)[WARM_UP_YEARS:, : len(replicates)]


def deviations(draws):
    return abs(draws[..., LANE.spread, :]) * np.sqrt(np.expm1(draws[..., LANE.shape, :] ** 2))


def test_draws_centre_on_the_fit_and_carry_its_sampling_error(histories):
    fitted = GENERATORS[DEFAULT_GENERATOR].fit(histories[:1], FitOptions())
    fit, totals = fitted.generators[0].annual_nesting.rain, histories[0].totals.sum(axis=1)
    (draws,) = draws_for(fitted, histories[:1], range(2000))
    assert np.median(draws[LANE.mean]) == pytest.approx(totals.mean(), rel=0.005)
    assert np.median(deviations(draws)) == pytest.approx(fit.standard_deviation_mm, rel=0.02)
    assert np.median(draws[LANE.shape]) == pytest.approx(fit.shape, abs=0.01)
    # The errors are at least those of independent years, as persistence cannot be ruled out.
    assert 0.95 < draws[LANE.mean].std() / stats.sem(totals) < 2.5
    assert 0.95 < np.log(deviations(draws)).std() * np.sqrt(2 * 29) < 1.5


@pytest.mark.parametrize("name", GENERATORS)
def test_each_lane_generates_what_was_drawn(histories, name):
    fitted = GENERATORS[name].fit(histories[:1], FitOptions())
    draws = draws_for(fitted, histories[:1], np.arange(192) // 64, "nested" in name)
    totals = annual_totals(fitted, range(192), 150, draws).T.reshape(3, -1)
    drawn = draws[0, :, ::64]
    assert np.ptp(drawn[LANE.mean]) > 0.03 * totals.mean()
    np.testing.assert_allclose(totals.mean(axis=1), drawn[LANE.mean], rtol=0.012)
    if name != "markov_gamma":
        np.testing.assert_allclose(totals.std(axis=1), deviations(drawn), rtol=0.04)


def test_a_draw_has_its_own_size_of_storms(histories):
    fitted = GENERATORS[DEFAULT_GENERATOR].fit(histories[:1], FitOptions(extreme_tail=True))
    draws = draws_for(fitted, histories[:1], range(400))
    assert np.log(draws[0, LANE.storms]).std() == pytest.approx(1.13 / 90**0.5, rel=0.1)
    twins = draws[..., [0, 0]]
    twins[0, LANE.storms] = 1, 1.5
    stream = RainStream(fitted, ReplicateSeeds(1, "a", [7, 7]), draws=twins)
    usual, heavier = np.concatenate([stream.next_rain()[1][0][:, :2].copy() for _ in range(9)]).T
    excess = np.maximum(usual - fitted.generators[0].tail.mapped_mm[1], 0)
    assert excess.any()
    np.testing.assert_allclose(heavier, usual + excess / 2)


def test_a_set_ignores_its_neighbours_and_sites_err_together(histories):
    fitted = GENERATORS[DEFAULT_GENERATOR].fit(histories, FitOptions())
    every = draws_for(fitted, histories, np.arange(1000) // 2)
    few = draws_for(fitted, histories, [16, 1])
    np.testing.assert_array_equal(few, every[..., [33, 2]])
    np.testing.assert_array_equal(
        annual_totals(fitted, [33, 2], 2, few),
        annual_totals(fitted, range(40), 2, every[..., :40])[:, [33, 2]],
    )
    recorded = np.corrcoef([history.totals.sum(axis=1) for history in histories])[0, 1]
    assert np.corrcoef(every[:, LANE.mean])[0, 1] == pytest.approx(recorded, abs=0.1)
