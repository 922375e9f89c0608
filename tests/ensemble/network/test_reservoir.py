import gc

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support.models import reservoirs
from support.models.reservoirs import CAPACITY, DEMAND, LAKE, inflow_years, made_up_inputs

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.network.reservoir.gould_dincer import AnnualFlows
from gilgai.ensemble.network.reservoir.held import HeldInflow
from gilgai.ensemble.network.reservoir.operation import MEASURES, Dam, InflowYear, Trials
from gilgai.ensemble.network.reservoir.routing import Router
from gilgai.ensemble.network.reservoir.search import ReservoirSearch
from gilgai.ensemble.network.reservoir.settings import Reservoir
from gilgai.ensemble.timeseries.years import Year, month_of, whole_years, year_of
from gilgai.kernels.reservoir.balance import STEP
from gilgai.kernels.reservoir.operation import TALLY, TRACE, Series

HAND_INFLOWS = np.array([8.0, 1, 0, 2, 9, 1, 0, 11])
PLAIN = Dam(Reservoir())
EVERYTHING = LAKE | {
    "dead_storage_ml": 1500,
    "sediment_ml": 300,
    "seepage": 0.5,
    "seepage_ml": 0.4,
    "environmental_ml": [1, 2, 3, 4, 5, 6, 6, 5, 4, 3, 2, 1],
    "environmental_share": 0.1,
    "abstraction_ml": 3,
    "demand_growth": 0.02,
    "initial_storage": 0.7,
    "restrictions": [
        {"below": 0.5, "supply": 0.9, "max_share_of_years": 0.5},
        {"below": 0.3, "supply": 0.6},
    ],
}


def years_of(inflow, steps=1):
    schedule, nothing = np.zeros((steps, len(STEP))), np.zeros((steps, 1))
    schedule[:, [STEP.demand_share, STEP.days]] = 1 / steps, 1
    return [
        InflowYear(Series(year.copy(), nothing, nothing, schedule, float(n * steps), 1.0), 1, 1)
        for n, year in enumerate(inflow.reshape(-1, steps, 1))
    ]


def yields(inflow, capacities, reliabilities, measure="annual", steps=1, candidates=1):
    years, pairs = years_of(inflow, steps), np.array([capacities, reliabilities], dtype=float)
    return ReservoirSearch(PLAIN, HeldInflow.of(years), measure, candidates).yields(
        inflow.sum()[None], *pairs
    )[0]


def operated(dam, years, capacity, demand):
    return Trials(dam, np.array([[capacity]], float), np.array([[demand]], float)).run(years)


def reliability_by_hand(inflow, capacity, demand, steps, measure):
    storage, short = capacity, []
    for volume in inflow:
        release = min(demand / steps, storage + volume)
        storage = min(storage + volume - release, capacity)
        short.append(1 - release / (demand / steps))
    failed = np.reshape(short, (-1, steps)) > 1e-12
    return 1 - np.mean({"annual": failed.any(1), "time": failed, "volumetric": short}[measure])


def test_eight_years_by_hand():
    trials = operated(PLAIN, [], 5, 4)
    trace = np.concatenate([trials.add(year, is_traced=True) for year in years_of(HAND_INFLOWS)], 1)
    assert trace[TRACE.release].ravel().tolist() == [4, 4, 2, 2, 4, 4, 2, 4]
    assert trace[TRACE.spill].sum() == 6
    expected = {
        "annual_reliability": 5 / 8,
        "time_reliability": 5 / 8,
        "volumetric_reliability": 26 / 32,
        "resilience": 2 / 3,
        "vulnerability": 0.5,
        "sequent_peak": 11,
        "first_failure_time": 3,
        "lowest_storage_time": 3,
        "longest_failure": 2,
        "longest_drawdown": 3,
        "worst_year_supply": 0.5,
    }
    assert {name: trials.behaviour()[name].item() for name in expected} == expected
    assert 8 / 3 * (1 - 1e-4) < yields(HAND_INFLOWS, [5], [1])[0] <= 8 / 3


