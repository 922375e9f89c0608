"""Errors that start from the gauge: the filter of its months, and the hold of its last reading."""

import numpy as np
import pytest
from scipy.signal import lfilter
from scipy.stats import truncnorm

from gilgai.ensemble.generators.runoff_errors import present
from gilgai.ensemble.generators.runoff_errors.anchor import LAGS, AnchoredInflow, Fading
from gilgai.ensemble.generators.runoff_errors.fitting import GaugeErrors
from gilgai.ensemble.generators.runoff_errors.gauge import Gauge
from gilgai.ensemble.generators.runoff_errors.model import (
    DRIFT_KEPT,
    Regression,
    ScoreProcess,
    antecedents,
)
from gilgai.ensemble.generators.runoff_errors.present import PARTS, RecentFlow
from gilgai.ensemble.generators.runoff_errors.stream import RunoffErrors
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.network.inflow.days import part_of
from gilgai.ensemble.timeseries.years import whole_years

DAYS, MEMBERS = whole_years(40), 64
SEEDS = ReplicateSeeds(1, "default", range(MEMBERS))
_RANDOM = np.random.default_rng(0)
_WETNESS = np.exp(np.sin(2 * np.pi * np.arange(DAYS.count) / 365.25))
FLOW = lfilter([0.1], [1, -0.9], _RANDOM.gamma(0.1, 100, DAYS.count) * _WETNESS)


def persistent(seed, correlation):
    noise = np.random.default_rng(seed).standard_normal(DAYS.count + 5000)
    return lfilter([np.sqrt(1 - correlation**2)], [1, -correlation], noise)[5000:]


def recent(observed, simulated, members=MEMBERS):
    days = part_of(DAYS, 0, len(simulated))
    return RecentFlow(days, simulated[:, None], np.zeros(members, int), observed)


def in_lanes(flow, lanes=MEMBERS):
    return np.tile(flow[:, None], lanes)


@pytest.fixture(scope="module")
def process():
    river = FLOW * np.exp(0.3 * persistent(1, 0.997))
    regression = GaugeErrors(Gauge("a", DAYS, river, FLOW)).regression
    return ScoreProcess(regression, np.zeros((2, 1)))


def prior_of(process):
    kept = np.r_[process.kept[:, 0], np.full(PARTS - 2, DRIFT_KEPT)]
    return kept, np.r_[process.sizes[:, 0] ** 2, np.full(PARTS - 2, present._DRIFT_VARIANCE)]


def moments(state):
    mean = state.drawn(np.zeros((PARTS, 1)))[:, 0]
    root = np.transpose([state.drawn(unit[:, None])[:, 0] - mean for unit in np.eye(PARTS)])
    return mean, root @ root.T


def test_the_filter_gives_the_exact_conditional_distribution_through_gaps(process):
    random, state = np.random.default_rng(2), present._Filter(process)
    errors, weights = 0.1 * random.standard_normal(30), random.uniform(0.5, 1, (30, PARTS))
    errors[[4, 5, 28]] = np.nan
    for error, weight in zip(errors, weights, strict=True):
        state.advance()
        state.observe(weight[:, None], np.array([error]), np.array([False]))
    (kept, variances), known = prior_of(process), np.flatnonzero(~np.isnan(errors))
    lags, seen = abs(known[:, None] - known)[..., None], weights[known]
    among = (seen[:, None] * seen * variances * kept**lags).sum(axis=2)
    with_state = seen * variances * kept ** (29 - known)[:, None]
    gains = np.linalg.solve(among, with_state).T
    mean, covariance = moments(state)
    np.testing.assert_allclose(mean, gains @ errors[known], atol=1e-9)
    np.testing.assert_allclose(covariance, np.diag(variances) - gains @ with_state, atol=1e-8)


def test_a_dry_month_only_bounds_the_error(process):
    state, deviation = present._Filter(process), np.sqrt(prior_of(process)[1].sum())
    state.observe(np.ones((PARTS, 1)), np.array([0.5]), np.array([True]))
    mean, covariance = moments(state)
    expected = truncnorm(-np.inf, 0.5 / deviation, scale=deviation)
    assert (mean.sum(), covariance.sum()) == pytest.approx((expected.mean(), expected.var()))


@pytest.mark.slow
def test_a_river_that_dries_over_decades_stays_within_its_band():
    """The weather is known, so all of the band is the errors'."""
    river = FLOW * np.exp(0.2 * persistent(3, 0.97) - 1.2 * np.arange(DAYS.count) / DAYS.count)
    model = GaugeErrors(Gauge("a", part_of(DAYS, 0, 9000), river[:9000], FLOW[:9000]))
    model, ranks = model.model({"a": 1}), {True: [], False: []}
    for start in range(10_000, 14_400, 150):
        for is_conditioned, found in ranks.items():
            errors = RunoffErrors(model, SEEDS)
            if is_conditioned:
                errors.carry_on(recent(river[:start], FLOW[:start]))
            days = slice(start, start + 90)
            inflow = errors.corrected(part_of(DAYS, start, start + 90), in_lanes(FLOW[days]))
            found.append((inflow.sum(axis=0) < river[days].sum()).mean())
    assert np.mean(np.array(ranks[False]) < 0.05) > 0.5
    assert np.mean(abs(np.array(ranks[True]) - 0.5) < 0.45) >= 0.8


