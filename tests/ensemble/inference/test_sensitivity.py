"""The methods of sensitivity analysis, on functions whose answers are known."""

import numpy as np
import pytest
from SALib.analyze import morris as salib_morris
from SALib.analyze import sobol as salib_sobol

from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.inference.search.cells import search_cells
from gilgai.ensemble.inference.sensitivity import Sobol
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.sensitivity.indices import INDEX_STATUS
from gilgai.ensemble.studies.sensitivity.study import METHODS
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.record import Record, Timeline

PATHS = ["production_capacity", "routing_capacity", "time_base"]
PROBLEM = {"num_vars": 3, "names": PATHS, "bounds": [[0, 1]] * 3}


def designed(method, samples, seed=1, spread=None):
    """A method, and its members as (parameters, members), between 0 and 1 by default."""
    ranges = {path: spread or {"uniform": [1, 2]} for path in PATHS}
    record = Record("creek", Timeline(np.datetime64("2001-01-01"), 86400, 1), {})
    site = Site("study", seed, record, build_model({"name": "gr4j", "parameters": ranges}))
    table = {"kind": "sensitivity", "method": method, "samples": samples, "parameters": PATHS}
    table["objective"] = "kge"
    made = METHODS[method](build_study(table).keys, site)
    values = made.values(range(made.members))
    return made, np.array([values[path] for path in PATHS]) - 1


def reduced(method, objective):
    results = MemoryResults()
    results.write("objective", objective)
    return method.reduce(results)


def ishigami(points):
    x, y, z = np.pi * (2 * points - 1)
    return np.sin(x) + 7 * np.sin(y) ** 2 + 0.1 * z**4 * np.sin(x)


def test_sobol_equals_salib_on_the_same_samples():
    method, points = designed("sobol", 512)
    ours = reduced(method, ishigami(points))
    theirs = salib_sobol.analyze(PROBLEM, ishigami(points), seed=1)
    for name, key in {"first_order": "S1", "total_order": "ST", "second_order": "S2"}.items():
        known = np.isfinite(theirs[key])
        np.testing.assert_allclose(ours[name][known], theirs[key][known], atol=1e-12)


def test_sobol_gives_the_ishigami_functions_exact_values():
    method, points = designed("sobol", 2**14)
    found = reduced(method, ishigami(points))
    x, y, xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    exact = {
        "first_order": [x, y, 0],
        "total_order": [x + xz, y, xz],
        "second_order": [[np.nan, 0, xz], [0, np.nan, 0], [xz, 0, np.nan]],
    }
    for name, parts in exact.items():
        shares = np.array(parts) / (x + y + xz)
        np.testing.assert_allclose(found[name], shares, atol=0.005)


def ishigami_indices():
    x, y, xz = (1 + 0.1 * np.pi**4 / 5) ** 2 / 2, 49 / 8, 0.01 * np.pi**8 * 8 / 225
    return np.array([[x, y, 0], [x + xz, y, xz]]) / (x + y + xz)


G_WEIGHTS = np.array([0, 0.5, 3, 9, 99])


def g_function(points):
    return np.prod((abs(4 * points.T - 2) + G_WEIGHTS) / (1 + G_WEIGHTS), axis=-1).T


def g_indices():
    alone = 1 / (3 * (1 + G_WEIGHTS) ** 2)
    return np.array([alone, alone / (1 + alone) * np.prod(1 + alone)]) / (np.prod(1 + alone) - 1)


@pytest.mark.parametrize(
    "samples", [256, *(pytest.param(n, marks=pytest.mark.slow) for n in (64, 1000, 2048, 8192))]
)
@pytest.mark.parametrize(
    ("function", "exact"), [(ishigami, ishigami_indices()), (g_function, g_indices())]
)
def test_intervals_hold_the_exact_indices_about_95_times_in_100(function, exact, samples):
    held = []
    for seed in range(100):
        sobol = Sobol([None] * exact.shape[1], samples, keyed(seed))
        found = sobol.indices(function(sobol.points(range(samples))), np.ones(samples, bool))
        orders = zip(("first_order", "total_order"), exact, strict=True)
        held.append([abs(found[n] - index) <= found[f"{n}_margin"] for n, index in orders])
    shares = np.mean(held, axis=(0, 2))
    assert ((shares >= 0.9) & (shares <= 0.99)).all(), shares


