"""`diagnose`, `design_rules` and `land_use`, from a job to the report."""

import numpy as np
import pandas as pd
import pytest
from scipy.stats import ks_2samp
from support.jobs import LEAF, assert_same_results, leaf_job, write_record
from support.paths import REFERENCE

from gilgai import ensemble, jobs, storage
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report.page.sections import build_sections
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

POINT, INCH = 0.254, 25.4  # mm
PARWAN = {"cover": "55%", "soil": "2 in/ft", "topsoil_depth": "2 in", "surface_slope": "11%"}
DAYS = pd.date_range("2001-01-01", "2004-12-31")


def weather():
    random = np.random.default_rng(3)
    rain = np.where(random.random(len(DAYS)) < 0.2, random.gamma(0.7, 16, len(DAYS)), 0)
    return {"rain": rain.round(1), "pet": np.full(len(DAYS), 3.0)}


def runoff_of(model, **parameters):
    """From a cold start, as a study with a warm-up has."""
    return ensemble.simulate(model, weather(), parameters, spin_up=False)["runoff"].values[0]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """Flow comes from a known infiltration curve, which the job's model does not have."""
    folder = tmp_path_factory.mktemp("checks")
    catchments = {}
    for name, area, most in (("a", 1, 60), ("b", 10, 120), ("c", 100, 240)):
        flow = runoff_of("boughton_jones", max_infiltration=most, infiltration_decay=0.01)
        flow[500:503] = np.nan
        catchments[name] = write_record(folder / f"{name}.csv", flow=flow, **weather())
        catchments[name]["area_km2"] = area
    job = leaf_job("boughton_jones", checks={"kind": "diagnose", "warm_up_days": 100})
    jobs.run(job | {"catchments": catchments}, folder / "out")
    return folder


@pytest.fixture(scope="module")
def site(folder):
    return storage.open_results(folder / "out")["checks"].dataset.sel(catchment="a")


def test_comparisons_equal_those_of_pandas_and_scipy(site):
    days = pd.DataFrame({"ours": runoff_of("boughton_jones"), "flow": site["observed_flow"]}, DAYS)
    days.iloc[:100] = np.nan
    totals = days.dropna().sum()
    assert site["volume_error"] == pytest.approx(totals.ours / totals.flow - 1)
    assert site["cumulative_runoff"][-1] == pytest.approx(totals.ours)
    error = (days.ours - days.flow).resample("MS").agg(lambda month: month.sum(skipna=False))
    assert site["monthly_squares"] == pytest.approx((error**2).sum())
    wet = pd.Series(weather()["rain"] >= 0.1, DAYS)
    storm = (wet & ~wet.shift(fill_value=False)).cumsum()
    depths = days.groupby(storm).sum(skipna=False).dropna()
    depths = depths[depths.max(axis=1) >= 0.01778]
    np.testing.assert_allclose(site["event_runoff"].dropna("time"), depths.ours, atol=1e-12)
    test = ks_2samp(depths.flow, depths.ours)
    assert site["kolmogorov_smirnov"] == pytest.approx(test.statistic)
    assert site["kolmogorov_smirnov_p"] == pytest.approx(test.pvalue)
    assert site["flood_date"][0] == str(days.ours.idxmax().date())


def test_back_calculation_recovers_the_true_curve(site):
    assert site["refit_max_infiltration"][-1] == pytest.approx(60, rel=0.01)
    assert site["refit_infiltration_decay"][-1] == pytest.approx(0.01, rel=0.01)
    assert abs(site["refit_volume_error"][-1]) < 0.002 < abs(site["refit_volume_error"][0])


def test_warm_up_time_is_when_separate_runs_last_differ(site):
    runs = np.array([runoff_of("boughton_jones", **{"start.subsoil": s}) for s in (0, 127, 254)])
    differ = np.ptp(runs, axis=0) > 0.05 * np.maximum(runs.mean(axis=0), runs.mean())
    found = site["warm_up_time"].sel(store="subsoil", agreement=0.05)
    assert found == np.flatnonzero(differ)[-1] + 1


def test_the_area_effect_is_noted(folder):
    [(_, _, answer)] = answers(Store(folder / "out"))
    assert "median loss rate with the logarithm of area is +0.9" in answer.notes[0]
    assert "yearly flow with the logarithm of area is -" in answer.notes[1]


