"""Generators that are drawn anew, to carry the sampling error of a short record."""

import numpy as np
import pytest
from scipy import stats
from support.climate import known_sites

from gilgai.ensemble.generators.fitted import GENERATORS
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain.draws import draw_parameters
from gilgai.ensemble.generators.rain.markov_chain import Method, fit_climate
from gilgai.ensemble.generators.rain.stream import WARM_UP_YEARS, RainStream
from gilgai.kernels.rainfall.nesting import LANE


@pytest.fixture(scope="module")
def histories():
    return tuple(map(History.of, known_sites(30)[0][:2]))


def annual_totals(climate, replicates, years, draws):
    """Of the first site, as (years, replicates)."""
    stream = RainStream(climate, 1, "a", replicates, draws=draws)
    totals = [stream.next_year()[1][0].sum(axis=0) for _ in range(WARM_UP_YEARS + years)]
    return np.array(totals)[WARM_UP_YEARS:, : len(replicates)]


def deviations(draws):
    return abs(draws[..., LANE.spread, :]) * np.sqrt(np.expm1(draws[..., LANE.shape, :] ** 2))


def test_draws_centre_on_the_fit_and_carry_its_sampling_error(histories):
    climate = fit_climate(histories[:1], Method())
    fit, totals = climate.generators[0].annual_nesting.rain, histories[0].totals.sum(axis=1)
    (draws,) = draw_parameters(climate, histories[:1], 1, "a", range(2000))
    assert np.median(draws[LANE.mean]) == pytest.approx(totals.mean(), rel=0.005)
    assert np.median(deviations(draws)) == pytest.approx(fit.standard_deviation_mm, rel=0.02)
    assert np.median(draws[LANE.shape]) == pytest.approx(fit.shape, abs=0.01)
    # The errors are at least those of independent years, as persistence cannot be ruled out.
    assert 0.95 < draws[LANE.mean].std() / stats.sem(totals) < 2.5
    assert 0.95 < np.log(deviations(draws)).std() * np.sqrt(2 * 29) < 1.5


@pytest.mark.parametrize("name", GENERATORS)
def test_each_lane_generates_what_was_drawn(histories, name):
    climate = fit_climate(histories[:1], Method(name))
    draws = draw_parameters(climate, histories[:1], 1, "a", np.arange(192) // 64)
    totals = annual_totals(climate, range(192), 150, draws).T.reshape(3, -1)
    drawn = draws[0, :, ::64]
    assert np.ptp(drawn[LANE.mean]) > 0.03 * totals.mean()
    np.testing.assert_allclose(totals.mean(axis=1), drawn[LANE.mean], rtol=0.012)
    if name != "markov_gamma":
        np.testing.assert_allclose(totals.std(axis=1), deviations(drawn), rtol=0.04)


def test_a_draw_has_its_own_size_of_storms(histories):
    climate = fit_climate(histories[:1], Method(extreme_tail=True))
    draws = draw_parameters(climate, histories[:1], 1, "a", range(400))
    assert np.log(draws[0, LANE.storms]).std() == pytest.approx(1.13 / 90**0.5, rel=0.1)
    twins = draws[..., [0, 0]]
    twins[0, LANE.storms] = 1, 1.5
    stream = RainStream(climate, 1, "a", [7, 7], draws=twins)
    usual, heavier = np.concatenate([stream.next_year()[1][0][:, :2].copy() for _ in range(9)]).T
    excess = np.maximum(usual - climate.generators[0].tail.mapped_mm[1], 0)
    assert excess.any()
    np.testing.assert_allclose(heavier, usual + excess / 2)


def test_a_set_ignores_its_neighbours_and_sites_err_together(histories):
    climate = fit_climate(histories, Method())
    every = draw_parameters(climate, histories, 1, "a", np.arange(1000) // 2)
    few = draw_parameters(climate, histories, 1, "a", [16, 1])
    np.testing.assert_array_equal(few, every[..., [33, 2]])
    np.testing.assert_array_equal(
        annual_totals(climate, [33, 2], 2, few),
        annual_totals(climate, range(40), 2, every[..., :40])[:, [33, 2]],
    )
    recorded = np.corrcoef([history.totals.sum(axis=1) for history in histories])[0, 1]
    assert np.corrcoef(every[:, LANE.mean])[0, 1] == pytest.approx(recorded, abs=0.1)
