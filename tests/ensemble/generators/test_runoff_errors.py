"""The error model, against rivers whose errors are known."""

import copy

import numpy as np
import pytest
from scipy.signal import lfilter

from gilgai.ensemble.generators.runoff_errors import model as stored
from gilgai.ensemble.generators.runoff_errors.fitting import GaugeErrors, noise_weights
from gilgai.ensemble.generators.runoff_errors.gauge import Gauge
from gilgai.ensemble.generators.runoff_errors.months import MonthlyFlows
from gilgai.ensemble.generators.runoff_errors.regression import _MEMORIES, _log_likelihoods, regress
from gilgai.ensemble.generators.runoff_errors.stream import RunoffErrors
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.network.inflow.days import days_of
from gilgai.ensemble.timeseries.years import whole_years, years_in

DAYS = whole_years(40)


def persistent(random, count, correlation):
    noise = random.standard_normal(count + 500)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[500:]


def modelled(seed, days=DAYS):
    """Storms that recede, in wet and dry seasons and years."""
    random, day = np.random.default_rng(seed), np.arange(days.count)
    wetness = np.exp(np.sin(2 * np.pi * day / 365.25) + 0.4 * persistent(random, days.count, 0.997))
    return lfilter([0.2], [1, -0.8], random.gamma(0.1, 100, days.count) * wetness)


def river(flow, seed, loss=0.0, base=0.0):
    """It has slow errors, a bed that loses water or a spring, and sharper peaks than its model."""
    slow = np.exp(0.35 * persistent(np.random.default_rng(seed), len(flow), 0.995))
    return np.maximum(0.5 * flow**1.2 * slow - loss, 0) + base


def fitted(site="a", seed=1, **bed):
    flow = modelled(0)
    return GaugeErrors(Gauge(site, DAYS, river(flow, seed, **bed), flow))


def corrected(model, flow, replicates, draws=None, days=DAYS):
    """`flow` is (days,) or (days, lanes)."""
    flow = np.broadcast_to(flow.reshape(len(flow), -1), (len(flow), max(len(replicates), 16)))
    errors = RunoffErrors(model, ReplicateSeeds(1, "default", replicates, draws))
    years = years_in(days)
    return np.concatenate([errors.corrected(days_of(days, y), flow[y.steps].copy()) for y in years])


def annual(flow, reduce=np.add):
    return reduce.reduceat(flow, [year.steps.start for year in years_in(DAYS)])


def test_the_filter_gives_the_exact_likelihood_through_gaps():
    errors = persistent(np.random.default_rng(0), 60, 0.6)
    errors[[3, 20, 21, 22]] = np.nan
    known, found = np.flatnonzero(~np.isnan(errors)), _log_likelihoods(errors)
    lags = abs(known[:, None] - known)
    for row in (0, 123, 500, len(_MEMORIES) - 1):
        fast, slow, share = _MEMORIES[row]
        covariance = (1 - share) * fast**lags + share * slow**lags
        squares = errors[known] @ np.linalg.solve(covariance, errors[known])
        assert found[row] == pytest.approx(-(np.linalg.slogdet(covariance)[1] + squares) / 2)


def test_the_regression_finds_known_numbers_and_their_sampling_error():
    random, months, found, stated = np.random.default_rng(0), np.arange(480), [], []
    for _ in range(60):
        levels = random.gamma(4, 0.25, 480)
        noise = 0.8 * persistent(random, 480, 0.4) + 0.6 * persistent(random, 480, np.exp(-1 / 12))
        regression, _ = regress(levels, 0.1 + 0.9 * levels + 0.2 * noise, months)
        found.append([*regression.coefficients[:2], *regression.memories[0]])
        stated.append(np.linalg.norm(regression.coefficient_errors, axis=1)[:2])
    np.testing.assert_allclose(np.median(found, axis=0), [0.1, 0.9, 0.4, 0.92, 0.36], atol=0.07)
    np.testing.assert_allclose(np.mean(stated, axis=0), np.std(found, axis=0)[:2], rtol=0.25)


@pytest.mark.parametrize("bed", [{}, {"loss": 1.5}, {"base": 3}])
def test_corrected_flow_has_the_rivers_mean_spread_and_dry_days(bed):
    errors = fitted(**bed)
    gauge = errors.gauge
    flow = corrected(errors.model({"a": 1}), gauge.simulated, range(96))
    assert flow.mean() == pytest.approx(gauge.observed.mean(), rel=0.03)
    assert annual(flow).std() == pytest.approx(annual(gauge.observed).std(), rel=0.12)
    assert annual(gauge.simulated).std() < 0.75 * annual(gauge.observed).std()
    assert (flow == 0).mean() == pytest.approx((gauge.observed == 0).mean(), abs=0.06)
    if "base" in bed:
        assert flow.min() > 0
    # It does not replay the gauge.
    residuals = np.log([annual(own) / annual(gauge.simulated) for own in (gauge.observed, *flow.T)])
    assert np.corrcoef(residuals)[0, 1:].mean() < 0.5


