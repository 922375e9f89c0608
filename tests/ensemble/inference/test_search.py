"""The searches, on problems whose answers are known."""

import numpy as np
import pandas as pd
import pytest
from support.paths import REFERENCE

from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.search.methods import OPTIMISERS
from gilgai.ensemble.inference.search.pareto import fronts
from gilgai.ensemble.inference.search.problem import Problem
from gilgai.ensemble.inference.search.steepest_ascent import joint_step

GLOBAL = ["differential_evolution", "cma_es", "sce_ua", "newton"]


def solve(method, losses, dimensions, seed=0, members=64, generations=1000, start=None):
    ranges = [Distribution("uniform", (0, 1))] * dimensions
    problem = Problem(
        lambda batch: losses(batch.points), ranges, members, keyed(seed), generations, start
    )
    return OPTIMISERS[method](problem)


def goldstein_price(points):
    """One of the tests of Duan et al.: four minima, of which the least is 3, at (0, -1)."""
    x, y = 4 * points - 2
    first = 1 + (x + y + 1) ** 2 * (19 - 14 * x + 3 * x**2 - 14 * y + 6 * x * y + 3 * y**2)
    second = 18 - 32 * x + 12 * x**2 + 48 * y - 36 * x * y + 27 * y**2
    return np.array([first * (30 + (2 * x - 3 * y) ** 2 * second)])


@pytest.mark.parametrize("method", GLOBAL)
def test_the_least_of_several_minima(method):
    found = solve(method, goldstein_price, 2)
    assert found.converged
    np.testing.assert_allclose(4 * found.points[:, 0] - 2, [0, -1], atol=1e-3)
    np.testing.assert_array_equal(found.points, solve(method, goldstein_price, 2).points)


@pytest.mark.parametrize("dimensions", [1, 5])
@pytest.mark.parametrize("method", GLOBAL)
def test_a_minimum_at_a_bound_beside_failures(method, dimensions):
    best = np.linspace(0, 0.7, dimensions)

    def losses(points):
        assert ((points >= 0) & (points <= 1)).all()
        return np.where(points[:1] > 0.6, np.inf, ((points.T - best) ** 2).sum(axis=1))

    np.testing.assert_allclose(solve(method, losses, dimensions).points[:, 0], best, atol=5e-3)


@pytest.mark.parametrize("method", OPTIMISERS)
def test_a_search_in_which_all_fail_ends(method):
    found = solve(method, lambda p: np.full((2, p.shape[1]), np.inf), 3, generations=5)
    assert found.points.shape == (3, 64)


def test_steepest_ascent_descends_and_bears_a_parameter_with_no_effect():
    def losses(points):
        return ((points[:1] - 0.3) ** 2 + (points[1:2] - 0.6) ** 2) ** 0.5

    found = solve("steepest_ascent", losses, 3, start=np.array([0.8, 0.2, 0.5]))
    assert found.converged
    np.testing.assert_allclose(found.points[:, 0], [0.3, 0.6, 0.5], rtol=0.15)  # steps of a tenth
    assert found.points[2, 0] == pytest.approx(0.5)


def test_the_front_of_zdt1():
    def losses(points):
        spread = 1 + 9 * points[1:].mean(axis=0)
        return np.array([points[0], spread * (1 - np.sqrt(points[0] / spread))])

    first, second = found = losses(solve("pareto", losses, 6).points)
    assert not fronts(found).any()
    np.testing.assert_allclose(second, 1 - np.sqrt(first), atol=5e-3)
    assert np.diff(np.r_[0, np.sort(first), 1]).max() < 0.05


def test_fronts():
    assert fronts(np.array([[1, 2, 2, 3, 3, 1], [3, 2, 3, 1, 4, 3]])).tolist() == [0, 0, 1, 0, 2, 0]


def test_boughtons_first_moves():
    name = "boughton1968_table2_steepest_ascent.csv"
    table = pd.read_csv(REFERENCE / name)
    columns = table.columns[2:9]
    for number, rows in table[table["round"] > 0].groupby("round"):
        before = table[(table["round"] < number) & (table["kind"] != "probe")]
        here = before.loc[before["sum_of_squares_points2"].idxmin(), columns].to_numpy(float)
        changes = rows[rows["kind"] == "probe"]["change_points2"].to_numpy()
        printed = rows[rows["kind"] == "move"].iloc[0][columns].to_numpy(float)
        moved = here + joint_step(here, changes, abs(changes[2]))  # he scaled by SSMAX's change
        np.testing.assert_allclose(moved, printed, rtol=0.016)
