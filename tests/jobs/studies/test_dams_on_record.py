"""Dams beside their gauge: errors, draws, filled gaps, the starting level and the three yields."""

import numpy as np
import pytest
from support.jobs import EXAMPLES, LEAF, TYPICAL, UNGAUGED, leaf_job, write_job, write_record

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.models import MODELS, example_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.years import driest_month, whole_years
from gilgai.jobs.report import figures
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

FULL = {"reservoir": {"initial_storage": 1}}
FIRM = {"kind": "yield", "capacities_ml": [3e5, 1e6], "reliabilities": 1}
TOO_WET = {"name": "gr4j", "parameters": {"exchange_coefficient": 3}}


@pytest.fixture(scope="module")
def leaf():
    return storage.read_record(LEAF["file"], units={"flow": "mm"})


def with_flow(leaf, path, flow):
    weather = {name: leaf[name].values for name in ("rain", "pet")}
    return write_record(path, "1957-01-01", flow=flow, **weather) | {"area_km2": 1949}


def firm_yield(flow, capacity, cycles=1):
    """ML/day by the sequent peak: over one cycle from full, or over two."""
    low, high, flow = 0.0, flow.mean() + capacity, np.tile(flow, cycles)
    for _ in range(50):
        deficit = np.r_[0, np.cumsum((low + high) / 2 - flow)]
        is_met = (deficit - np.minimum.accumulate(deficit)).max() <= capacity
        low, high = ((low + high) / 2, high) if is_met else (low, (low + high) / 2)
    return low


@pytest.fixture(scope="module")
def too_wet(tmp_path_factory):
    """A model with half as much water again as the river."""
    folder, dam = tmp_path_factory.mktemp("wet"), FIRM | FULL | {"replicates": 101, "years": 31}
    job = leaf_job(
        TOO_WET,
        default=dam | {"scenarios": {"dry": {"rain": 0.9}}},
        raw=dam
        | {"runoff_errors": False, "generator_sets": 1, "scenarios": {"dry": {"rain": 0.9}}},
        simulated=FIRM | FULL | {"inflow": "simulated"},
    )
    results = jobs.run(job, folder)
    said = {name: answer for name, _, answer in answers(Store(folder))}
    return {name: results[name].dataset.squeeze() for name in said}, said, folder


def test_generated_inflow_meets_the_gauge_where_the_model_does_not(too_wet, leaf):
    (results, said, _), flow = too_wet, 1949 * leaf["flow"].values
    default, raw = (results[name].isel(scenario=0) for name in ("default", "raw"))
    gauged = [365.25 * firm_yield(flow, capacity) for capacity in FIRM["capacities_ml"]]
    np.testing.assert_allclose(default["annual_yield_from_gauge"], gauged, rtol=2e-3)
    assert raw["inflow_mean_error"] > 0.3
    assert (raw["annual_yield_gauge_rank"] < 0.05).all()
    assert "The gauge's is the safer figure" in " ".join(said["raw"].warnings)
    assert abs(default["inflow_mean_error"]) < 0.05
    np.testing.assert_allclose(default["annual_yield_quantiles"][1], gauged, rtol=0.12)
    assert (abs(default["annual_yield_gauge_rank"] - 0.5) < 0.4).all()
    assert "safer figure" not in " ".join(said["default"].warnings)
    assert "volume is out by +" in said["default"].warnings[0]


def test_a_scenario_changes_the_inflow_as_it_changes_the_models(too_wet):
    default, raw = (too_wet[0][name] for name in ("default", "raw"))
    changes = [
        own["inflow_mean"][1].mean() / own["inflow_mean"][0].mean() for own in (default, raw)
    ]
    assert float(changes[0]) == pytest.approx(float(changes[1]), abs=0.02)
    assert (default["annual_yield"][1] < default["annual_yield"][0]).all()


def test_replicates_are_shared_among_draws_which_widen_the_band(too_wet):
    default, raw = (too_wet[0][name].isel(scenario=0) for name in ("default", "raw"))
    assert default.sizes["member"] == 101
    assert np.bincount(default["generator_set"]).tolist() == [2] * 49 + [3]
    assert default["source"].values[[1, 3]].tolist() == ["generator parameters", "error model"]
    assert default["annual_yield_spread"][[0, 1, 3]].notnull().all()
    assert raw["annual_yield_spread"][1:].isnull().all()
    widths = [np.log(own["annual_yield"]).std("member") for own in (default, raw)]
    assert (widths[0] > 1.2 * widths[1]).all()