def test_the_fading_of_a_known_process_is_found():
    river = FLOW * np.exp(0.3 * persistent(4, 0.95))
    fading = Fading.of(Gauge("a", DAYS, river, FLOW))
    np.testing.assert_allclose(fading.persistence, 0.95**LAGS, atol=0.08)
    np.testing.assert_allclose(fading.scatter, 0.3 * np.sqrt(1 - 0.95 ** (2 * LAGS)), rtol=0.15)
    assert Fading.of(Gauge("a", DAYS, np.nan * river, FLOW)) is None


FADING = Fading(tuple(0.99**LAGS), (0.0,) * len(LAGS), small=1e-9, trickle=1e-12)
RECESSION = 100 * 0.98 ** np.arange(1300)


def anchored(observed, ahead, known=10, fading=FADING, members=MEMBERS):
    seeds = ReplicateSeeds(1, "default", range(members))
    past = recent(np.array(observed, float), RECESSION[:known], members)
    errors, days = AnchoredInflow(None, fading, past, seeds, "a"), np.array_split(ahead.copy(), 3)
    return np.concatenate([errors.corrected(part_of(DAYS, 0, len(d)), d) for d in days])


@pytest.mark.parametrize("day_of_reading", [9, 2, 13])
def test_a_reading_scales_the_recession_by_a_ratio_that_fades_with_its_age(day_of_reading):
    """The weather ends on day 9, so the last of these readings is newer than that."""
    observed = np.full(max(day_of_reading + 1, 10), np.nan)
    observed[day_of_reading] = 3 * RECESSION[day_of_reading]
    ratios = anchored(observed, in_lanes(RECESSION[10:]))[:, 0] / RECESSION[10:]
    ages = LAGS[LAGS + day_of_reading >= 10]
    weights = 0.99**ages * np.exp(-((ages / 300) ** 2))
    np.testing.assert_allclose(ratios[ages + day_of_reading - 10], 3**weights, rtol=1e-6)
    assert ratios[-1] == 1


def test_a_storm_is_not_scaled_by_the_error_in_a_low_flow():
    storm = in_lanes(RECESSION[10:40])
    storm[5] += 1000
    inflow = anchored(20 * RECESSION[:10], storm)
    assert inflow[5, 0] - inflow[4, 0] == pytest.approx(1000, rel=0.1)


def test_a_dry_river_stays_dry_until_it_rains():
    ahead = in_lanes(RECESSION[10:40])
    ahead[20] += 500
    inflow = anchored(np.zeros(10), ahead)
    assert (np.quantile(inflow[:20], 0.9, axis=1) == 0).all()
    assert inflow[20].min() > 490


def test_a_drier_scenario_never_has_more_water():
    random = np.random.default_rng(5)
    storms = random.gamma(0.1, 200, (200, 16))
    ahead = RECESSION[10:210, None] + np.hstack([share * storms for share in (1, 0.7, 1.3)])
    fading = Fading(FADING.persistence, (0.5,) * len(LAGS), 0.1, 0.01)
    for ratio in (0, 0.1, 10):
        inflow = anchored(ratio * RECESSION[:10], ahead, fading=fading, members=16)
        baseline, drier, wetter = np.split(inflow, 3, axis=1)
        assert (drier <= baseline + 1e-9).all()
        assert (baseline <= wetter + 1e-9).all()


def test_the_kernels_scores_are_those_of_the_fitted_terms():
    random, lanes, months = np.random.default_rng(0), 19, np.arange(5, 45)
    errors = tuple(map(tuple, 0.1 * np.eye(5)))
    memories = ((0.3, 0.9, 0.4), (0.1, 0.8, 0.2), (0.5, 0.95, 0.6))
    regression = Regression((0.1, 0.9, 0.2, -0.3, 0.4), errors, (-1, 0.7, -0.2), 0.1, memories)
    noise, levels = random.normal(size=(41, 2, lanes)), random.gamma(2, 0.5, (40, lanes))
    draws = random.normal(size=(ScoreProcess.DRAWN, lanes))
    one, other = (ScoreProcess(regression, noise[0], draws) for _ in range(2))
    mean, spread = other.expected(levels, months, antecedents(levels, 1.0)[:-1])
    halves = slice(0, 17), slice(17, None)
    scores = np.vstack([one.scores(levels[h], months[h], noise[1:][h]) for h in halves])
    np.testing.assert_allclose(scores, mean + spread * other.errors(noise[1:]), atol=1e-13)
