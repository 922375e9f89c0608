import numba
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from gilgai.ensemble.reservoir import MEASURES, InflowYear, run_trials, search_yield, sequent_peak
from gilgai.kernels.memory import rows
from gilgai.kernels.reservoir import TALLY, balance
from gilgai.kernels.vector import LANES, broadcast, where

HAND_INFLOWS = np.array([8.0, 1, 0, 2, 9, 1, 0, 11])


def years_of(inflow, steps=1):
    return [InflowYear(year.copy(), 1 / steps) for year in inflow.reshape(-1, steps, 1)]


def yields(inflow, capacities, reliabilities, measure="annual", steps=1, candidates=1):
    years, pairs = years_of(inflow, steps), np.array([capacities, reliabilities], dtype=float)
    return search_yield(lambda: iter(years), inflow.sum()[None], *pairs, measure, candidates)[0]


def reliability_by_hand(inflow, capacity, demand, steps, measure):
    storage, short = capacity, []
    for volume in inflow:
        release = min(demand / steps, storage + volume)
        storage = min(storage + volume - release, capacity)
        short.append(1 - release / (demand / steps))
    failed = np.reshape(short, (-1, steps)) > 1e-12
    return 1 - np.mean({"annual": failed.any(1), "time": failed, "volumetric": short}[measure])


def test_eight_years_by_hand():
    capacity, demand = np.array([5.0]), np.array([[4.0]])
    so_far = [run_trials(years_of(HAND_INFLOWS[: n + 1]), capacity, demand) for n in range(8)]
    releases = np.diff([0] + [tally.counts[TALLY.release].item() for tally in so_far])
    assert releases.tolist() == [4, 4, 2, 2, 4, 4, 2, 4]
    assert so_far[-1].counts[TALLY.spill].item() == 6
    assert {name: value.item() for name, value in so_far[-1].behaviour().items()} == {
        "annual_reliability": 5 / 8,
        "time_reliability": 5 / 8,
        "volumetric_reliability": 26 / 32,
        "resilience": 2 / 3,
        "vulnerability": 0.5,
    }
    assert sequent_peak(HAND_INFLOWS, 4) == 11
    assert 8 / 3 * (1 - 1e-4) < yields(HAND_INFLOWS, [5], [1])[0] <= 8 / 3


def test_one_day_by_hand():
    @numba.njit
    def one_day(result):
        net_inflow = 5000 + (0.002 - 0.007) * 200_000
        closing, release, spill, failed = balance(
            broadcast(1e6), net_inflow, broadcast(20_000 * 0.8), 990_000.0, 2e6
        )
        out = rows(result, 0)
        out[0], out[1], out[2], out[3] = closing + release, release, spill, where(failed, 1, 0)

    result = np.empty((4, LANES))
    one_day(result)
    assert result[:, 0].tolist() == [1_004_000, 14_000, 0, 1]


def test_indices_are_undefined_without_failures():
    behaviour = run_trials(years_of(HAND_INFLOWS), np.array([5.0]), np.array([[1.0]])).behaviour()
    assert np.isnan([behaviour["resilience"], behaviour["vulnerability"]]).all()


def test_sequent_peak_refuses_more_than_the_mean():
    with pytest.raises(ValueError, match="above the mean"):
        sequent_peak(HAND_INFLOWS, 4.01)


def test_no_water_gives_no_yield():
    assert yields(np.zeros(10), [0, 10], [1, 1]).tolist() == [0, pytest.approx(1, rel=1e-4)]


@given(
    st.integers(0, 2**32),
    st.floats(0.01, 500),
    st.sampled_from([0.5, 0.9, 0.95, 1.0]),
    st.sampled_from(MEASURES),
)
def test_yield_is_met_and_a_little_more_is_not(seed, capacity, reliability, measure):
    inflow = np.random.default_rng(seed).gamma(0.4, 10, 20 * 12)
    found = yields(inflow, [capacity], [reliability], measure, 12)[0]
    met, more = (
        reliability_by_hand(inflow, capacity, demand, 12, measure)
        for demand in (found, found * 1.00011)
    )
    assert more < reliability - 1e-13 <= met
    # Neither the other curves nor the number of candidates changes it.
    others = yields(inflow, [3, capacity, 40], [0.8, reliability, 1], measure, 12, 20)
    assert others[1] == found


def test_sequent_peak_storage_yields_its_demand():
    inflow = np.random.default_rng(1).gamma(2, 5, 200)
    storage = sequent_peak(inflow, 8)
    assert yields(np.tile(inflow, 2), [storage], [1])[0] == pytest.approx(8, rel=1e-4)


def test_near_gould_dincer():
    """Cv 0.5, three quarters of the mean, 5% failure: 0.676 by formula, 0.704 by simulation."""
    inflow = np.random.default_rng(2).gamma(4, 1 / 4, 20_000)
    formula = stats.norm.ppf(0.95) ** 2 * 0.5**2 / (4 * (1 - 0.75))
    found = yields(inflow, [formula, 0.704], [0.95, 0.95])
    np.testing.assert_allclose(found, 0.75, rtol=0.02)
