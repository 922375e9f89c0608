"""The gauge's own flood frequency analysis, and the verdict on a simulated curve beside it."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats

from gilgai.ensemble.studies.floods.at_site import DISTRIBUTIONS, fitted_curve
from gilgai.ensemble.studies.floods.comparison import compare_curves, comparison_text

PERIODS = np.array([2.0, 10, 100, 1000])
GEV, PEARSON = DISTRIBUTIONS["gev"], DISTRIBUTIONS["log_pearson_3"]
EACH = pytest.mark.parametrize("distribution", [GEV, PEARSON], ids=list(DISTRIBUTIONS))


def sample(seed, years=40, shape=0.2):
    return stats.genextreme.rvs(-shape, 100, 25, size=years, random_state=seed)


@pytest.mark.parametrize("shape", [-0.3, 0, 0.2, 0.5])
def test_fits_are_those_of_lmoments3(shape):
    peer = pytest.importorskip("lmoments3.distr")
    maxima = 50 + sample(1, shape=shape)  # so that none is censored, which the peer cannot do
    gev = peer.gev(**peer.gev.lmom_fit(maxima)).isf(1 / PERIODS)
    pearson = np.exp(peer.pe3(**peer.pe3.lmom_fit(np.log(maxima))).isf(1 / PERIODS))
    np.testing.assert_allclose(fitted_curve(maxima, GEV, PERIODS)[0], gev, rtol=1e-4)
    np.testing.assert_allclose(fitted_curve(maxima, PEARSON, PERIODS)[0], pearson, rtol=1e-4)


def test_gumbel_and_log_normal_are_recovered_though_their_shape_is_zero():
    chances = (np.arange(1000) + 0.5) / 1000
    gumbel = 100 - 20 * np.log(-np.log(chances))
    expected = 100 - 20 * np.log(-np.log(1 - 1 / PERIODS))
    np.testing.assert_allclose(fitted_curve(gumbel, GEV, PERIODS)[0], expected, rtol=0.005)
    log_normal = 100 * np.exp(0.3 * stats.norm.ppf(chances))
    expected = 100 * np.exp(0.3 * np.array([0, 1.2816, 2.3263, 3.0902]))
    np.testing.assert_allclose(fitted_curve(log_normal, PEARSON, PERIODS)[0], expected, rtol=0.005)


@pytest.mark.parametrize("records", [60, pytest.param(600, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("distribution", "parent", "dry_share"),
    [
        (GEV, stats.genextreme(-0.3, 100, 30), 0),
        (PEARSON, stats.pearson3(-0.5, 4, 0.5), 0),
        (PEARSON, stats.pearson3(-0.4, 4, 1.8), 0.3),
    ],
    ids=["gev", "log_pearson_3", "ephemeral"],
)
def test_bands_hold_the_true_flood_nine_times_in_ten(distribution, parent, dry_share, records):
    periods, random = np.array([10.0, 100]), np.random.default_rng(2)
    to_flow = np.exp if distribution.is_of_logarithms else np.asarray
    truth, held = to_flow(parent.isf(1 / periods)), []
    for _ in range(records):
        chances = random.random(30)
        maxima = np.where(chances < dry_share, 0, to_flow(parent.ppf(chances)))
        low, high = fitted_curve(maxima, distribution, periods)[1]
        held.append((low <= truth) & (truth <= high))
    shares = np.mean(held, axis=0)
    assert shares == pytest.approx(0.9, abs=2.5 * np.sqrt(0.9 * 0.1 / records))


@pytest.mark.parametrize(
    ("distribution", "parent"),
    [(GEV, stats.genextreme(-0.3, 100, 20)), (PEARSON, stats.pearson3(-0.4, 4, 0.7))],
)
def test_dry_years_count_only_by_their_number(distribution, parent):
    """The lower 60% of a known distribution is made dry or nearly so, and the rest recovers it."""
    to_flow = np.exp if distribution.is_of_logarithms else np.asarray
    floods = to_flow(parent.isf((np.arange(800) + 0.5) / 2000))
    maxima = np.concatenate([floods, np.zeros(1000), np.geomspace(1e-6, 1, 200), [np.nan] * 99])
    curve, band = fitted_curve(maxima, distribution, PERIODS)
    np.testing.assert_allclose(curve[1:], to_flow(parent.isf(1 / PERIODS[1:])), rtol=0.02)
    assert np.isnan([curve[0], *band[:, 0]]).all()  # one year in two is among the dry ones


@EACH
@pytest.mark.parametrize(
    "maxima",
    [[], sample(4, 9), np.zeros(30), np.full(30, 5.0), [*sample(4, 9), *[0, np.nan] * 10]],
    ids=["none", "nine", "dry", "constant", "nine floods"],
)
def test_too_little_to_fit_gives_nan(distribution, maxima):
    curve, band = fitted_curve(np.array(maxima, dtype=float), distribution, PERIODS)
    assert np.isnan([curve, *band]).all()


@EACH
@settings(max_examples=8)
@given(st.lists(st.sampled_from([1, 1.5, 2, 3]), min_size=10, max_size=30), st.floats(10, 1e4))
def test_any_record_gives_a_rising_curve_in_any_unit_and_order(distribution, usual, greatest):
    maxima = np.array([*usual, greatest, 0, 0])
    curve, band = fitted_curve(maxima, distribution, PERIODS)
    assert (np.diff([curve, *band]) >= 0).all()
    assert (band[0] >= 0).all()
    assert (band[0] <= band[1]).all()
    scaled = fitted_curve(86.4 * maxima[::-1], distribution, PERIODS)
    np.testing.assert_allclose([scaled[0], *scaled[1]], 86.4 * np.array([curve, *band]), rtol=1e-6)


@pytest.mark.parametrize(
    ("simulated", "words"),
    [
        ([100, 170, 500, np.nan], "within the gauge's 5-95% bands from 2 to 100 years"),
        ([100, 200, 200, 320], "they are 44% to 56% lower from 100 to 1,000 years. A design"),
        ([150, 200, 400, 200], "they are 36% higher at 2 years, and 72% lower at 1,000 years"),
        ([100, 200, 290, 1100], "within"),  # each is within the band of only one fit
    ],
)
def test_the_verdict_says_where_and_how_the_curves_part(simulated, words):
    fits = np.outer([0.9, 1.1], [100, 200, 400, 800])
    bands = fits[:, None] * np.array([[0.8], [1.3]])
    verdict = compare_curves(PERIODS, np.array(simulated, dtype=float), fits, bands)
    assert words in comparison_text(verdict, "floods")


def test_there_is_no_verdict_without_a_fit():
    nothing = np.full((2, 2, 4), np.nan)
    assert not comparison_text(compare_curves(PERIODS, 10 * PERIODS, nothing[0], nothing), "floods")