def test_floods_get_the_gauges_peaks_and_keep_their_months():
    flow = modelled(0)
    spiky = flow * np.random.default_rng(0).lognormal(-0.125, 0.5, len(flow))
    errors = GaugeErrors(Gauge("a", DAYS, spiky, flow))
    plain, sharp = (
        corrected(errors.model({"a": 1}, for_floods=is_sharp), flow, range(16))
        for is_sharp in (False, True)
    )
    wanted = np.median(annual(spiky, np.maximum))
    assert np.median(annual(plain, np.maximum)) < 0.8 * wanted
    assert np.median(annual(sharp, np.maximum)) == pytest.approx(wanted, rel=0.1)
    np.testing.assert_allclose(
        MonthlyFlows.of(DAYS, sharp).means, MonthlyFlows.of(DAYS, plain).means, 1e-9
    )
    assert sharp.min() >= 0


def test_scenarios_keep_the_models_change_and_never_cross():
    errors = fitted(loss=1.5)
    flow = errors.gauge.simulated[:, None] * np.repeat([1, 0.7, 1.3, 0.2], 4)
    found = corrected(errors.model({"a": 1}), flow, range(4))
    baseline, drier, wetter, driest = np.split(found, 4, axis=1)
    means = np.split(MonthlyFlows.of(DAYS, found).means, 4, axis=1)
    assert ((means[3] <= means[1]) & (means[1] <= means[0]) & (means[0] <= means[2])).all()
    ratios = [own.mean() / baseline.mean() for own in (drier, wetter, driest)]
    assert ratios == pytest.approx([0.7, 1.3, 0.2], abs=0.01)


def test_a_replicate_does_not_depend_on_its_neighbours_or_on_being_copied():
    errors = fitted()
    model = stored.models_from_json(
        stored.models_to_json({"a": errors.model({"a": 1}, None, True)})
    )
    days, flow = whole_years(3), errors.gauge.simulated[:1095]
    together = corrected(model["a"], flow, range(16), np.arange(16) // 2, days)
    alone = corrected(model["a"], flow, [11], np.array([5]), days)
    np.testing.assert_array_equal(alone[:, 0], together[:, 11])
    stream, year = RunoffErrors(model["a"], ReplicateSeeds(1, "default", range(16))), whole_years(1)
    stream.skip(2)
    twin, tile = copy.deepcopy(stream), np.repeat(flow[:365, None], 16, axis=1)
    np.testing.assert_array_equal(*(own.corrected(year, tile.copy()) for own in (stream, twin)))


def test_hours_are_corrected_as_their_days_are():
    errors, year = fitted(loss=1.5), whole_years(1)
    days = np.repeat(errors.gauge.simulated[:365, None], 16, axis=1)
    hours = np.repeat(days, 24, axis=0) * np.tile(np.arange(24) / 276, 365)[:, None]
    by_day, by_hour = (
        RunoffErrors(errors.model({"a": 1}), ReplicateSeeds(1, "default", range(16))).corrected(
            year, flow
        )
        for flow in (days, hours)
    )
    np.testing.assert_allclose(by_hour.reshape(365, 24, 16).sum(axis=1), by_day, rtol=1e-9)


def test_sites_whose_errors_go_together_keep_that():
    sites = [fitted("a", 1), fitted("b", 1, loss=0.2), fitted("c", 2)]
    weights, flow = noise_weights(sites), modelled(0)
    errors = [
        np.log(annual(corrected(site.model(weights[site.gauge.site]), flow, range(16))))
        for site in sites
    ]
    correlations = np.corrcoef([(own - own.mean(axis=1, keepdims=True)).ravel() for own in errors])
    assert correlations[0, 1] > 0.85
    assert abs(correlations[0, 2]) < 0.25


def test_filled_gaps_beat_the_model_and_leave_the_readings():
    whole, random = fitted(loss=1.5).gauge, np.random.default_rng(0)
    is_gap = np.convolve(random.random(DAYS.count) < 0.01, np.ones(10), "same") > 0
    observed = np.where(is_gap, np.nan, whole.observed)
    filled = GaugeErrors(Gauge("a", DAYS, observed, whole.simulated)).filled
    np.testing.assert_array_equal(filled[~is_gap], whole.observed[~is_gap])
    assert (filled[is_gap] == 0).mean() == pytest.approx(
        (whole.observed[is_gap] == 0).mean(), abs=0.08
    )
    errors = [abs(own - whole.observed)[is_gap].mean() for own in (filled, whole.simulated)]
    assert errors[0] < 0.6 * errors[1]
    assert filled.sum() == pytest.approx(whole.observed.sum(), rel=0.01)


def test_a_gauge_of_dry_years_is_extended_to_the_wet_ones():
    flow = modelled(0)
    lengths = [len(year.steps) for year in years_in(DAYS)]
    is_dry = np.repeat(annual(flow) < np.quantile(annual(flow), 0.4), lengths)
    observed = 0.8 * flow * np.random.default_rng(0).lognormal(-0.02, 0.2, len(flow))
    errors = GaugeErrors(Gauge("a", DAYS, np.where(is_dry, observed, np.nan), flow))
    found = corrected(errors.model({"a": 1}), flow, range(16))
    assert observed[is_dry].mean() < 0.75 * observed.mean()
    assert found.mean() == pytest.approx(observed.mean(), rel=0.05)


@pytest.mark.parametrize(("gauged_days", "shows"), [(0, False), (1000, False), (1200, True)])
def test_an_error_model_needs_two_years_after_the_spin_up(gauged_days, shows):
    flow = modelled(0)
    observed = np.where(np.arange(DAYS.count) < gauged_days, river(flow, 1), np.nan)
    assert Gauge("a", DAYS, observed, flow).shows_errors is shows
