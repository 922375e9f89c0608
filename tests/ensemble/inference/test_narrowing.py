"""Ranges about a best fit, on losses whose shapes are known."""

import numpy as np
import pytest

from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.narrowing import Effort, Narrowing, rough_best
from gilgai.ensemble.inference.search.problem import Problem
from gilgai.ensemble.inference.sensitivity import Sobol

EFFORT = Effort(members=32, generations=60, levels=129, samples=256)


def problem_of(loss, dimensions):
    return Problem(lambda batch: loss(batch.points)[None], [None] * dimensions, 32, keyed(1), 60)


def narrowed(loss, best, usual=0.5, may_narrow=True):
    best, count = np.array(best), len(best)
    narrowing = Narrowing(problem_of(loss, count), best, loss(best[:, None])[0], EFFORT)
    return narrowing.neighbourhood(np.broadcast_to(may_narrow, count), np.full((1, count), usual))


def total_indices(loss, found):
    sobol = Sobol([None] * len(found.low), 2048, keyed(2))
    points = found.low + (found.high - found.low) * sobol.points(range(2048)).T
    floored = np.minimum(loss(points.T), found.hopeless_loss)
    return sobol.indices(floored, np.ones(2048, bool))["total_order"]


def bowl(points):
    """It rises by 0.1 within 0.1 of the best x, and within 0.2 of the best y. z does nothing."""
    x, y, _ = points
    return 0.3 + 10 * (x - 0.4) ** 2 + 0.5 * abs(y - 0.9)


def test_a_range_ends_where_its_parameter_alone_adds_a_tenth():
    found = narrowed(bowl, [0.4, 0.9, 0.2])
    np.testing.assert_allclose([found.low, found.high], [[0.3, 0.7, 0], [0.5, 1, 1]], atol=1 / 128)
    assert found.hopeless_loss == pytest.approx(0.5)
    assert total_indices(bowl, found)[2] == 0


def test_the_search_finds_the_bottom():
    np.testing.assert_allclose(rough_best(problem_of(bowl, 3))[:2], [0.4, 0.9], atol=0.01)


def test_given_ranges_are_kept_and_a_tenth_of_their_members_clear_the_floor():
    def steep(points):
        return 10 * abs(points[0] - 0.5) + 0 * points[1]

    found = narrowed(steep, [0.5, 0.5], may_narrow=False)
    np.testing.assert_array_equal([found.low, found.high], [[0, 0], [1, 1]])
    assert found.hopeless_loss == pytest.approx(0.5, abs=0.02)


def test_a_usual_value_beyond_a_cliff_does_not_get_a_small_index():
    def cliff(points):
        return abs(points[0] - 0.5) + (points[1] < 0.188)

    assert total_indices(cliff, narrowed(cliff, [0.5, 0.7], usual=0.1))[1] > 0.1
    assert total_indices(cliff, narrowed(cliff, [0.5, 0.7], usual=0.5))[1] < 0.05


def test_small_losses_that_add_up_do_not_all_get_small_indices():
    def slopes(points):
        return abs(points[0] - 0.5) + 0.02 * points[1:].sum(axis=0)

    small = total_indices(slopes, narrowed(slopes, [0.5, 0, 0, 0], usual=1)) < 0.05
    assert 0.02 * small.sum() < 0.03
