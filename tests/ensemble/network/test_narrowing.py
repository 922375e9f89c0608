"""A search that skips years must agree with reservoirs that are run through all of them."""

import numpy as np
import pytest
from support.models.reservoirs import CAPACITY, DEMAND, LAKE, inflow_years, made_up_inputs

from gilgai.ensemble.network.reservoir import held, narrowing, search
from gilgai.ensemble.network.reservoir.held import HeldInflow
from gilgai.ensemble.network.reservoir.operation import MEASURES, Trials
from gilgai.ensemble.network.reservoir.search import ReservoirSearch
from gilgai.kernels.reservoir.search import SKIPS

MEMBERS, RUNG = 19, 1 + 1e-4
LOSSES = {"dead_storage_ml": 500, "sediment_ml": 30, "environmental_share": 0.1, "seepage": 0.5}
TABLES = {
    "tank": {},
    "shrinking demand": {"demand_growth": -0.2, "initial_storage": 0.3},
    "lake": LAKE | LOSSES,
    "reserve": LAKE | {"minimum_reserve": 0.2},
    "monthly": LAKE | {"step": "monthly"},
    "sieve": {"seepage_ml": 1e4},
}
CAPACITIES, RELIABILITIES = np.array([600, 3000, CAPACITY, CAPACITY]), np.array([1, 0.9, 1, 0.8])


def prepared(table, years=24):
    inputs = made_up_inputs(years, MEMBERS)
    dam, run = inflow_years(table, **inputs)
    inflow = HeldInflow.of(run[3:], run[:3] if dam.settings.initial_storage is None else ())
    return dam, inflow, 2 * inputs["inflow"].sum(axis=0)


def is_enough(dam, inflow, measure, capacity, demand):
    trials = Trials(dam, capacity, demand, lead_in=inflow.lead_in).run(inflow.years())
    return (trials.reliability(measure) >= RELIABILITIES - 1e-13) & trials.keeps_limits()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("name", TABLES)
def test_a_yield_is_enough_and_the_next_rung_is_not(name, measure):
    dam, inflow, water = prepared(TABLES[name])
    found = ReservoirSearch(dam, inflow, measure).yields(water, CAPACITIES, RELIABILITIES)
    assert found.any() == (name != "sieve")
    assert is_enough(dam, inflow, measure, CAPACITIES, found)[found > 0].all()
    assert not is_enough(dam, inflow, measure, CAPACITIES, np.fmax(found, 1e-3) * RUNG).any()


@pytest.mark.parametrize("measure", MEASURES)
@pytest.mark.parametrize("name", ["tank", "shrinking demand", "lake"])
def test_a_storage_is_enough_and_the_next_rung_is_not(name, measure):
    dam, inflow, _ = prepared(TABLES[name])
    demands, ceilings = DEMAND * np.array([0.1, 0.3, 0.5, 0.8]), np.full(4, float(CAPACITY))
    found = ReservoirSearch(dam, inflow, measure).storages(
        MEMBERS, ceilings, demands, RELIABILITIES
    )
    known = np.isfinite(found) & (found > 0)
    assert known.any()
    found = np.where(known, found, CAPACITY)
    assert is_enough(dam, inflow, measure, found, demands)[known].all()
    assert not is_enough(dam, inflow, measure, found / RUNG, demands)[known].any()


def test_longer_spans_fewer_trials_and_a_scratch_file_change_nothing(monkeypatch):
    def found():
        dam, inflow, water = prepared(LAKE)
        return ReservoirSearch(dam, inflow, "annual").yields(water, CAPACITIES, RELIABILITIES)

    usual = found()
    monkeypatch.setattr(narrowing, "_MOST_SPANS", 5)
    monkeypatch.setattr(search, "_MOST_TRIALS", 7)
    monkeypatch.setattr(held, "MEMORY_BYTES", 800_000)
    monkeypatch.setattr(held, "SCRATCH_BYTES", 10**7)
    np.testing.assert_array_equal(found(), usual)


def test_a_search_runs_each_year_only_a_few_times(monkeypatch):
    choose, passes = narrowing.choose_spans, []

    def counted(*arguments):
        choose(*arguments)
        if len(use := arguments[-1].use) > 2:  # the guess, by months, has two spans
            passes.append((use != SKIPS).mean())

    monkeypatch.setattr(narrowing, "choose_spans", counted)
    dam, inflow, water = prepared({}, years=100)
    ReservoirSearch(dam, inflow, "annual").yields(water, CAPACITIES, RELIABILITIES)
    assert len(passes) > 8
    assert sum(passes) < 3
