"""The start of a run, against the same days of one that began decades earlier."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
from support.jobs import LEAF
from support.models.daily import members, record, weather
from support.models.weather import station

from gilgai import ensemble, storage
from gilgai.ensemble.core import checkpoints
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.models import build_model, example_model
from gilgai.ensemble.running.keeping import choose_series
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.simulation import Simulation

RIVER = pd.read_csv(LEAF["file"], index_col=0, parse_dates=True)
RIVER = RIVER.rename(columns={"P": "rain", "E0": "pet"})[["rain", "pet"]]
SLOW = {
    "gr4j": {"production_capacity": 3000},
    "awbm": {"baseflow_recession": 0.998, "baseflow_index": 0.8},
    "stanford": {"lower_zone_nominal": 400, "groundwater_recession": 0.998, "leakage_fraction": 0},
}


def first_years(model, forcing, parameters, years, **options):
    """The runoff of each of these years as the first of a record, and as part of the whole."""
    whole = ensemble.simulate(model, forcing, parameters, keep="runoff")["runoff"][0]
    found, true = [], []
    for year in map(str, years):
        late = forcing[year : str(int(year) + 9)]
        result = ensemble.simulate(model, late, parameters, keep="runoff", **options)
        assert result.sizes["time"] == len(late)
        assert abs(result["balance_error"]).max() < 1e-6
        found.append(float(result["runoff"].sel(time=year).sum()))
        true.append(float(whole.sel(time=year).sum()))
    return np.array(found), np.array(true)


@pytest.mark.parametrize("model", SLOW)
def test_a_first_year_is_like_the_same_year_of_a_long_run(model):
    years = range(1970, 1980)
    spun, true = first_years(model, RIVER, SLOW[model], years)
    cold, _ = first_years(model, RIVER, SLOW[model], years, spin_up=False)
    assert spun.sum() == pytest.approx(true.sum(), rel=0.1)
    assert cold.sum() < 0.6 * true.sum()


@pytest.mark.parametrize(
    ("model", "number"), [("gr4j", "06"), ("gr4j", "17"), ("stanford", "02"), ("stanford", "09")]
)
def test_slow_stores_on_real_rivers(outside, model, number):
    days = storage.read_record(outside(f"data/catchments/input_data_{number}.csv"))
    forcing, years = days[["rain", "pet"]].to_dataframe(), range(1985, 2005)
    spun, true = first_years(model, forcing, SLOW[model], years)
    cold, _ = first_years(model, forcing, SLOW[model], years, spin_up=False)
    assert np.median(spun / true) == pytest.approx(1, abs=0.2)
    assert abs(spun - true).sum() < abs(cold - true).sum() / 3


def runoff(model, values, days):
    results = MemoryResults()
    kept = choose_series(["runoff"], model.outputs)
    summary = RecordedRun(model, days, spins_up=True).keep(values, kept, results)
    assert abs(summary["balance_error"]).max() < 1e-6
    return results.read("runoff")


@pytest.mark.parametrize("climate", ["wet", "arid"])
@pytest.mark.parametrize("name", ["gr4j", "awbm", "boughton", "api"])
def test_a_period_carries_on_from_the_weather_before_it(name, climate):
    model, days = build_model({"name": name}), record(weather(climate, 9000))
    values = members(model, 40)
    whole = runoff(model, values, days)
    part = runoff(model, values, days.cut(range(8500, 8865)))
    error = abs(part - whole[:, 8500:8865]).sum(axis=1)
    shares = error / (365 * whole.mean(axis=1) + 1)
    assert np.quantile(shares, 0.9) < 0.02
    assert shares.max() < 0.1


@pytest.mark.parametrize("is_filled", [False, True])
def test_the_weather_before_a_gap_is_not_used(is_filled):
    model, series = build_model({"name": "gr4j"}), weather("wet", 2000)
    series["rain"][700:800] = 0 if is_filled else np.nan
    if is_filled:
        series["rain_filled"] = 1.0 * (abs(np.arange(2000) - 749.5) < 50)
    values, after = members(model, 8), {name: days[800:] for name, days in series.items()}
    np.testing.assert_array_equal(
        runoff(model, values, record(series).cut(range(900, 950))),
        runoff(model, values, record(after).cut(range(100, 150))),
    )


@pytest.mark.parametrize(
    "table",
    [
        {"name": "gr4j"},
        {"name": "stanford", "step": "6 h"},
        {"name": "awbm", "weather": {"snow": "degree_day"}},
    ],
)
def test_a_member_does_not_depend_on_its_neighbours(table):
    model = build_model(table)
    days = record(weather("arid", 1500) | {"temperature": station(1500)["tmin"].values})
    values = members(model, 37)
    together = runoff(model, values, days)
    for member in range(0, 37, 4):
        alone = {path: value[member : member + 1] for path, value in values.items()}
        np.testing.assert_array_equal(runoff(model, alone, days)[0], together[member])


def test_members_with_weather_of_their_own_are_spun_up_on_it():
    each = [weather("wet", 1900, seed) for seed in range(5)]
    stacked = {name: np.array([days[name] for days in each]) for name in ("rain", "pet")}
    together = ensemble.simulate("gr4j", stacked, SLOW["gr4j"])["runoff"]
    for member, days in enumerate(each):
        alone = ensemble.simulate("gr4j", days, SLOW["gr4j"])["runoff"][0]
        np.testing.assert_array_equal(alone, together[member])


@pytest.mark.parametrize("name", ["column", "hillslope", "perched"])
def test_a_soil_ends_a_repeated_year_as_it_began(name):
    table = example_model(name).settings.stated()
    year = {key: 0.4 * series for key, series in weather("wet", 365).items()}
    gains = []
    for spin_up in (True, False):
        run = ensemble.simulate(table | {"step": "1 day"}, year, spin_up=spin_up)
        assert abs(run["balance_error"]).max() < 1e-6
        lost = run["runoff"] + run["evaporation"] + run["deep_loss"]
        gains.append(abs(year["rain"].sum() - float(lost.sum())))
    assert gains[0] < 0.5 < 10 < gains[1]


def test_a_record_that_begins_in_winter_begins_with_snow():
    year = station(365, start="2001-02-15").assign(pet=1.0)
    model = {"name": "gr4j", "weather": {"snow": "degree_day"}}
    snow = ensemble.simulate(model, year, keep="snow")["snow"][0].values
    assert snow[0] == pytest.approx(snow[-1], abs=year["rain"].iloc[0] + 5)
    assert snow[0] > 50


@pytest.mark.parametrize(
    ("model", "parameters", "days"),
    [
        ({"name": "gr4j"}, {}, 364),
        ({"name": "gr4j"}, {"start.routing": 45}, 800),
        ({"name": "gr4j", "start": {"production": 105}}, {}, 800),
        ({"name": "gr4j", "weather": {"snow": "degree_day", "start_snow": 0}}, {}, 800),
        ({"name": "column", "nodes": 8, "step": "1 day", "start": {"head": -1}}, {}, 400),
    ],
)
def test_a_start_or_a_short_record_is_left_alone(model, parameters, days):
    forcing = weather("wet", days) | {"temperature": np.full(days, 10.0)}
    usual, cold = (ensemble.simulate(model, forcing, parameters, spin_up=s) for s in (True, False))
    np.testing.assert_array_equal(usual["runoff"], cold["runoff"])


@pytest.mark.parametrize(
    ("name", "most_on_average"), [("gr4j", 4), ("awbm", 3), ("boughton_jones", 8)]
)
def test_the_years_that_it_adds_are_few(monkeypatch, name, most_on_average):
    lane_days, replay = [], Simulation.replay

    def counted(simulation, forcing, timeline):
        lane_days.append(simulation.width * timeline.count)
        replay(simulation, forcing, timeline)

    monkeypatch.setattr(Simulation, "replay", counted)
    # Usual soils. One that holds a year's rain does take long to fill.
    soils = {f"capacity_{n + 1}": {"uniform": [0, mm]} for n, mm in enumerate((50, 200, 500))}
    model = build_model({"name": name, "parameters": soils if name == "awbm" else {}})
    days = record({key: series.values for key, series in RIVER.items()})
    RecordedRun(model, days, spins_up=True).summarise(members(model, 1008))
    assert 2 <= sum(lane_days) / 1008 / 365 <= most_on_average + 0.02


def test_an_invalid_member_is_marked_and_harms_no_other():
    forcing = weather("wet", 800)
    both = ensemble.simulate("awbm", forcing, {"area_1": [0.9, 0.1]})
    alone = ensemble.simulate("awbm", forcing, {"area_1": 0.1})
    assert both["status"].values.tolist() == [2, 1]
    np.testing.assert_array_equal(both["runoff"][1], alone["runoff"][0])


def test_a_resumed_run_keeps_its_balance(monkeypatch):
    @dataclasses.dataclass
    class Saving:
        saved: dict

        def checkpoint(self, arrays):
            self.saved = self.saved or {name: np.array(array) for name, array in arrays.items()}

        def restore(self):
            return dict(self.saved)

    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    model, results = build_model({"name": "gr4j"}), Saving({})
    run = RecordedRun(model, record(weather("wet", 9000)), spins_up=True)
    whole, resumed = (run.keep(members(model, 4), [], results) for _ in range(2))
    assert 0 < results.saved["steps"] < 9000
    np.testing.assert_array_equal(resumed["balance_error"], whole["balance_error"])