def test_every_answer_has_three_figures_and_the_worst_warning_first(too_wet):
    results, said, folder = too_wet
    simulated = results["simulated"]
    np.testing.assert_array_equal(
        simulated["annual_yield_from_recorded_rain"], simulated["annual_yield"]
    )
    assert (simulated["annual_yield_at_record_length"][1] < simulated["annual_yield"]).all()
    for answer in said.values():
        table = next(other for other in answer.others if "three ways" in other.title)
        assert table.header[3:6] == ["gauged flow", "recorded rain", "generated median"]
        assert "-" not in table.rows[0]
    sizes = ["from simulated inflow is", "mean of simulated", "typical values"]
    order = [next(i for i, w in enumerate(said["simulated"].warnings) if s in w) for s in sizes]
    assert max(order[:2]) < order[2]
    assert "annual_yield_three_ways" in figures(folder, "default")


def test_the_halves_are_those_of_the_gauge(too_wet, leaf):
    found, flow = too_wet[0]["default"], 1949 * leaf["flow"]
    assert found["second_half_start"] == "1972-01-01"
    halves = flow.sel(time=slice("1971")), flow.sel(time=slice("1972", None))
    expected = [365.25 * firm_yield(half.values, 3e5) for half in halves]
    np.testing.assert_allclose(found["annual_yield_by_half"][:, 0], expected, rtol=3e-3)