def test_one_day_by_hand():
    table = {"storages_ml": [0, 2000], "areas_km2": [0, 0.4], "dead_storage_ml": 990}
    table |= {"initial_storage": 0.5, "restrictions": [{"below": 0.6, "supply": 0.8}]}
    day = {"inflow": 5, "lake_rain": 2, "lake_evaporation": 7}
    dam, years = inflow_years(table, **{name: np.full((1, 1), 1.0 * v) for name, v in day.items()})
    counts = operated(dam, years, 2000, 20 * 365).counts[:, 0, 0]
    assert counts[[TALLY.release, TALLY.storage, TALLY.failed_steps]] == pytest.approx([14, 990, 1])


def test_indices_are_undefined_without_failures():
    behaviour = operated(PLAIN, years_of(HAND_INFLOWS), 5, 1).behaviour()
    assert np.isnan([behaviour["resilience"], behaviour["vulnerability"]]).all()


def test_no_storage_meets_more_than_the_mean():
    assert operated(PLAIN, years_of(HAND_INFLOWS), 5, 4.01).sequent_peak() == np.inf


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


@given(st.integers(0, 2**32), st.floats(0.05, 0.95))
def test_the_storage_for_no_failure_is_the_sequent_peak(seed, draft):
    inflow = np.random.default_rng(seed).gamma(2, 5, 40)
    demand, twice = draft * inflow.mean(), years_of(np.tile(inflow, 2))
    deficits = np.cumsum(np.r_[0, demand - np.tile(inflow, 2)])
    peak = (deficits - np.minimum.accumulate(deficits)).max()
    assert operated(PLAIN, years_of(inflow), 0, demand).sequent_peak().item() == pytest.approx(peak)
    search, ceilings = (
        ReservoirSearch(PLAIN, HeldInflow.of(twice), "annual"),
        np.array([1e6, 0.9 * peak + 1e-9]),
    )
    found, too_low = search.storages(1, ceilings, np.full(2, demand), np.ones(2))[0]
    assert peak * (1 - 1e-9) <= found <= peak * 1.00011
    assert too_low == (np.inf if peak else 0)


def test_gould_dincer():
    """Cv 0.5, three quarters of the mean, 5% failure: 0.676 by formula, 0.704 by simulation."""
    flows = AnnualFlows(*np.array([1, 0.5, 0]))
    assert flows.storage(0.75, 0.95) == pytest.approx(0.676, abs=5e-4)
    assert flows.annual_yield(0.6764, 0.95) == pytest.approx(0.75, abs=1e-4)
    assert np.isnan(flows.storage(np.array([0.4, 1.1, 0.75]), np.array([0.95, 0.95, 1]))).all()
    inflow = np.random.default_rng(2).gamma(4, 1 / 4, 5000)
    np.testing.assert_allclose(yields(inflow, [0.676, 0.704], [0.95, 0.95]), 0.75, rtol=0.03)


@pytest.mark.filterwarnings("ignore:Period.dayofyear")
def test_a_lake_with_seasonal_demand_matches_pywr():
    pytest.importorskip("pywr")
    inputs = made_up_inputs(8, 16)
    peer, recorder = reservoirs.pywr_model(inputs)
    peer.run()
    theirs = np.array(recorder.data)
    del peer, recorder
    gc.collect()  # its solver aborts the process if a later collection frees it in another thread
    dam, years = inflow_years(LAKE, **inputs)
    trials = Trials(dam, np.array(CAPACITY), np.full((16, 1), DEMAND), members_in_lanes=True)
    storage = np.concatenate(
        [trials.add(year, is_traced=True)[TRACE.storage, ..., 0] for year in years]
    )
    assert (storage.min(), storage.max()) == (0, CAPACITY)
    np.testing.assert_allclose(storage, theirs, atol=1e-6 * CAPACITY, rtol=0)


