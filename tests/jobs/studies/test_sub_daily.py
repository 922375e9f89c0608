"""Records, models and scores whose steps differ."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy.integrate import quad
from support.jobs import EXAMPLES, write_job, write_record
from support.models.daily import worst

from gilgai import ensemble, jobs, storage

LEAF = {
    "file": str(EXAMPLES / "leaf-6-hourly.csv"),
    "area_km2": 1949,
    "columns": {"rain": ["rain_00", "rain_06", "rain_12", "rain_18"]},
}
STANFORD = {"name": "stanford", "start": {"upper_zone": 10, "lower_zone": 150}}
# Two models whose outputs are their forcing: runoff is the rain, and evaporation the demand.
PAVED = {"name": "stanford", "parameters": {"impervious_fraction": 1}}
POND = {
    "name": "stanford",
    "parameters": {"interception_capacity": 1e4},
    "start": {"interception": 5e3},
}
DAM = {"kind": "yield", "capacities_ml": [2e5], "reliabilities": [1]}


@pytest.fixture(scope="module")
def leaf():
    return storage.read_record(LEAF["file"], area_km2=1949, columns=LEAF["columns"])


def showers(count, seed=0):
    rng = np.random.default_rng(seed)
    return ((rng.random(count) < 0.3) * rng.gamma(0.6, 4, count)).round(3)


def dated(minutes, start="2001-01-01", **series):
    count = len(series["rain"])
    times = np.datetime64(start, "s") + 60 * minutes * np.arange(count)
    return {"time": times, "pet": np.zeros(count), **series}


def job(catchment, model, **studies):
    return {"seed": 1, "catchments": {"site": catchment}, "model": model, "studies": studies}


def simulated(folder, catchment, model, **keys):
    results = jobs.run(job(catchment, model, run={"kind": "simulate", **keys}), folder / "out")
    return results["run"].dataset.isel(catchment=0, member=0)


def step_of(results):
    return np.unique(np.diff(results["time"]) / np.timedelta64(1, "s")).item()


def warnings_of(results):
    return " ".join(json.loads(results.attrs["warnings"]))


def totals(series, size):
    return np.asarray(series).reshape(-1, size).sum(axis=1)


def assert_scores(results, runoff, flow, suffix=""):
    error = runoff - flow
    parts = np.corrcoef(runoff, flow)[0, 1], runoff.std() / flow.std(), runoff.mean() / flow.mean()
    expected = {
        "nse": 1 - np.mean(error**2) / flow.var(),
        "kge": 1 - np.linalg.norm(np.array(parts) - 1),
        "rmse": np.sqrt(np.mean(error**2)),
        "bias": error.sum() / flow.sum(),
    }
    for name, value in expected.items():
        assert float(results[name + suffix]) == pytest.approx(value, rel=1e-10, abs=1e-12), name


@pytest.mark.parametrize(
    ("minutes", "options", "step", "output_step"),
    [
        (7, {}, 400, 400),
        (10, {}, 600, 600),
        (360, {}, 3600, 21600),
        (2880, {}, 3600, 86400),
        (7, {"step": "1 h"}, 3600, 3600),
        (10, {"step": "15 min"}, 900, 900),
        (10, {"step": "2 min"}, 120, 600),
        (10, {"output_step": "1 day"}, 600, 86400),
        (360, {"step": "1 day"}, 86400, 86400),
        (360, {"output_step": "30 min"}, 1800, 1800),
        (360, {"step": "4 h", "output_step": "12 h"}, 14400, 43200),
    ],
)
def test_rain_reaches_the_model_in_its_place(minutes, options, step, output_step, tmp_path):
    rain = showers(max(5000 // minutes, 30))
    catchment = write_record(tmp_path / "r.csv", step=f"{minutes}m", rain=rain, pet=0 * rain)
    results = simulated(tmp_path, catchment, PAVED | options)
    assert results.attrs["model_step_seconds"] == [step]
    assert step_of(results) == output_step
    assert results["time"][0] == np.datetime64("2001-01-01")
    recorded = 60 * minutes * np.arange(len(rain) + 1)
    edges = np.arange(0, recorded[-1] + 1, output_step)
    expected = np.diff(np.interp(edges, recorded, np.r_[0, rain.cumsum()]))
    assert worst(results["runoff"], expected) < 1e-11
    assert ("summed" in warnings_of(results)) == (step > 60 * minutes)
    assert ("spread evenly" in warnings_of(results)) == (minutes == 2880)


def test_a_finer_step_equals_a_finer_record():
    rain, pet = showers(200), showers(200, 1) / 4
    coarse = ensemble.simulate(STANFORD | {"step": "90 min"}, dated(360, rain=rain, pet=pet))
    forcing = dated(90, rain=rain.repeat(4) / 4, pet=pet.repeat(4) / 4)
    fine = ensemble.simulate(STANFORD | {"step": "90 min"}, forcing)
    assert worst(coarse["runoff"], totals(fine["runoff"], 4)) < 1e-13
    np.testing.assert_array_equal(coarse["storage"], fine["storage"][:, 3::4])


def test_a_coarser_step_equals_a_coarser_record():
    rain, pet = showers(1203), showers(1203, 1) / 4
    with pytest.warns(UserWarning, match="10 min are summed to steps of 1 h"):
        summed = ensemble.simulate(
            STANFORD | {"step": "1 h"}, dated(10, "2000-12-31T23:40", rain=rain, pet=pet)
        )
    forcing = dated(60, rain=totals(rain[2:-1], 6), pet=totals(pet[2:-1], 6))
    xr.testing.assert_allclose(summed, ensemble.simulate(STANFORD, forcing), rtol=0, atol=1e-10)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"step": "7 min"}, "step.*does not divide a day"),
        ({"step": 2}, "step.*does not divide a day"),
        ({"step": 0}, "step.*does not divide a day"),
        ({"step": "1 h", "output_step": "90 min"}, "output_step.*whole number of steps of 1 h"),
        ({"daily_evaporation": "sine"}, "daily_evaporation.*cycle"),
        ({"step": "1 day"}, "no whole step of 1 day"),
    ],
)
def test_wrong_steps_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        ensemble.simulate(STANFORD | options, dated(60, rain=showers(20)))


def share_of_day(start, stop):
    """Of evaporation, between two hours."""

    def rate(hour):
        return (1 - np.cos(2 * np.pi * (hour % 24 - 3) / 21)) / 21 if hour % 24 > 3 else 0

    kinks = [hour for hour in (3, 24, 27) if start < hour < stop]
    return quad(rate, start, stop, points=kinks or None)[0]


@pytest.mark.parametrize("hour", [0, 9])
@pytest.mark.parametrize("hours", [0.25, 1, 8])
@pytest.mark.parametrize("spread", ["cycle", "even"])
def test_daily_evaporation_within_the_day(hour, hours, spread):
    pet, step = np.array([4.0, 0, 7, 2]), f"{hours} h"
    forcing = dated(1440, f"2001-01-01T{hour:02}", rain=0 * pet, pet=pet)
    options = {"step": step, "output_step": step, "daily_evaporation": spread}
    results = ensemble.simulate(POND | options, forcing)
    starts = np.arange(hour, hour + 24, hours)
    shares = [share_of_day(t, t + hours) if spread == "cycle" else hours / 24 for t in starts]
    assert worst(results["evaporation"], np.outer(pet, shares).ravel()) < 1e-12


@pytest.mark.parametrize("rows", ["days", "hours"])
def test_a_job_spreads_evaporation_over_days_that_start_at_nine(rows, tmp_path):
    pet = np.array([4.0, 1, 7, 2])
    if rows == "days":
        catchment = write_record(tmp_path / "r.csv", rain=0 * pet, pet=pet)
    else:
        columns = {"rain": np.zeros(96), "pet": pet.repeat(24)}
        catchment = write_record(tmp_path / "r.csv", "2001-01-01T09", "60m", **columns)
        catchment["steps"] = {"pet": "1 day"}
    catchment["day_starts_at"] = "09:00"
    results = simulated(tmp_path, catchment, POND | {"output_step": "1 h"}, keep="evaporation")
    assert results["time"][0] == np.datetime64("2001-01-01T09")
    shares = [share_of_day(hour, hour + 1) for hour in range(9, 33)]
    assert worst(results["evaporation"], np.outer(pet, shares).ravel()) < 1e-12


def test_hourly_evaporation_is_used_as_recorded():
    pet = showers(72)
    results = ensemble.simulate(POND, dated(60, rain=0 * pet, pet=pet))
    assert worst(results["evaporation"], pet) == 0


@pytest.mark.parametrize("hour", [0, 9])
def test_a_daily_model_sums_hours_to_days_and_says_so(hour, tmp_path):
    rain, pet, flow = showers(1460), showers(1460, 1) / 4, showers(1460, 2)
    columns = {"rain": rain, "pet": pet, "flow": flow}
    catchment = write_record(tmp_path / "r.csv", "2000-12-31T20", "60m", **columns)
    results = simulated(tmp_path, catchment | {"day_starts_at": f"{hour:02}:00"}, {"name": "gr4j"})
    days = {name: totals(series[4 + hour :][:1440], 24) for name, series in columns.items()}
    expected = ensemble.simulate("gr4j", days)["runoff"].values[0]
    assert worst(results["runoff"], expected) < 1e-11
    assert results["time"][0] == np.datetime64(f"2001-01-01T{hour:02}")
    assert_scores(results, expected, days["flow"])
    assert "steps of 1 h are summed to days for gr4j" in warnings_of(results)


def test_a_daily_model_in_memory_warns_too(leaf):
    with pytest.warns(UserWarning, match="6 h are summed to days"):
        results = ensemble.simulate("gr4j", leaf)
    days = ensemble.simulate("gr4j", {name: totals(leaf[name], 4) for name in ("rain", "pet")})
    assert worst(results["runoff"], days["runoff"]) < 1e-11


def test_a_daily_model_says_how_it_divides_longer_steps():
    results = ensemble.simulate("gr4j", dated(2880, rain=showers(20)))
    assert "rain of each 2 day step is spread evenly" in warnings_of(results)


@pytest.mark.parametrize("output_step", ["1 h", "6 h", "1 day"])
def test_daily_flow_is_scored_by_days_and_whole_months(leaf, output_step, tmp_path):
    monthly = [f"{name}_monthly" for name in ("nse", "kge", "rmse", "bias")]
    keys = {"period": [1953, 1954], "warm_up_days": 40, "scores": monthly}
    results = simulated(tmp_path, LEAF, STANFORD | {"output_step": output_step}, **keys)
    runoff, flow = results["runoff"].to_series(), leaf["flow"].to_series()["1953":"1954"]
    assert results["scored_steps"] == 690
    assert_scores(results, *(s.resample("D").sum().values[40:] for s in (runoff, flow)))
    assert_scores(results, *(s.resample("MS").sum().values[2:] for s in (runoff, flow)), "_monthly")


@pytest.mark.parametrize(
    ("start", "minutes", "options", "size"),
    [
        ("2001-01-01", 2880, {}, 1),
        ("2001-01-02", 2880, {}, 1),
        ("2001-01-03", 10080, {}, 1),
        ("2001-01-01T09", 1440, {"output_step": "1 h"}, 1),
        ("2001-01-01T00:30", 60, {"output_step": "15 min"}, 1),
        ("2001-01-01", 10, {"step": "15 min"}, 3),
        ("2001-01-01", 7, {}, 20),
    ],
)
def test_scores_never_split_an_observation(start, minutes, options, size, tmp_path):
    rain, flow = showers(120), showers(120, 1)
    columns = {"rain": rain, "pet": 0 * rain, "flow": flow}
    catchment = write_record(tmp_path / "r.csv", start, f"{minutes}m", **columns)
    results = simulated(tmp_path, catchment, PAVED | options)
    assert results["scored_steps"] == 120 // size
    assert_scores(results, totals(rain, size), totals(flow, size))


@pytest.mark.parametrize("start", ["2001-01-01", "2001-01-02"])
@pytest.mark.parametrize("days", [1, 2])
def test_part_steps_and_gaps_of_coarser_flow_are_not_scored(start, days, tmp_path):
    size = 4 * days
    rain, flow = showers(30 * size), showers(30, 1)
    flow[7] = np.nan
    columns = {"rain": rain[1:-1], "pet": 0 * rain[1:-1], "flow": flow.repeat(size)[1:-1]}
    catchment = write_record(tmp_path / "r.csv", f"{start}T06", "360m", **columns)
    results = simulated(tmp_path, catchment | {"steps": {"flow": days}}, PAVED)
    scored = np.r_[1:7, 8:29]
    assert results["scored_steps"] == 27
    assert_scores(results, totals(rain, size)[scored], flow[scored])


def test_monthly_and_annual_totals(leaf, tmp_path):
    keep = ["runoff", "monthly_runoff", "annual_runoff", "annual_maximum_runoff"]
    results = simulated(tmp_path, LEAF, STANFORD, keep=keep)
    np.testing.assert_array_equal(results["runoff"], ensemble.simulate(STANFORD, leaf)["runoff"][0])
    runoff = results["runoff"].to_series()
    assert worst(results["monthly_runoff"], runoff.resample("MS").sum()) < 1e-10
    assert worst(results["annual_runoff"], runoff.resample("YS").sum()) < 1e-10
    assert worst(results["annual_maximum_runoff"], runoff.resample("YS").max()) == 0
    assert results["month_coverage"][0] == 4 / 31


@pytest.fixture(scope="module")
def decade(leaf, tmp_path_factory):
    """The record with 1952 filled out by a repeat of 1953, as a generator needs ten whole years."""
    lead = leaf.sel(time=slice("1953-01-01", "1953-07-28"))  # one day more, as 1952 is a leap year
    columns = {name: np.r_[lead[name], leaf[name]] for name in ("rain", "pet", "flow")}
    days = {name: totals(series, 4) for name, series in columns.items()}
    columns |= {name: days[name].repeat(4) for name in ("pet", "flow")}
    folder, area = tmp_path_factory.mktemp("decade"), {"area_km2": 1949}
    fine = write_record(folder / "fine.csv", "1952-01-01", "360m", **columns)
    daily = write_record(folder / "daily.csv", "1952-01-01", **days)
    return fine | area | {"steps": {"pet": 1, "flow": 1}}, daily | area


@pytest.fixture(scope="module")
def studied(decade, tmp_path_factory):
    folder = tmp_path_factory.mktemp("studied") / "out"
    fitted, years = {"parameters_from": "fit"}, {"period": [1953, 1954]}
    studies = {
        "fit": {"kind": "calibrate", "members": 32, "max_generations": 8, **years}
        | {"warm_up_days": 90},
        "run": {"kind": "simulate", "keep": ["runoff", "lower_zone"], **fitted, **years},
        "rain": {"kind": "rainfall", "replicates": 4},
        "generated": DAM | fitted | {"replicates": 2, "years": 2, "keep": ["rain", "runoff"]},
        "simulated": DAM | fitted | years | {"inflow": "simulated", "keep": ["inflow", "rain"]},
        "observed": DAM | {"inflow": "observed", "keep": ["inflow"]},
    }
    return folder, jobs.run(job(decade[0], STANFORD, **studies), folder)


def test_a_calibration_is_scored_by_days(leaf, studied):
    _, results = studied
    best = results["fit"].dataset.isel(catchment=0, member=0)
    flow = totals(leaf["flow"].sel(time=slice("1953", "1954")), 4)
    assert_scores(best, totals(results["run"]["runoff"], 4)[90:], flow[90:])
    assert best["kge"] > 0.6


def test_rainfall_and_observed_yield_equal_those_of_the_daily_sums(decade, leaf, studied, tmp_path):
    studies = {
        "rain": {"kind": "rainfall", "replicates": 4},
        "observed": DAM | {"inflow": "observed"},
    }
    daily, (_, results) = jobs.run(job(decade[1], STANFORD, **studies), tmp_path / "out"), studied
    for name, expected in daily["rain"].data_vars.items():
        if expected.dtype.kind == "f":
            np.testing.assert_allclose(results["rain"][name], expected, 1e-9, 1e-9, err_msg=name)
    np.testing.assert_allclose(
        results["observed"]["annual_yield"], daily["observed"]["annual_yield"]
    )
    inflow = results["observed"]["inflow"].sel(time=slice("1952-07-28", None))
    assert worst(inflow, 1949 * totals(leaf["flow"], 4)) < 1e-8


def test_simulated_inflow_is_the_runoff_by_days(leaf, studied):
    _, results = studied
    dam = results["simulated"]
    assert worst(dam["inflow"] / 1949, totals(results["run"]["runoff"], 4)) < 1e-12
    assert worst(dam["rain"], totals(leaf["rain"].sel(time=slice("1953", "1954")), 4)) < 1e-12
    assert "evenly" not in warnings_of(dam)


def test_generated_rain_takes_the_records_own_fragments(decade, studied, tmp_path):
    dam = studied[1]["generated"]
    assert "spread evenly" not in warnings_of(dam)
    assert dam["climate_passed"].sel(climate_statistic="six_hour_maximum") == 1
    assert (dam["annual_yield"] > 0).all()
    assert abs(dam["balance_error"]).max() < 1e-8
    study = DAM | {"replicates": 2, "years": 2, "keep": ["rain", "runoff"]}
    ungauged = {key: value for key, value in decade[0].items() if key != "units"}
    ungauged |= {"steps": {"pet": 1}, "columns": {"flow": ""}}
    paved = jobs.run(job(ungauged, PAVED, dam=study), tmp_path)["dam"]
    assert worst(paved["rain"], dam["rain"]) < 1e-12
    assert worst(paved["runoff"], paved["rain"]) < 1e-12


def test_the_report(studied, gilgai, tmp_path):
    status, _, errors = gilgai("report", studied[0], "--out", tmp_path / "report.html")
    assert (status, errors) == (0, "")
    page = (tmp_path / "report.html").read_text()
    assert "spread evenly" in page
    assert page.count("<img") >= 6


TWO = STANFORD | {"parameters": {"interflow_ratio": {"values": [1, 4]}}}
SPIN = {"kind": "simulate", "period": [1953, 1953], "keep": ["end_state"]}
LATER = {"kind": "simulate", "period": [1954, 1954], "start_from": "spin"}


@pytest.mark.parametrize("size", [1, 2])
def test_a_study_carries_on_from_each_member_of_another(size, tmp_path):
    later, whole = LATER | {"members_per_task": size}, {"kind": "simulate", "period": [1953, 1954]}
    results = jobs.run(job(LEAF, TWO, spin=SPIN, later=later, whole=whole), tmp_path)
    expected = results["whole"]["runoff"].sel(time="1954")
    np.testing.assert_array_equal(results["later"]["runoff"], expected)


def test_a_sweep_of_gr4j_carries_on_in_tasks_of_bounded_memory(tmp_path):
    sweep = {"kind": "sweep", "members": 3000, "members_per_task": 3000}
    studies = {"spin": SPIN | sweep, "later": LATER | sweep}
    results = jobs.run(job(LEAF, {"name": "gr4j"}, **studies), tmp_path)
    assert results["spin"].attrs["members_per_task"] * results["spin"].sizes["state_row"] <= 2**22
    assert (results["later"]["status"] == 1).all()
    assert abs(results["later"]["balance_error"]).max() < 1e-8


def test_one_end_state_starts_every_member_of_a_sweep_and_a_calibration(leaf, tmp_path):
    sweep = LATER | {"kind": "sweep", "members": 20}
    fit = LATER | {"kind": "calibrate", "members": 16, "max_generations": 2, "warm_up_days": 0}
    results = jobs.run(job(LEAF, STANFORD, spin=SPIN, sweep=sweep, fit=fit), tmp_path)
    year, spun = leaf.sel(time="1954"), results["spin"].to_dataset()
    for name in ("sweep", "fit"):
        last = results[name].dataset.isel(catchment=0, member=-1)
        values = {path: float(v) for path, v in last.filter_by_attrs(role="parameter").items()}
        runoff = ensemble.simulate(STANFORD, year, values, start_from=spun)["runoff"]
        assert_scores(last, totals(runoff, 4), totals(year["flow"], 4))


@pytest.mark.parametrize(
    ("spin", "later", "message"),
    [
        ({}, {"start_from": "other"}, "start_from: name an earlier study"),
        ({}, {"start_from": "later"}, "as 'later' takes from 'later'; name an earlier study"),
        ({"keep": ["runoff"]}, {}, 'keep = ["end_state"]'),
        ({}, {"model": {"name": "gr4j"}}, "another model"),
        ({"model": {"name": "gr4j"}}, {}, "another model"),
        ({"model": STANFORD | {"weather": {"interception": "rutter"}}}, {}, "other snow, inter"),
        ({"model": TWO}, {"kind": "sweep", "members": 3}, "cannot be paired"),
        ({"model": TWO}, {"kind": "calibrate", "warm_up_days": 0}, "cannot be paired"),
    ],
)
def test_a_start_that_cannot_be_used_is_refused(spin, later, message, gilgai, tmp_path):
    file = write_job(tmp_path, job(LEAF, STANFORD, spin=SPIN | spin, later=LATER | later))
    status, _, errors = gilgai("run", file, "--out", tmp_path / "out")
    assert status == 2
    assert message in " ".join(errors.split())
    assert not (tmp_path / "out").exists()


def test_a_start_in_memory_needs_an_end_state_of_matching_members():
    forcing = dated(60, rain=showers(48))
    with pytest.raises(ValueError, match=r"start_from.*end_state"):
        ensemble.simulate(STANFORD, forcing, start_from=ensemble.simulate(STANFORD, forcing))
    pair = ensemble.simulate(STANFORD, forcing, {"interflow_ratio": [1, 2]}, keep="end_state")
    with pytest.raises(ValueError, match="2 and 3 members"):
        ensemble.simulate(STANFORD, forcing, {"interflow_ratio": [1, 2, 3]}, start_from=pair)


def test_a_fitted_column_is_changed_by_path_and_keeps_its_own_depths(gilgai, tmp_path):
    rain = np.tile([9.0, 0, 0, 0], 12)
    flow = np.r_[np.zeros(24), rain[24:] / 3]  # no column fits this, so the fit is to the soil
    series = {"rain": rain, "pet": 0 * rain, "flow": flow, "soil_water": 200 + rain}
    record = write_record(tmp_path / "r.csv", step="1h", **series)
    layer = {"thickness": {"uniform": [0.3, 2]}, "texture": {"values": ["sand", "loam"]}}
    changes = {"parameters": {"layers.0.texture": "silt"}, "start": {"deficit": 5}}
    job = {
        "catchments": {"plot": record},
        "model": {"name": "column", "layers": [layer], "start": {"head": -2}, "output_step": "6 h"},
        "studies": {
            "fit": {"kind": "calibrate", "members": 8, "max_generations": 1}
            | {"objective": "soil_water_rmse", "period": ["2001-01-01", "2001-01-01"]},
            "run": {"kind": "simulate", "parameters_from": "fit", "model": changes, "keep": "head"},
        },
    }
    results = jobs.run(job, tmp_path / "out")
    fitted, run = results["fit"]["layers.0.thickness"][0, 0], results["run"]
    np.testing.assert_allclose(run["member_depth"][0, 0, -1], fitted)
    assert json.loads(run.attrs["fixed_parameters"])["layers.0.texture"] == 4
    assert "taken at the output_step of 6 h" in run.attrs["warnings"]
    gilgai("export", tmp_path / "out", "--study", "fit", "--out", tmp_path / "fit.csv")
    assert set(pd.read_csv(tmp_path / "fit.csv")["layers.0.texture"]) <= {"sand", "loam"}
