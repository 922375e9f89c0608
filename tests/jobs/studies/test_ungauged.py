"""A synthetic region, whose rivers are GR4J with errors of volume and from month to month."""

import json

import numpy as np
import pandas as pd
import pytest
from support.jobs import LEAF, assert_same_results, write_job, write_record

from gilgai import ensemble, jobs
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report.page.sections import build_sections
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

DAYS = 4200
TRUTH = {"production_capacity": 260, "routing_capacity": 35, "time_base": 3.5}
MODEL = {"name": "gr4j", "parameters": {"routing_capacity": 35, "time_base": 3.5}}
FIT = {"kind": "calibrate", "members": 16, "max_generations": 12}
REGION = {"kind": "regionalise", "parameters_from": "fit"}
DAM = {"parameters_from": "region", "replicates": 4, "years": 20, "generator": "markov_gamma"}
# Degrees east, and the factor on the true flow.
RIVERS = {"a": (0, 0.8), "b": (0.3, 1.0), "c": (0.7, 1.25), "d": (1.5, 0.9), "noise": (0.21, 1)}
RIVERS |= {"site": (0.2, 1.3), "short": (0.2, 1.3)}


@pytest.fixture(scope="module")
def flows():
    leaf = pd.read_csv(LEAF["file"], nrows=DAYS)
    weather, random = {"rain": leaf["P"].values, "pet": leaf["E0"].values}, np.random.default_rng(1)
    runoff = ensemble.simulate("gr4j", weather, TRUTH)["runoff"].values[0]
    found = {
        name: factor * runoff * np.repeat(random.lognormal(-0.03, 0.25, DAYS // 30), 30)
        for name, (_, factor) in RIVERS.items()
    }
    return weather, found | {"noise": random.permutation(runoff)}


@pytest.fixture(scope="module")
def job(flows, tmp_path_factory):
    folder, (weather, flow) = tmp_path_factory.mktemp("region"), flows
    gauged = {name: {"flow": series} for name, series in flow.items()} | {"site": {}}
    gauged["short"] = {"flow": np.where(abs(np.arange(DAYS) - 1500) < 365, flow["short"], np.nan)}
    rows = []
    for name, (east, _) in RIVERS.items():
        write_record(folder / f"{name}.csv", **weather, **gauged[name])
        rows.append({"file": f"{name}.csv", "latitude": -35, "longitude": east, "area_km2": 10})
    pd.DataFrame(rows).to_csv(folder / "all.csv", index=False)
    listed = {"all": {"table": str(folder / "all.csv"), "units": {"flow": "mm"}}}
    return {"seed": 1, "catchments": listed, "model": MODEL}


@pytest.fixture(scope="module")
def results(job, tmp_path_factory):
    tank = {"kind": "yield", "capacities_ml": 3000, "reliabilities": 1, **DAM}
    studies = {
        "fit": FIT,
        "region": REGION,
        "flows": {"kind": "simulate", "parameters_from": "region", "catchments": "site"},
        "dam": tank | {"catchments": ["site", "short"]},
        "floods": {"kind": "floods", "catchments": "site", "durations": 1, **DAM},
    }
    return jobs.run(job | {"studies": studies}, tmp_path_factory.mktemp("out") / "out")


def from_store(results, **keys):
    source = {"store": results.encoding["source"], "study": "fit"}
    return {"region": REGION | {"parameters_from": source} | keys}


def test_near_gauges_lend_most_and_a_hopeless_fit_nothing(results):
    site = results["region"].to_dataset().sel(catchment="site")
    assert site["donor"].values.tolist()[:3] == ["short", "b", "a"]
    assert "noise" not in site["donor"].values.tolist()
    assert site["donor_distance_km"][1] == pytest.approx(11.1195 * np.cos(np.radians(35)), rel=1e-3)
    assert results["region"]["is_judged"].values.tolist() == [1, 1, 1, 1, 0, 0, 1]


def test_a_long_gauge_keeps_its_own_calibration_at_its_own_volume(results):
    region, fit = (
        results[name].to_dataset().sel(catchment="b", member=0) for name in ("region", "fit")
    )
    assert (region["ensemble_production_capacity"] == fit["production_capacity"].item()).all()
    np.testing.assert_allclose(region["ensemble_runoff_factor"], 1 / (1 + fit["bias"].item()))
    assert region["bias"].item() == pytest.approx(0, abs=1e-12)
    assert region["leave_one_out_kge"] < region["kge"]


def test_the_band_holds_the_river_and_a_short_gauge_narrows_it(results, flows):
    bands, widths = results["region"]["mean_runoff_quantiles"], {}
    for name in ("site", "short"):
        low, _, high = bands.sel(catchment=name).values
        assert low < flows[1][name].mean() * 365.25 < high
        widths[name] = np.log(high / low)
    assert widths["short"] < 0.8 * widths["site"]


def test_simulate_runs_the_ensemble_with_its_centre_first(results):
    site = results["region"].to_dataset().sel(catchment="site")
    means = results["flows"]["runoff"].mean("time").values[0] * 365.2425
    np.testing.assert_allclose(means, site["ensemble_mean_runoff"])
    np.testing.assert_allclose(means, results["flows"]["predicted_mean_runoff"][0])
    assert means[0] == pytest.approx(site["mean_runoff_quantiles"].sel(quantile=0.5))
    assert site["runoff"].mean() * 365.2425 == pytest.approx(means[0])


def test_a_dam_has_the_band_and_the_donors_errors(results):
    dam = results["dam"].to_dataset().isel(scenario=0)
    assert [*map(json.loads, dam["ungauged_catchments"].values)] == [
        {"site": True},
        {"short": True},
    ]
    spread = dam["annual_yield_spread"].squeeze()
    site, short = spread.sel(source="lack of a gauge").values
    assert 0 < short < site
    assert spread.sel(source="runoff parameters").isnull().all()
    # The errors keep each set's volume.
    inflow = dam["inflow_mean"].sel(reservoir="site").values.reshape(4, -1).mean(axis=0)
    ratios = inflow / 10 / results["region"]["ensemble_mean_runoff"].sel(catchment="site").values
    assert ratios.std() < 0.04 < ratios.mean() - 0.75 < 0.5


def test_floods_have_a_band_for_want_of_a_gauge(results):
    floods = results["floods"].to_dataset().squeeze().isel(return_period=0)
    low, high = floods["flood_frequency_band"].values
    volumes = results["region"]["mean_runoff_quantiles"].sel(catchment="site").values
    assert high / low > volumes[2] / volumes[0]
    assert np.sqrt(low * high) == pytest.approx(floods["flood_frequency"].item(), rel=0.15)


def test_the_answers_say_what_they_rest_on(results):
    text = str(answers(Store(results.encoding["source"])))
    for words in ("5 gauges left out in turn", "of noise is too poor to lend", "donors' errors"):
        assert words in text
    assert "differs for lack of a gauge" in text
    assert "the band that the lack of a gauge gives them" in text
    assert "lacks the model's errors" not in text


def test_the_report_is_of_the_sites_that_lack_a_gauge(results):
    sections = {one.name: one for one in build_sections(Store(results.encoding["source"]))[1]}
    assert list(sections["region"].summaries) == ["site", "short"]
    median = results["region"]["mean_runoff_quantiles"].sel(catchment="site", quantile=0.5).item()
    assert f"put at {median:.0f} mm a year" in sections["flows"].summaries["site"]


def test_only_a_site_that_may_have_lost_its_flow_is_said_to_be_left_out(job):
    meant = {"file": LEAF["file"], "columns": {"flow": ""}}
    table = job | {"studies": {"fit": FIT, "region": REGION}}
    plan = plan_job(table | {"catchments": job["catchments"] | {"meant": meant}})
    assert list(plan.left_out) == ["site"]


def test_a_dam_names_the_catchment_that_holds_it_up(job, results, tmp_path):
    keys = {"donors": {"site": "noise"}, "catchments": ["d", "noise", "site"]}
    dam = {"kind": "yield", "capacities_ml": 3000, "reliabilities": 1, **DAM}
    studies = from_store(results, **keys, max_distance_km=50) | {"dam": dam}
    studies["dam"]["catchments"] = ["d", "site"]
    with pytest.raises(ValueError, match="refused for 'site', and all its catchments feed one"):
        jobs.run(job | {"studies": studies}, tmp_path / "out")


def test_a_named_donor_that_is_far_away_is_warned_of(job, results, tmp_path):
    keys = {"donors": {"site": "d"}, "catchments": ["d", "site"], "max_distance_km": 50}
    jobs.run(job | {"studies": from_store(results, **keys)}, tmp_path / "out")
    assert "site: a named donor is over 50 km away" in str(answers(Store(tmp_path / "out")))


def test_a_site_with_no_usable_donor_is_refused_and_the_rest_finish(job, results, tmp_path, gilgai):
    far = {"file": LEAF["file"], "columns": {"flow": ""}, "latitude": 35, "longitude": 0}
    keys = {
        "donors": {"site": "noise", "short": "d"},
        "catchments": ["d", "noise", "site", "short", "far"],
    }
    table = job | {"studies": from_store(results, **keys)}
    table["catchments"] = job["catchments"] | {"far": far}
    status, _, errors = gilgai("run", write_job(tmp_path, table), "--out", tmp_path / "out")
    errors = " ".join(errors.split())
    assert status == 2
    assert "'site', donors: it has no usable donor, as none of noise has a calibration" in errors
    assert "'far', donors: it has no usable donor, as no other gauge within 3,000 km" in errors
    assert "'short'" not in errors


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"donors": ["site"]}, "'site' is not calibrated"),
        ({"donors": {"sit": "a"}}, "did you mean 'site'"),
        ({"donors": {"a": "a"}}, "its own donor"),
        ({"donors": "a", "max_distance_km": 9}, "no effect"),
        ({"catchments": "site"}, "there is no donor"),
        ({"method": "regression"}, "the same in all"),
    ],
)
def test_faults_of_the_job(job, keys, message):
    with pytest.raises(ValueError, match=message):
        plan_job(job | {"studies": {"fit": FIT, "region": REGION | keys}})


def test_longitude_outdates_only_the_study_that_uses_it(job):
    def fingerprints(**place):
        catchments = {name: LEAF | {"latitude": 31} | place for name in "ab"}
        plan = plan_job(job | {"catchments": catchments, "studies": {"fit": FIT, "r": REGION}})
        return np.array([study.recipe.fingerprint for study in plan.studies.values()])

    assert (fingerprints() == fingerprints(longitude=-89)).tolist() == [True, False]


@pytest.mark.slow
def test_a_dam_on_another_stores_ensemble_has_the_same_bits_in_any_tasks(job, results, tmp_path):
    source = {"parameters_from": {"store": results.encoding["source"], "study": "region"}}
    dam = {"kind": "yield", "capacities_ml": 3000, "reliabilities": 1, **DAM, **source}
    dam |= {"catchments": ["site", "short"], "members_per_task": 13}
    assert_same_results(results, jobs.run(job | {"studies": {"dam": dam}}, tmp_path), ["dam"])