def by_the_plainest_loop(inputs, demand, first_month, is_monthly):
    """EVERYTHING on a catchment of 40 km²: each step's storage, and each year's restrictions."""
    times = whole_years(10, first_month).times
    month, year = month_of(times), year_of(times, first_month) - 2001
    key = times.astype("datetime64[M]") if is_monthly else times
    storage, found, restricted = 0.7 * CAPACITY, [], set()
    for days in np.split(np.arange(len(times)), np.flatnonzero(key[1:] != key[:-1]) + 1):
        first, count = days[0], len(days)
        silt = 300 * (days[-1] + 1) / 365.2425
        area = np.interp(storage + silt, LAKE["storages_ml"], LAKE["areas_km2"])
        inflow = np.maximum(inputs["inflow"][days] - 3, 0).sum() * (1 - area / 40)
        net = (inputs["lake_rain"][days] - inputs["lake_evaporation"][days] - 0.5).sum() * area
        water, dead = max(storage + inflow + net - 0.4 * count, 0), max(1500 - silt, 0)
        water -= min(
            EVERYTHING["environmental_ml"][month[first]] * count + 0.1 * inflow,
            max(water - dead, 0),
        )
        fullness = storage / (CAPACITY - silt)
        restricted |= {year[first]} if fullness < 0.5 else set()
        share = (
            reservoirs.PATTERN[month[first]]
            * count
            / ((month == month[first]) & (year == year[first])).sum()
        )
        target = (
            demand
            * 1.02 ** year[first]
            * share
            * (0.6 if fullness < 0.3 else 0.9 if fullness < 0.5 else 1)
        )
        storage = min(water - min(target, max(water - dead, 0)), CAPACITY - silt)
        found.append(storage)
    return found, len(restricted) / 10


@pytest.mark.parametrize(("first_month", "step"), [(1, "daily"), (7, "daily"), (2, "monthly")])
def test_every_rule_follows_the_equations(first_month, step):
    inputs = {n: v[: whole_years(10, first_month).count] for n, v in made_up_inputs(11, 1).items()}
    dam, years = inflow_years(EVERYTHING | {"step": step}, 40, first_month, **inputs)
    trials = operated(dam, [], CAPACITY, DEMAND)
    storage = np.concatenate(
        [trials.add(year, is_traced=True)[TRACE.storage].ravel() for year in years]
    )
    expected, restricted = by_the_plainest_loop(inputs, DEMAND, first_month, step == "monthly")
    np.testing.assert_allclose(storage, expected, atol=1e-7)
    assert trials.restrictions()["restriction_frequency"][0, 0, 0] == pytest.approx(restricted)
    assert trials.reliability("time") < 1


@given(st.integers(0, 2**32), st.floats(1500, 25_000), st.floats(0, 1e5), st.floats(0, 3))
def test_the_balance_closes_in_either_order_of_lanes(seed, capacity, demand, wetness):
    inputs = made_up_inputs(3, 16, seed)
    inputs["inflow"] *= wetness
    dam, years = inflow_years(EVERYTHING, 40, **inputs)
    demands = np.tile([demand, demand / 2], (16, 1))
    one, other = (Trials(dam, np.array(capacity), demands, own).run(years) for own in (False, True))
    assert abs(one.balance_error()).max() < 1e-8
    assert one.counts[TALLY.lowest_storage].min() >= 0
    np.testing.assert_allclose(one.counts, other.counts, rtol=1e-9, atol=1e-6)