def test_a_weeks_gap_does_not_drop_the_drought_of_record(leaf, tmp_path, gilgai):
    flow, years = leaf["flow"].values.copy(), leaf["time"].dt.year.values
    flow[(leaf["time"].dt.dayofyear.values // 7 == 30) & (years % 3 == 1)] = np.nan
    flow[:400] = np.nan  # before the gauge was built
    calendar = {"water_year_start": 1, "parameters_from": "fit"}
    job = leaf_job(
        fit={"kind": "calibrate", "warm_up_days": 365},
        made=FIRM | calendar | {"replicates": 4, "years": 10},
        gauged=FIRM | FULL | calendar | {"inflow": "observed", "keep": ["inflow", "filled"]},
    )
    job["catchments"]["leaf"] = with_flow(leaf, tmp_path / "gaps.csv", flow)
    status, printed, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")
    assert status == 0
    assert "70 days of the gauge's flow (0.6%) are filled" in printed
    assert "readings run from 1958-02-05" in errors
    results = storage.open_results(tmp_path / "out")
    made, gauged = (results[name].dataset.squeeze() for name in ("made", "gauged"))
    annual = 1949 * leaf["flow"].groupby("time.year").sum()[2:]
    least = made["inflow_observed"].sel(inflow_statistic="ten_year_minimum")
    assert least.item() == pytest.approx(annual.rolling(year=10).sum().min().item(), rel=0.005)
    np.testing.assert_array_equal(gauged["filled"], np.isnan(flow[400:]))
    np.testing.assert_array_equal(gauged["inflow"].where(gauged["filled"] == 0), 1949 * flow[400:])
    whole = [
        365.25 * firm_yield(1949 * leaf["flow"].values[400:], c) for c in FIRM["capacities_ml"]
    ]
    np.testing.assert_allclose(gauged["annual_yield"], whole, rtol=0.01)
    assert gauged["annual_yield_at_record_length"].notnull().all()

    del job["studies"]["gauged"]["parameters_from"]
    with pytest.raises(ValueError, match=r"no flow on 1960-07-28.*add parameters_from"):
        jobs.run(job, tmp_path / "bare")


def test_floods_that_break_the_gauge_stay_in_its_record(leaf, tmp_path, gilgai):
    """The gauge fails for a fortnight after each of the four greatest floods, and in the fifth."""
    flow, whole = leaf["flow"].values.copy(), leaf["flow"].groupby("time.year").max()
    peaks = [np.flatnonzero(flow == peak)[0] for peak in np.sort(whole)[-5:]]
    for day in peaks[1:]:
        flow[day + 10 : day + 24] = np.nan
    flow[peaks[0] - 3 : peaks[0] + 4] = np.nan
    floods = {"kind": "floods", "inflow": "observed", "durations": 1, "water_year_start": 1}
    job = leaf_job(
        fit={"kind": "calibrate", "warm_up_days": 365},
        filled=floods | {"parameters_from": "fit"},
        bare=floods,
    )
    job["catchments"]["leaf"] = with_flow(leaf, tmp_path / "gaps.csv", flow)
    _, printed, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")
    found = storage.open_results(tmp_path / "out")["filled"]["gauged_maximum"].values.ravel()
    expected = np.sort(whole)[::-1] * 1949 / 86.4
    assert np.isclose(expected[:4, None], found).any(axis=1).all()
    (filled,) = found[~np.isclose(found[:, None], expected).any(axis=1)]
    assert 1 / 1.5 < filled / expected[4] < 1.5
    assert "31 annual maxima (1 of them in gaps" in printed
    assert "bare: years with a gap in the flow are left out" in errors


def test_a_river_that_has_changed_is_warned_of_first(leaf, tmp_path, gilgai):
    flow = leaf["flow"].where(leaf["time"].dt.year < 1972, leaf["flow"] / 4)
    job = leaf_job(dam=FIRM | {"inflow": "observed", "water_year_start": 1})
    job["catchments"]["leaf"] = with_flow(leaf, tmp_path / "drier.csv", flow.values)
    printed = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")[1]
    assert "annual flow shows" in printed.split("warning:")[1]
    found = storage.open_results(tmp_path / "out")["dam"].dataset.squeeze()
    assert found["flow_step_p_value"] < 0.05
    assert abs(found["flow_step_year"] - 1972) <= 4
    assert (found["annual_yield_by_half"][1] < 0.6 * found["annual_yield_by_half"][0]).all()


def test_the_three_yields_are_of_the_same_days(leaf, tmp_path, gilgai):
    """The gauge agrees with the model, and starts late in the record of rain."""
    runoff, years = ensemble.simulate("gr4j", leaf)["runoff"].values[0], leaf["time"].dt.year.values
    job = leaf_job(TYPICAL, dam=FIRM | {"inflow": "simulated"})
    job["catchments"] = {
        name: with_flow(leaf, tmp_path / f"{name}.csv", np.where(years >= first, runoff, np.nan))
        for name, first in {"late": 1973, "brief": 1986}.items()
    }
    printed = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")[1]
    found = storage.open_results(tmp_path / "out")["dam"].dataset.squeeze()
    late, brief = (found.sel(reservoir=name) for name in job["catchments"])
    np.testing.assert_allclose(
        late["annual_yield_from_gauge"], late["annual_yield_from_recorded_rain"]
    )
    np.testing.assert_allclose(late["annual_yield_from_all_recorded_rain"], late["annual_yield"])
    assert (late["annual_yield"] < late["annual_yield_from_gauge"]).all()
    assert brief["annual_yield_from_gauge"].isnull().all()
    assert found["record_length"].values.tolist() == [15, 31]
    assert "all recorded rain" in printed
    assert "from the gauge's flow" not in printed


def test_a_feed_without_parameters_is_refused_with_the_remedy(tmp_path):
    fed = {"parameters_from": "fit", "reservoir": {"inflow_from": ["leaf", "creek"]}}
    job = leaf_job(fit={"kind": "calibrate", "catchments": "leaf"}, dam=FIRM | fed)
    job["catchments"]["creek"] = UNGAUGED
    with pytest.raises(ValueError, match=r"'creek' had to be left out.*regionalise"):
        jobs.run(job, tmp_path)


@pytest.mark.parametrize("keys", [{"replicates": 4, "years": 5}, {"inflow": "simulated"}])
def test_a_yield_is_screened_over_a_range(keys, tmp_path):
    model = {"name": "gr4j", "parameters": {"exchange_coefficient": {"uniform": [-3, 2]}}}
    dam = {"capacities_ml": 5e5, "reliabilities": 1, **keys}
    screen = {"kind": "sensitivity", "method": "morris", "samples": 2, "objective": {"yield": dam}}
    found = jobs.run(leaf_job(model, screen=screen), tmp_path)["screen"]
    assert (found["status"] == 1).all()
    assert found["objective"].min() > 0
    assert found["objective"].std() > 0


def test_the_reservoir_starts_from_a_level_of_its_own(leaf, tmp_path):
    big = {"kind": "yield", "capacities_ml": 5e6, "reliabilities": 1}
    short = big | {"replicates": 40, "years": 5, "keep": ["annual_inflow"]}
    job = leaf_job(
        TYPICAL,
        gauged=big | {"inflow": "observed", "period": [1957, 1968]},
        own=short,
        full=short | FULL,
    )
    results = jobs.run(job, tmp_path)
    flow = 1949 * leaf["flow"].sel(time=slice("1968")).values
    expected = 365.25 * firm_yield(flow, 5e6, cycles=2)
    assert results["gauged"]["annual_yield"].item() == pytest.approx(expected, rel=2e-3)
    own, full = (results[name].dataset.squeeze() for name in ("own", "full"))
    assert (own["annual_yield"] <= full["annual_yield"] * 1.05).all()
    assert full["annual_yield"].median() > 1.7 * full["inflow_mean"].median()
    assert own["annual_yield"].median() < 1.3 * own["inflow_mean"].median()
    assert np.corrcoef(own["inflow_mean"], full["inflow_mean"])[0, 1] > 0.95  # they are paired
    assert abs(own["reservoir_balance_error"]).max() < 1e-4


def test_a_model_far_from_the_gauge_is_refused_and_no_gauge_is_warned_of(leaf, tmp_path, gilgai):
    job = leaf_job(TYPICAL, dam=FIRM | {"replicates": 4, "years": 5})
    runoff = ensemble.simulate("gr4j", leaf)["runoff"].values[0]
    job["catchments"] = {
        "dry": with_flow(leaf, tmp_path / "dry.csv", runoff / 2.2),
        "ungauged": UNGAUGED,
    }
    job["studies"]["dam"]["correlated"] = False
    status, printed, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")
    assert status == 2
    assert "the model of 'dry' gives 2.2 times the gauged volume" in errors
    assert "ungauged: the record has under 24 months of gauged flow" in printed


def test_sets_of_parameters_keep_their_own_volumes(tmp_path):
    model = {"name": "gr4j", "parameters": {"exchange_coefficient": {"values": [-2, 1]}}}
    dam = FIRM | {"replicates": 48, "years": 40, "generator_sets": 1}
    results = jobs.run(leaf_job(model, dam=dam, raw=dam | {"runoff_errors": False}), tmp_path)
    means = [
        results[name]["inflow_mean"].values.reshape(-1, 2).mean(axis=0) for name in ("dam", "raw")
    ]
    assert means[0][1] / means[0][0] == pytest.approx(means[1][1] / means[1][0], rel=0.03)
    assert abs(results["dam"]["inflow_mean_error"]) < 0.04


@pytest.mark.parametrize(
    "name", [n if n == "awbm" else pytest.param(n, marks=pytest.mark.slow) for n in MODELS]
)
def test_every_model_carries_its_errors(name, leaf, tmp_path):
    """The gauge has two thirds of the model's own runoff."""
    model, decade = example_model(name).settings.stated(), leaf.sel(time=slice("1966"))
    # Both jobs have only the decade, so both are spun up on the same years.
    weather = with_flow(decade, tmp_path / "decade.csv", decade["flow"].values)
    run = leaf_job(model, run={"kind": "simulate", "keep": ["runoff"]})
    runoff = jobs.run(run | {"catchments": {"leaf": weather}}, tmp_path / "run")["run"]["runoff"]
    flow = runoff.values.reshape(decade.sizes["time"], -1).sum(axis=1) / 1.5
    typical = example_model(name)
    fixed = Design(typical, {}, search=False).fixed
    given = {path: fixed[path] for path in typical.free() if path in fixed}
    made = {"replicates": 16, "years": 10, "generator_sets": 1}
    if given:
        made["model"] = {"parameters": dict([*given.items()][:1])}
    if MODELS[name].needs_intensity:
        made["fragments_from"] = str(EXAMPLES / "schwingbach.csv")
    job = leaf_job(model, dam=FIRM | FULL | made, floods={"kind": "floods", **made})
    job["catchments"]["leaf"] = with_flow(decade, tmp_path / "own.csv", flow)
    results = jobs.run(job, tmp_path / "out")
    for study in ("dam", "floods"):
        assert (results[study]["status"] == 1).all()
        assert results[study]["model_volume_error"].item() == pytest.approx(0.5, abs=1e-3)
        assert abs(results[study]["inflow_mean_error"]) < 0.15


@pytest.mark.parametrize(("years", "expected"), [(30, 8), (10, 1)])
def test_the_water_year_starts_in_the_driest_month_that_leaves_enough_years(years, expected):
    days = whole_years(years)
    months = days.times.astype("datetime64[M]").astype(int) % 12 + 1
    record = Record("a", days, {"rain": 1.0 + abs(months - 8)})
    assert driest_month([record], 10) == expected


def test_independent_catchments_have_their_own_water_years(leaf, tmp_path):
    weather = {name: np.roll(leaf[name].values, 182) for name in ("rain", "pet")}
    rain = {"kind": "rainfall", "replicates": 2, "years": 2, "keep": ["annual_rain", "rain"]}
    job = leaf_job(apart=rain | {"correlated": False})
    job["catchments"]["south"] = write_record(tmp_path / "south.csv", "1957-01-01", **weather)
    found = jobs.run(job, tmp_path / "out")["apart"]
    assert found["water_year_start"].values.tolist() == [10, 4]
    np.testing.assert_allclose(found["annual_rain"].sum("year"), found["rain"].sum("time"))
    assert (found["year_coverage"] == 1).all()
