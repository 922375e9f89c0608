import numpy as np
import pytest

from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.inference.regression import Predictors
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.studies.regionalise.regression import regress, regression_layout, search_ranges


@pytest.mark.parametrize("weights", [np.ones(15), np.linspace(0.05, 1, 15)])
def test_against_numpy_refitting_without_each_catchment(weights):
    random = np.random.default_rng(1)
    attributes = random.random((15, 3)) * [1, 1e4, 1e-3] + [0, 5e4, 0]
    responses, terms = random.normal(size=(15, 2)), np.column_stack([np.ones(15), attributes])
    found = Predictors(attributes, weights).regress(responses)
    roots, plain = np.sqrt(weights)[:, None], terms
    terms, responses = terms * roots, responses * roots
    whole, squares = np.linalg.lstsq(terms, responses)[:2]
    np.testing.assert_allclose(np.vstack([found.intercept, found.coefficients]), whole, rtol=1e-7)
    variances = np.outer(np.diag(np.linalg.inv(terms.T @ terms))[1:], squares / 11)
    np.testing.assert_allclose(found.standard_errors**2, variances, rtol=1e-7)
    for n in range(15):
        others = np.linalg.lstsq(np.delete(terms, n, 0), np.delete(responses, n, 0))[0]
        np.testing.assert_allclose(found.left_out[n], plain[n] @ others, rtol=1e-7)


def test_a_catchment_that_alone_sets_a_coefficient_has_no_prediction():
    found = Predictors(np.array([[0.0], [0], [0], [1]])).regress(np.array([[1.0], [2], [3], [9]]))
    np.testing.assert_allclose(found.left_out[:, 0], [2.5, 2, 1.5, np.nan])


def test_extrapolation_within_each_range():
    predictors = Predictors(np.array([[0, 0.1], [1, 0.9], [2, 2.1], [3, 2.9], [4, 4.1]]))
    asked = np.array([[2, 2], [0.5, 3.5], [4.1, 4.1]])
    assert predictors.extrapolates(asked).tolist() == [False, True, True]


def test_a_linear_truth_on_each_scale():
    def truth(slope, cover):
        return {
            "production_capacity": np.exp(5 + 0.1 * slope - cover),
            "exchange_coefficient": np.sinh(-1 + 2 * cover),
            "time_base": 1 + 0.2 * slope,
        }

    points = np.random.default_rng(2).random((9, 2)) * [10, 1]
    model = build_model({"name": "gr4j", "parameters": {"time_base": {"uniform": [1, 4]}}})
    attributes, paths = np.r_[points, [[5, 0.5], [1e4, 0.5]]], list(truth(0, 0))
    fitted = np.r_[[list(truth(*point).values()) for point in points], np.full((2, 3), np.nan)]
    weights = np.r_[np.linspace(0.1, 1, 9), 0, 0]
    layout = regression_layout(Design(model, truth(0, 0), False), ["slope", "cover"])
    results = MemoryResults(layout)
    regress(search_ranges(model, paths), attributes, fitted, weights, results)
    np.testing.assert_allclose(results.read("intercept"), [5, -1, 1])
    np.testing.assert_allclose(
        results.read("coefficient"), [[0.1, -1], [0, 2], [0.2, 0]], atol=1e-12
    )
    np.testing.assert_allclose(results.read("leave_one_out_error"), 0, atol=1e-12)
    predicted = {path: results.read(f"regressed_{path}") for path in paths}
    for path, value in truth(5, 0.5).items():
        assert predicted[path][-2] == pytest.approx(value, abs=1e-9)
    assert (predicted["production_capacity"][-1], predicted["time_base"][-1]) == (5000, 4)
    assert results.read("at_bound")[-1].tolist() == [True, False, True]
    assert results.read("extrapolated")[-2:].tolist() == [False, True]


def test_limits_hold_their_share_of_new_catchments():
    random, held = np.random.default_rng(3), []
    for _ in range(300):
        attributes = random.random((8, 2))
        responses = attributes @ [[1.0] * 20, [-2.0] * 20] + random.normal(size=(8, 20))
        predictors, new = Predictors(attributes[:6]), attributes[6:]
        errors = responses[6:] - predictors.regress(responses[:6]).predict(new)
        held.append(abs(errors) < predictors.margins(new, responses[:6], 0.9))
    assert np.mean(held) == pytest.approx(0.9, abs=0.01)