def test_morris_gives_a_linear_functions_slopes():
    method, points = designed("morris", 12)
    found = reduced(method, np.array([3, -2, 0]) @ points)
    np.testing.assert_allclose(found["mu"], [3, -2, 0], atol=1e-12)
    np.testing.assert_allclose(found["mu_star"], [3, 2, 0], atol=1e-12)
    np.testing.assert_allclose([found["sigma"], found["mu_star_margin"]], 0, atol=1e-12)


def test_morris_equals_salib_on_the_same_samples():
    method, points = designed("morris", 40)
    objective = ishigami(0.9 * points)
    ours, theirs = reduced(method, objective), salib_morris.analyze(PROBLEM, points.T, objective)
    for name in ("mu", "mu_star", "sigma"):
        np.testing.assert_allclose(ours[name], theirs[name], atol=1e-10)


def test_morris_stays_out_of_the_far_tails():
    _, points = designed("morris", 8, spread={"normal": [10, 1]})
    assert abs(points + 1 - 10).max() == pytest.approx(1.15, abs=0.01)


@pytest.mark.parametrize("name", ["sobol", "morris"])
def test_any_range_of_members_can_be_drawn_alone(name):
    method, points = designed(name, 16)
    part = method.values(range(13, 27))
    np.testing.assert_array_equal([part[path] - 1 for path in PATHS], points[:, 13:27])


def test_one_failure_in_64_drops_its_sample_and_says_so():
    method, points = designed("sobol", 8)
    objective = ishigami(points)
    expected = salib_sobol.analyze(PROBLEM, np.delete(objective, range(16, 24)), seed=1)
    objective[19] = np.nan
    found = reduced(method, objective)
    assert (len(objective), found["samples_dropped"]) == (64, 1)
    assert found["index_status"] == INDEX_STATUS.samples_dropped
    np.testing.assert_allclose(found["total_order"], expected["ST"])


def test_morris_pairs_the_right_jumps_after_a_failure():
    method, points = designed("morris", 16)
    objective = np.array([3, -2, 1]) @ points
    objective[5] = np.nan
    np.testing.assert_allclose(reduced(method, objective)["mu"], [3, -2, 1])


@pytest.mark.parametrize("name", ["sobol", "morris"])
def test_indices_are_refused_with_the_reason(name):
    method, points = designed(name, 16)
    for objective, reason in [
        (np.where(points[0] > 0.7, np.nan, points[1]), INDEX_STATUS.too_many_failed),
        (np.full(method.members, 0.1), INDEX_STATUS.constant),
    ]:
        found = reduced(method, objective)
        assert found["index_status"] == reason
        assert method.main_variable not in found


def test_each_cell_finds_its_own_optimum_whatever_its_neighbours():
    optima = np.array([[0.2, 0.9, 1.0, np.nan], [0.5, 0.1, 0.3, np.nan]])

    def search(cells):
        def loss(batch):
            cell = batch.shared["first_cell"] + batch.by_member["place"]
            return np.nan_to_num(((batch.points - optima[:, cell]) ** 2).sum(axis=0), nan=np.inf)

        return search_cells(loss, cells, [keyed(1, cell) for cell in cells], np.full(2, 0.5), 200)

    best, converged = search(range(4))
    np.testing.assert_allclose(best[:, :3], optima[:, :3], atol=2e-3)
    assert converged.tolist() == [True, True, True, False]
    np.testing.assert_array_equal(search(range(1, 2))[0][:, 0], best[:, 1])