def test_the_design_example_and_a_record_with_only_pan(tmp_path):
    printed = pd.read_csv(REFERENCE / "jones1969_design_example.csv").iloc[0]
    rain = weather()["rain"]
    pan = 1.0 + DAYS.month.values
    pan *= rain.sum() / pan.sum() * printed.pan_evaporation_in / printed.rain_in
    gappy = np.where((DAYS.day == 5) | (DAYS < "2001-02-01"), np.nan, pan)
    south = write_record(tmp_path / "p.csv", rain=rain, pan=gappy) | {"area_km2": "210 acre"}
    job = leaf_job(
        "boughton_jones",
        design={"kind": "design_rules", **PARWAN},
        run={"kind": "simulate", "parameters_from": "design"},
    )
    job["catchments"] = {"south": south | {"latitude": -37.7}, "north": south | {"latitude": 40}}
    results = jobs.run(job, tmp_path / "out")
    columns = {
        "interception_capacity": "vsmax_points",
        "upper_soil_capacity": "usmax_points",
        "drainage_capacity": "dsmax_points",
        "max_infiltration": "fo_points_per_day",
    }
    ruled = {path: results["design"][path].values[0, 0] for path in columns}
    for path, column in columns.items():
        assert ruled[path] / POINT == pytest.approx(printed[column], rel=0.016)
    factors = np.r_[0.8, 0.8, 0.7, 0.7, 0.6, 0.6, 0.6, 0.6, 0.7, 0.7, 0.8, 0.8]
    for runoff, own in zip(results["run"]["runoff"], (factors, np.roll(factors, 6)), strict=True):
        forcing = {"rain": rain, "pet": pan * own[DAYS.month - 1]}
        expected = ensemble.simulate("boughton_jones", forcing, ruled)["runoff"]
        np.testing.assert_allclose(runoff[:1], expected, atol=1e-9)  # the first is the rules' own
    [warning] = [w for w in plan_job(job).warnings if "Jones's rules" in w]
    assert "the latitude is 40°" in warning


def test_climate_indices_of_the_catchments(tmp_path):
    years = pd.read_csv(REFERENCE / "jones1969_annual_climate.csv").query("catchment == 'scone'")
    days = pd.date_range("1958-01-01", "1963-12-31")
    daily = years.set_index("year").iloc[:, 1:].loc[days.year].values.T * INCH
    rain, pan = daily / (365 + days.is_leap_year)
    job = leaf_job("boughton_jones", design={"kind": "design_rules", **PARWAN})
    scone = write_record(tmp_path / "s.csv", "1958-01-01", rain=rain, pan=pan)
    job["catchments"] = {"scone": scone | {"latitude": -32}}
    design = jobs.run(job, tmp_path / "out")["design"]
    assert design["climate_index"].item() == pytest.approx(0.741, abs=0.002)


def test_every_range_of_the_rules_is_warned_of():
    site = {"cover": "forest", "soil": "clay", "topsoil_depth": 0.3}
    contours = {"interval": 10, "crossings": 200, "line_length": "10 km"}
    job = leaf_job("boughton_jones", design={"kind": "design_rules", "contours": contours, **site})
    job["catchments"]["leaf"]["latitude"] = 31.7
    warnings = "\n".join(plan_job(job).warnings)
    for words in ("area is", "slope is 31.4%", "index is", "depth is", "pores", "grass", "clays"):
        assert words in warnings


def change_job(folder, **keys):
    scenarios = {
        "packed": {"max_infiltration": {"times": 0.5}, "start": {"subsoil": {"plus": "1 cm"}}},
        "other": {"infiltration_decay": 0.01},
    }
    model = {"name": "boughton_jones", "parameters": {"drainage_capacity": {"values": [5, 9, 20]}}}
    study = {"kind": "land_use", "scenarios": scenarios, "warm_up_days": 100, "keep": ["runoff"]}
    flow = runoff_of("boughton_jones")
    record = write_record(folder / "a.csv", flow=flow, **weather())
    return leaf_job(model, change=study | keys) | {"catchments": {"a": record}}


