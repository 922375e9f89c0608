import numpy as np
import pytest

from gilgai.ensemble.studies.regionalise.climate import climate_indices, climate_of
from gilgai.ensemble.studies.regionalise.comparison import best_method
from gilgai.ensemble.studies.regionalise.donors import Network, fit_weight
from gilgai.ensemble.studies.ungauged.band import even_shares, shared_out
from gilgai.ensemble.timeseries.record import Record, Timeline


def network(coordinates, fit_weights=None, wetness=None):
    count = len(coordinates)
    climate = np.c_[wetness or np.zeros(count), np.zeros(count)]
    weights = np.array(fit_weights or np.ones(count))
    return Network(np.array(coordinates, float), climate, np.zeros((count, 0)), weights)


def test_distances_are_along_great_circles_and_cross_the_date_line():
    donors = network([[0, 179.5], [0, -179.5], [0, 181.5], [90, 0]]).donors_of(0, [], 5, 1e5)
    assert donors.places.tolist() == [1, 2, 3]
    np.testing.assert_allclose(donors.distances_km, [111.195, 222.39, 10_007.5], rtol=1e-4)
    assert donors.weights.sum() == pytest.approx(1)


def test_an_alike_gauge_outweighs_a_nearer_one_of_another_climate():
    donors = network([[0, 0], [0, 1], [0, 2]], wetness=[0, 1, 0]).donors_of(0, [], 5, 1e5)
    assert (donors.nearest, donors.places[0]) == (1, 2)


def test_poor_fits_short_gauges_and_distant_ones_lend_little_or_nothing():
    assert fit_weight(0.9, 0, 30) == 1
    assert 0 < fit_weight(0.45, 0, 30) < 0.15
    assert fit_weight(0.9, 0, 1) == 0.2
    assert fit_weight(0.2, 0, 30) == fit_weight(0.4, -0.6, 30) == 0
    sites = network([[0, 0], [0, 0.1], [0, 1], [0, 50]], [1, 0, 1, 1])
    assert sites.donors_of(0, [], 5, 3000).places.tolist() == [2]
    assert sites.donors_of(0, [1, 3], 5, 3000).places.tolist() == [3]
    assert sites.donors_of(3, [], 5, 3000).nearest == -1


def test_seasonality_is_the_same_in_both_hemispheres():
    days = Timeline(np.datetime64("2001-01-01"), 86400, 1461)
    wave = np.cos(2 * np.pi * np.arange(1461) / 365.25)
    pairs = [(1, 1), (-1, -1), (1, -1)]
    series = [{"rain": 2 + rain * wave, "pet": 4 + pet * wave} for rain, pet in pairs]
    indices = climate_indices(np.array([climate_of(Record("r", days, each)) for each in series]))
    np.testing.assert_allclose(indices[:, 0], np.log(0.5), atol=1e-3)
    np.testing.assert_allclose(indices[:, 1], np.array([1, 1, -1]) / 8**0.5, atol=0.01)


def test_donors_give_way_to_a_clearly_better_method_or_to_the_nearest_gauges_median():
    nearest, donors, unusable = [-9, 0.5, 0.6], [0.4, 0.55, 0.6], [np.nan] * 3
    lucky, better = [0.9, 0.5, 0.5], [0.5, 0.6, 0.7]
    assert best_method(np.transpose([nearest, donors, lucky, unusable])) == "donors"
    assert best_method(np.transpose([nearest, donors, lucky, better])) == "blend"
    assert best_method(np.transpose([nearest, [0.4, 0.45, 0.6], unusable, unusable])) == "nearest"
    assert best_method(np.transpose([nearest, donors, better, better])[:2]) == "donors"


@pytest.mark.parametrize("sets", [2, 7, 31, 100])
def test_an_ensemble_is_even_and_starts_with_its_centre(sets):
    shares, weights = even_shares(sets), np.array([0.1, 0, 0.6, 0.3])
    np.testing.assert_allclose(np.sort(shares), (np.arange(sets) + 0.5) / sets)
    chosen = shared_out(weights, sets)
    assert chosen[0] == 2
    np.testing.assert_allclose(np.bincount(chosen, minlength=4), weights * sets, atol=1)
    if sets == 31:
        assert shares[0] == 0.5
        assert shares[chosen == 3].mean() == pytest.approx(0.5, abs=0.1)