@pytest.mark.parametrize(
    "limit", [{"max_share_of_years": 0.2}, {"max_share_of_time": 0.05}, {"max_days": 60}, {}]
)
def test_a_yield_keeps_within_the_limits(limit):
    inputs = made_up_inputs(20, 3)
    rules = (
        {"restrictions": [{"below": 0.5, "supply": 0.2, **limit}]}
        if limit
        else {"minimum_reserve": 0.3}
    )
    dam, years = inflow_years(LAKE | rules, **inputs)
    found = ReservoirSearch(dam, HeldInflow.of(years), "annual").yields(
        inputs["inflow"].sum(axis=0), *np.array([[CAPACITY], [1]])
    )
    trials = Trials(dam, np.array(CAPACITY), found * [1, 1.00011]).run(years)
    names = {
        "max_share_of_years": "restriction_frequency",
        "max_share_of_time": "restriction_time",
        "max_days": "longest_restriction",
    }
    for key, most in limit.items():
        met, more = trials.restrictions()[names[key]][..., 0].T
        assert (met <= most + 1e-12).all()
        assert (more > most).all()
    if not limit:
        np.testing.assert_allclose(trials.counts[TALLY.lowest_storage], 0.3 * CAPACITY, rtol=2e-3)


@pytest.mark.parametrize(("step", "hectares"), [(3600, 400), (86400, 4000), (86400, 0.5)])
def test_routing_agrees_with_an_ode_solver(step, hectares):
    levels, flows = [10, 10.5, 11, 12, 14], [0, 18, 50, 140, 400]
    table = {"levels_m": [0, 20], "storages_ml": [0, 200 * hectares], "areas_km2": [0, 0]}
    table |= {"spillway": {"levels_m": levels, "flows_m3s": flows}, "initial_storage": 0.99}
    inflow = 300 * np.exp(-(((np.arange(48) - 10) / 3) ** 2))
    dam = Dam(Reservoir.parse(table), step=step)
    tile = {"inflow": inflow[:, None] * step / 1000} | dict.fromkeys(
        ["lake_rain", "lake_evaporation"], np.zeros((48, 1))
    )
    router = Router(dam, 1, 0, step)
    level, outflow = router.peaks(dam.year_of(Year(2001, range(48), 365 * 86400 // step), tile, 1))
    heights = [9.9]
    for rate in inflow:

        def rise(_, height, rate=rate):
            return (rate - np.interp(height, levels, flows)) / (1e4 * hectares)

        heights.append(solve_ivp(rise, (0, step), heights[-1:], "LSODA", rtol=1e-8).y[0, -1])
    assert level.item() == pytest.approx(max(heights), abs=0.005)
    assert outflow.item() == pytest.approx(np.interp(max(heights), levels, flows), rel=0.003)
    assert abs(router.trials.balance_error()) < 1e-7


@pytest.mark.parametrize(
    ("table", "message"),
    [
        (LAKE | {"areas_km2": [0, 2, 1, 3]}, "areas_km2: 1 follows 2 at place 3"),
        (LAKE | {"storages_ml": [0, 5, 5, 9]}, "storages_ml: 5 follows 5"),
        (LAKE | {"storages_ml": [1, 5, 6, 9]}, "start the table at 0"),
        (LAKE | {"levels_m": [1, 2]}, "levels_m: this has 2 number"),
        ({"demand_pattern": [0.08] * 12}, "sum to 0.96"),
        ({"demand_pattern": [0.5, 0.5]}, "give twelve"),
        ({"seepage": 1}, "seepage: this needs a lake"),
        ({"initial_storage": 60}, "write 60% as 0.6"),
        ({"environmental_ml": [1, 2]}, "one, or twelve"),
        (
            {"restrictions": [{"below": 0.2, "supply": 0.5}, {"below": 0.4, "supply": 0.9}]},
            "mildest",
        ),
        (
            LAKE | {"spillway": {"levels_m": [1, 2], "flows_m3s": [0, 5]}},
            "give the reservoir levels_m",
        ),
        ({"inflow_from": ["a", "b"], "catchment_km2": 5}, "a table by catchment"),
    ],
)
def test_impossible_reservoirs_are_refused(table, message):
    with pytest.raises(SettingsError, match=message):
        Reservoir.parse(table)
