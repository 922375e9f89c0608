"""The scores of a hindcast, against closed forms."""

import numpy as np
import pytest
from scipy.stats import norm

from gilgai.ensemble.studies.reservoir_yield.outlook.scores import crps, log_error, share_held


@pytest.mark.parametrize("count", [3, 50])
def test_the_score_of_any_ensemble_is_on_average_that_of_its_distribution(count):
    ensembles, z = np.random.default_rng(0).standard_normal((6000 // count * 3, count)), 0.7
    of_normal = z * (2 * norm.cdf(z) - 1) + 2 * norm.pdf(z) - 1 / np.sqrt(np.pi)
    assert np.mean([crps(each, z) for each in ensembles]) == pytest.approx(of_normal, rel=0.04)


@pytest.mark.parametrize("dry_share", [0, 0.3, 0.99])
def test_a_band_that_is_right_holds_nine_in_ten_however_often_the_river_is_dry(dry_share):
    def river(count):
        return np.maximum((np.arange(count) + 0.5) / count - dry_share, 0)

    held = [share_held(river(1000), outcome) for outcome in river(400)]
    assert np.mean(held) == pytest.approx(0.9, abs=0.01)


def test_no_flow_is_missed_by_a_band_that_does_not_reach_it():
    assert share_held(np.r_[0, 0, 0, np.arange(1, 98)], 0) == 0
    assert log_error(np.zeros(3), 1.0) == np.inf
    assert np.isnan(log_error(np.ones(3), 0.0))
    assert log_error(np.array([1, 2, 9]), 4.0) == pytest.approx(np.log(2))