def test_scenarios_equal_separate_runs_whatever_the_tasks(tmp_path):
    results = jobs.run(change_job(tmp_path), tmp_path / "out")
    apart = jobs.run(change_job(tmp_path, members_per_task=2), tmp_path / "apart")
    assert_same_results(results, apart, ["change"])
    found = results["change"].dataset.sel(catchment="a", member=1, scenario="packed")
    changes = {"max_infiltration": 109.22 / 2, "start.subsoil": 137}
    runs = {
        "before": runoff_of("boughton_jones", drainage_capacity=9),
        "after": runoff_of("boughton_jones", drainage_capacity=9, **changes),
        "flow": runoff_of("boughton_jones"),
    }
    np.testing.assert_array_equal(found["runoff"], runs["after"])
    days = pd.DataFrame(runs, DAYS)[100:]
    years = days.resample("YS").sum()[1:]
    change = years.after - years.before
    np.testing.assert_allclose(found["annual_change"], [np.nan, *change])
    assert found["change_spread"] == pytest.approx(change.std())
    assert found["relative_change"] == pytest.approx(days.after.sum() / days.before.sum() - 1)
    assert found["typical_error"] == pytest.approx(((years.before - years.flow) ** 2).mean() ** 0.5)
    top = days.quantile(0.99)
    assert found["duration_change"].sel(exceedance=0.01) == pytest.approx(top.after - top.before)


def changing(**changes):
    return {"kind": "land_use", "scenarios": {"x": changes}}


@pytest.mark.parametrize(
    ("model", "study", "message"),
    [
        ("gr4j", {"kind": "diagnose", "checks": "infiltration"}, "checks: .*needs the boughton"),
        ("gr4j", {"kind": "diagnose", "checks": ["warmup"]}, "did you mean 'warm_up'"),
        ("gr4j", {"kind": "diagnose", "warm_up_days": 20000}, "warm_up_days: .*fewer"),
        ("gr4j", {"kind": "design_rules", **PARWAN}, "model: .*boughton_jones"),
        ("boughton_jones", {"kind": "design_rules", **PARWAN}, "no latitude"),
        ("api", {"kind": "design_rules", **PARWAN, "cover": 55}, "cover: .*share"),
        ("api", {"kind": "design_rules", **PARWAN, "soil": "lome"}, "did you mean 'loam'"),
        ("api", {"kind": "design_rules", **PARWAN, "topsoil_depth": 60}, "60 mm"),
        ("api", {"kind": "design_rules", **PARWAN, "surface_slope": None}, "either this or"),
        ("api", changing(capcity=3), "scenarios.x.capcity: .*'capacity'"),
        ("api", changing(retention={"times": 2}), "x.retention: this gives 1.8"),
        ("api", changing(capacity={"uniform": [1, 2]}), "x.capacity: give the new number"),
        ("api", changing(), "scenarios.x: this changes nothing; name a parameter"),
        ("boughton", changing(max_infiltration=5), "scenarios.x: min_infiltration"),
        ("api", {"kind": "land_use", "scenarios": {"baseline": {"capacity": 1}}}, "rename"),
    ],
)
def test_bad_input_is_refused(model, study, message, tmp_path):
    job = leaf_job(model, study=study)
    job["catchments"] = {"a": write_record(tmp_path / "a.csv", rain=[5, 0, 9], pet=[1, 1, 1])}
    with pytest.raises(ValueError, match=message):
        plan_job(job)


@pytest.mark.slow
def test_reports_of_awkward_catchments(tmp_path, gilgai):
    dry = {"rain": np.r_[2.0, np.zeros(59)], "pet": np.ones(60)}
    catchments = {
        "leaf": LEAF | {"latitude": 31.7},
        "no flow": write_record(tmp_path / "a.csv", "1960-03-05", **weather()) | {"latitude": 0},
        "dry": write_record(tmp_path / "b.csv", "1961-01-01", flow=np.zeros(60), **dry)
        | {"latitude": -30},
    }
    years = {"period": [1960, 1962]}
    job = leaf_job(
        "boughton_jones",
        design={"kind": "design_rules", **PARWAN, **years},
        checks={"kind": "diagnose", "parameters_from": "design", **years},
        change=changing(max_infiltration={"times": 2}) | {"parameters_from": "design", **years},
    )
    jobs.run(job | {"catchments": catchments}, tmp_path / "out")
    for section in build_sections(Store(tmp_path / "out"))[1]:
        assert section.panels["leaf"]
        assert "nan" not in " ".join(section.summaries.values())
    assert gilgai("verify", tmp_path / "out")[0] == 0
    for study in job["studies"]:
        assert (
            gilgai("export", tmp_path / "out", "--study", study, "--out", tmp_path / "x.csv")[0]
            == 0
        )
