import numpy as np
import pytest
from scipy import stats

from gilgai.ensemble.generators.runoff_errors import unevenness
from gilgai.ensemble.inference.volume_errors import ErrorSpread, GaugedVolume, annual_error

BAND = np.array([0.05, 0.95])


@pytest.mark.parametrize("gauges", [0, 2, 20])
def test_a_band_holds_nine_new_sites_in_ten_however_few_the_gauges(gauges):
    """In regions whose errors differ in size, as the usual one allows."""
    random, held = np.random.default_rng(gauges), []
    for _ in range(2000):
        size = 0.5 * np.sqrt(3 / random.chisquare(3))
        new, *known = random.normal(0, size, gauges + 1)
        low, high = ErrorSpread.pooled(np.array([*known, np.nan]), 0.5).quantiles(BAND)
        held.append(low < new < high)
    assert np.mean(held) == pytest.approx(0.9, abs=0.02)


def test_a_gauge_updates_a_normal_band_as_the_closed_form_does():
    prior, seen = ErrorSpread(0.5, 1e7), GaugedVolume(error=0.6, years=2)
    noise = 0.3**2 * (1 / 2 + 0.2)
    gain = 0.25 / (0.25 + noise)
    expected = stats.norm.ppf(BAND, gain * 0.6, np.sqrt(gain * noise))
    np.testing.assert_allclose(prior.quantiles_given(BAND, seen, 0.3), expected, atol=1e-4)


def test_a_dry_year_says_little_and_a_wet_one_no_more_than_a_year():
    dry = GaugedVolume.of(np.zeros(365), np.full(365, 0.01), 365, 365)
    wet = GaugedVolume.of(np.full(365, 6.0), np.full(365, 3.0), 365, 365)
    assert (dry.years, wet.years) == (pytest.approx(0.01), 1)
    assert -0.2 < dry.error < 0
    assert wet.error == pytest.approx(np.log(2), abs=0.01)


def test_the_annual_error_leaves_out_a_steady_bias():
    factors = 3 * np.exp(np.random.default_rng(1).normal(0, 0.2, 400))
    found = annual_error(np.repeat(factors, 12), np.ones(4800), 12)
    assert found == pytest.approx(np.log(factors).std() / 1.05, rel=0.02)  # 5% is added to each
    assert np.isnan(annual_error(np.ones(24), np.ones(24), 12))


@pytest.mark.parametrize("exponent", [0.6, 1, 1.7])
def test_the_exponent_of_unevenness_is_recovered(exponent):
    months = np.random.default_rng(2).uniform(0.05, 2, 600)  # none is beyond the limits
    assert unevenness.exponent_between(months, 7 * months**exponent) == pytest.approx(
        exponent, 1e-3
    )
