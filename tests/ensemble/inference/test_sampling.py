"""Designs of experiments."""

import itertools

import numpy as np
import pytest
from scipy import stats

from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.sampling import SAMPLERS, grid_axes, grid_members
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design


def draw(name, dimensions, total, members=None, seed=1):
    return SAMPLERS[name](keyed(seed), dimensions, members or range(total), total)


def design(**parameters):
    return Design(build_model({"name": "gr4j", "parameters": parameters}), {}, search=False)


def test_sobol_is_scipys():
    engine = stats.qmc.Sobol(5, rng=np.random.default_rng(keyed(1).generate_state(4)))
    np.testing.assert_array_equal(draw("sobol", 5, 256), engine.random(256).T)


def test_random_is_numpys():
    expected = np.random.default_rng(keyed(1)).random((100, 5)).T
    np.testing.assert_array_equal(draw("random", 5, 100), expected)


@pytest.mark.parametrize("total", [1, 2, 3, 103, 256, 257, 1024, 5000])
def test_the_latin_hypercube_has_one_member_in_each_stratum(total):
    strata = np.sort(np.floor(draw("latin_hypercube", 4, total) * total))
    np.testing.assert_array_equal(strata, np.tile(np.arange(total), (4, 1)))


@pytest.mark.parametrize("total", [50, 1000, 20_000])
def test_latin_hypercube_columns_are_as_uncorrelated_as_chance_allows(total):
    columns = np.vstack([draw("latin_hypercube", 20, total), np.arange(total)])
    deviates = np.corrcoef(columns)[np.triu_indices(21, 1)] * np.sqrt(total - 1)
    assert abs(deviates).max() < 4
    assert stats.kstest(deviates, "norm").pvalue > 0.001


@pytest.mark.parametrize("name", SAMPLERS)
@pytest.mark.parametrize("cuts", [[1], [64], [102], range(7, 103, 7)])
def test_any_split_gives_the_same_members(name, cuts):
    parts = [draw(name, 3, 103, range(*ends)) for ends in itertools.pairwise([0, *cuts, 103])]
    np.testing.assert_array_equal(np.hstack(parts), draw(name, 3, 103))


@pytest.mark.parametrize("name", SAMPLERS)
def test_points_are_uniform_and_depend_on_the_seed(name):
    points = draw(name, 3, 1000)
    assert ((points >= 0) & (points < 1)).all()
    assert stats.kstest(points, "uniform", axis=1).pvalue.min() > 0.001
    assert (points != draw(name, 3, 1000, seed=2)).all()


@pytest.mark.parametrize("name", SAMPLERS)
def test_nothing_to_vary(name):
    assert draw(name, 0, 5).shape == (0, 5)


def test_a_grid_is_the_product_of_its_levels():
    grid = design(
        production_capacity={"log_uniform": [10, 1000]},
        exchange_coefficient={"values": [1, -1]},
        time_base={"uniform": [1, 3]},
    )
    values = grid_members(grid, range(18), 18)
    expected = list(itertools.product([10, 100, 1000], [1, -1], [1, 2, 3]))
    np.testing.assert_allclose(np.transpose([values[path] for path in grid.varied]), expected)
    assert (values["routing_capacity"] == 90).all()
    for path, part in grid_members(grid, range(5, 11), 18).items():
        np.testing.assert_array_equal(part, values[path][5:11])


def test_a_normal_is_gridded_at_the_centres_of_equal_shares():
    levels = grid_axes(design(exchange_coefficient={"normal": [1, 2]}), 4)["exchange_coefficient"]
    np.testing.assert_allclose(levels, stats.norm(1, 2).ppf([1 / 8, 3 / 8, 5 / 8, 7 / 8]))


@pytest.mark.parametrize(
    ("spread", "total", "message"),
    [
        ({"uniform": [1, 3]}, 10, "use 9 or 16 members"),
        ({"uniform": [1, 3]}, None, "use 4 or 9 members"),
        ({"values": [1, 3]}, 5, "the lists make 4 combinations"),
    ],
)
def test_a_grid_that_does_not_fit_is_refused(spread, total, message):
    with pytest.raises(ValueError, match=message):
        grid_axes(design(time_base=spread, routing_capacity=spread), total)
