"""Uncertainty studies from a job to the store, and their samples in later studies."""

import numpy as np
import pytest
from support.jobs import assert_same_results, leaf_job, write_job, write_record
from support.models.daily import weather

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.core import checkpoints
from gilgai.ensemble.inference import bands
from gilgai.ensemble.inference.mcmc.likelihood import Likelihood
from gilgai.jobs.errors import RunError
from gilgai.jobs.planning import upstream
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.planning.recipe import Recipe
from gilgai.jobs.report.kinds import report_of
from gilgai.jobs.report.panels import SiteResults
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.results import open_study
from gilgai.storage.store.store import Store

WEATHER = weather("wet", 730)
TRUTH = {"production_capacity": 420, "routing_capacity": 55}
FIXED = {"exchange_coefficient": -1, "time_base": 2.6}
RUNOFF = ensemble.simulate("gr4j", WEATHER, TRUTH | FIXED, spin_up=False)["runoff"].values[0]
FLOW = RUNOFF * np.random.default_rng(0).lognormal(0, 0.2, 730)
HELD_OUT = {"kind": "uncertainty", "validation_period": [2002, 2002], "warm_up_days": 0}
MCMC = HELD_OUT | {"members": 64, "errors": {"power": 0}}
GLUE = HELD_OUT | {"method": "glue", "members": 300, "threshold": 0.6}


def creek_job(folder, **studies):
    job = leaf_job({"name": "gr4j", "parameters": FIXED}, **studies)
    job["catchments"] = {"creek": write_record(folder / "creek.csv", **WEATHER, flow=FLOW)}
    return job


def said(folder, study):
    results = open_study(Store(folder), study)
    answer = Recipe.from_json(results.attrs["recipe"]).study.answer(results)
    return " ".join(answer.notes + answer.warnings)


@pytest.fixture(scope="module")
def store(tmp_path_factory):
    folder = tmp_path_factory.mktemp("uncertainty")
    job = creek_job(
        folder,
        post=MCMC,
        glue=GLUE,
        chosen=HELD_OUT | {"method": "glue", "members": 1000},
        none=GLUE | {"threshold": 0.999, "members": 16},
        run={"kind": "simulate", "parameters_from": "post"},
        lost={"kind": "simulate", "parameters_from": "none"},
        dam={"kind": "yield", "parameters_from": {"study": "post", "members": 5}}
        | {"inflow": "simulated", "capacities_ml": [500], "reliabilities": [1]}
        | {"keep": ["runoff"], "model": {"parameters": {"time_base": {"values": [1, 3]}}}},
    )
    with pytest.raises(RunError, match="study 'lost' has no result"):
        jobs.run(job, folder / "out")
    return folder / "out"


def site_of(store, study):
    results = open_study(Store(store), study)
    return results.isel(catchment=0, reservoir=0, scenario=0, missing_dims="ignore")


def runoff_of(members, spin_up=True, **others):
    values = {path: members[path].values for path in TRUTH}
    return ensemble.simulate("gr4j", WEATHER, FIXED | values | others, spin_up=spin_up)[
        "runoff"
    ].values


def test_the_posterior_holds_the_truth_and_its_band_the_flow(store):
    post = site_of(store, "post")
    assert post["converged"]
    for path, truth in TRUTH.items():
        assert abs(post[path].mean() - truth) < 4 * post[path].std() < truth / 2
    assert float(post["errors.standard_deviation"].mean()) == pytest.approx(0.2, rel=0.15)
    assert (post["errors.power"] == 0).all()
    assert float(post["predictive_coverage"].sel(interval=0.9)) == pytest.approx(0.9, abs=0.05)
    low, high = post["predictive_quantiles"].sel(quantile=[0.05, 0.95]).values
    held = ((low <= FLOW) & (high >= FLOW))[365:].mean()
    assert post["validation_predictive_coverage"].sel(interval=0.9) == held
    assert post["runoff_quantiles"].dims == ("quantile", "time")


def test_glue_weighs_members_by_their_margin(store):
    glue = site_of(store, "glue")
    runoff = runoff_of(glue, spin_up=False)[:, :365]
    efficiency = 1 - ((runoff - FLOW[:365]) ** 2).mean(axis=1) / FLOW[:365].var()
    weights = np.maximum(efficiency - 0.6, 0)
    np.testing.assert_allclose(glue["weight"], weights / weights.sum(), atol=1e-12)
    assert 5 < glue["weighted_members"] == (weights > 0).sum() < 300
    expected = np.quantile(runoff, bands.QUANTILES, axis=0, weights=weights, method="inverted_cdf")
    np.testing.assert_array_equal(glue["runoff_quantiles"][:, :365], expected)


def test_glue_finds_its_own_threshold_and_leads_with_the_predictive_band(store):
    glue = site_of(store, "chosen")
    passes = (glue["nse"] > glue["threshold"]) & (abs(glue["bias"]) <= 0.1)
    np.testing.assert_array_equal(glue["weight"] > 0, passes)
    assert (passes.sum(), glue["volume_limit"]) == (100, 0.1)
    assert float(glue["predictive_coverage"].sel(interval=0.9)) == pytest.approx(0.93, abs=0.04)

    answer = {name: answer for name, _, answer in answers(Store(store))}["chosen"]
    assert "predictive band" in answer.title
    printed, weights = dict(zip(answer.header, answer.rows[0], strict=True)), glue["weight"].values
    for name in ("NSE", "KGE"):
        median = np.quantile(glue[name.lower()].values, 0.5, weights=weights, method="inverted_cdf")
        assert printed[name] == f"{median:.3f}"
    assert printed["bias"] == f"{weights @ glue['bias'].values:+z.1%}"


def test_what_is_wrong_with_a_sample_reaches_the_studies_built_on_it(tmp_path):
    unfinished = {"kind": "uncertainty", "members": 64, "max_generations": 6}
    later = {"kind": "simulate", "parameters_from": "post"}
    jobs.run(creek_job(tmp_path, post=unfinished, run=later), tmp_path / "out")
    found = {name: answer for name, _, answer in answers(Store(tmp_path / "out"))}
    assert "have not converged" in found["run"].warnings[0]

    leaky = {"parameters": {"exchange_coefficient": -25, "routing_capacity": 5}}
    job = creek_job(tmp_path, post=GLUE | {"threshold": -99, "model": leaky}, run=later)
    with pytest.raises(ValueError, match="out by more than a factor of 2"):
        jobs.run(job, tmp_path / "leaky")


@pytest.mark.parametrize(
    ("keys", "first_scored"),
    [
        ({"period": [1960, 1965]}, "1960-12-31"),
        ({"period": [1960, 1965], "warm_up_days": 0}, "1960-01-01"),
        ({"period": [1960, 1961]}, "1960-01-01"),
        ({"period": [1960, 1965], "validation_period": [1957, 1957]}, "1960-01-01"),
    ],
)
def test_the_warm_up_is_a_year_if_the_periods_can_spare_it(keys, first_scored, tmp_path):
    study = {"kind": "uncertainty", "method": "glue", "members": 16, **keys}
    scored_in = jobs.run(leaf_job(glue=study), tmp_path)["glue"]["scored_in"][0]
    assert scored_in["time"].values[scored_in.values == 1][0] == np.datetime64(first_scored)


def test_a_biased_sample_is_warned_of(store):
    results = open_study(Store(store), "post")
    study = Recipe.from_json(results.attrs["recipe"]).study
    assert "observed volume" not in said(store, "post")
    warnings = study.answer(results.assign(bias=0 * results["bias"] - 0.2)).warnings
    assert "20% below the observed volume" in warnings[0]


def test_a_band_that_misses_held_out_flows_is_warned_of(store):
    """With no warm-up the held-out year starts from the wrong stores, which the errors omit."""
    low, high = site_of(store, "post")["predictive_quantiles"].sel(quantile=[0.05, 0.95]).values
    held = (low <= FLOW) & (high >= FLOW)
    assert held[365:410].mean() < 0.5
    assert held[500:].mean() == pytest.approx(0.9, abs=0.05)
    assert "understates the uncertainty" in said(store, "post")


def test_no_behavioural_member_is_a_clear_result(store):
    assert "no member has nse above 0.999" in said(store, "none")
    assert np.isnan(site_of(store, "none")["runoff_quantiles"]).all()
    assert "16 of 16 members are marked invalid_parameters" in said(store, "lost")


def test_the_sample_goes_through_simulate_and_yield(store):
    post, run, dam = (site_of(store, name) for name in ("post", "run", "dam"))
    np.testing.assert_array_equal(run["runoff"], runoff_of(post))
    assert dam["parameter_set"].values.tolist() == list(range(10))
    sets, drawn = ({*zip(*(s[p].values for p in TRUTH), strict=True)} for s in (dam, post))
    assert len(sets) == 5
    assert sets <= drawn
    np.testing.assert_array_equal(dam["runoff"], runoff_of(dam, time_base=[1, 3] * 5))
    assert len(np.unique(dam["annual_yield"])) > 5


def test_another_store_gives_its_sample_or_its_best(store, tmp_path, monkeypatch):
    source = {"store": str(store), "study": "glue"}
    job = creek_job(
        tmp_path,
        dam={"kind": "yield", "parameters_from": source, "inflow": "simulated"}
        | {"capacities_ml": [500], "reliabilities": [1]},
        sweep={"kind": "sweep", "parameters_from": source, "members": 4}
        | {"model": {"parameters": {"time_base": {"uniform": [1, 3]}}}},
    )
    results, glue = jobs.run(job, tmp_path / "out"), site_of(store, "glue")
    times = (glue["routing_capacity"].values == results["dam"]["routing_capacity"].values.T).sum(0)
    assert times.sum() == 300
    assert (abs(times - 300 * glue["weight"]) < 1).all()
    best = glue["routing_capacity"].values[np.argmax(glue["nse"].values)]
    assert (results["sweep"]["routing_capacity"] == best).all()

    monkeypatch.setattr(upstream, "_MOST_COPIED", 100)
    with pytest.raises(ValueError, match="give members = 50 or fewer"):
        plan_job(job)
    source["study"] = "none"
    with pytest.raises(ValueError, match="no member with any weight"):
        plan_job(job)


@pytest.mark.slow
def test_task_size_and_a_kill_change_nothing(tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoints, "SECONDS_BETWEEN", 0)
    monkeypatch.setattr(checkpoints, "_WORK_FOR_EACH_SAVE", 0)
    monkeypatch.setattr("gilgai.ensemble.models.conceptual.stores.DailyModel.lanes", 16)
    monkeypatch.setattr(bands, "STATE_BYTES", 1_000_000)
    calls, limit = [], np.inf

    def counted(*arguments, real=Likelihood.__call__):
        calls.append(1)
        if len(calls) > limit:
            raise MemoryError
        return real(*arguments)

    def job(size):
        size = {"members_per_task": size}
        post = MCMC | {"members": 40, "max_generations": 10} | size
        glue = GLUE | {"members": 50, "threshold": -9} | size
        chosen = HELD_OUT | {"method": "glue", "members": 1000} | size
        return creek_job(tmp_path, post=post, glue=glue, chosen=chosen)

    monkeypatch.setattr(Likelihood, "__call__", counted)
    expected, whole = jobs.run(job(64), tmp_path / "whole"), len(calls)
    limit = 2 * whole - 4
    with pytest.raises(RuntimeError, match="MemoryError"):
        jobs.run(job(27), tmp_path / "cut")
    limit, calls[:] = np.inf, []
    assert_same_results(expected, jobs.run(job(27), tmp_path / "cut"), ["post", "glue", "chosen"])
    assert len(calls) == 4
    assert "have not converged" in said(tmp_path / "cut", "post")
    assert "to bound memory" in said(tmp_path / "cut", "post")


def test_summaries_and_panels(store):
    kind, shown = report_of("uncertainty"), {}
    for name, words in {
        "post": "They converged",
        "glue": "errors added",
        "chosen": "volume within 10%",
        "none": "No member",
    }.items():
        results = site_of(store, name)
        site = SiteResults("creek", results, None, Recipe.from_json(results.attrs["recipe"]))
        assert words in kind.summary(site)
        shown[name] = sum(len(list(panels(site))) for panels in kind.panels)
    assert shown == {"post": 6, "glue": 6, "chosen": 6, "none": 1}


def test_a_calibration_hands_on_what_it_did():
    job = leaf_job(fit={"kind": "calibrate"}, run={"kind": "simulate", "parameters_from": "fit"})
    assert plan_job(job).studies["run"].recipe.upstream["parameters_from"].members == "first"


@pytest.mark.parametrize(
    ("keys", "later", "message"),
    [
        ({"method": "dream"}, {}, "use one of: mcmc, glue"),
        ({"threshold": 0.5}, {}, 'threshold: method = "mcmc" has no use'),
        ({"method": "glue", "errors": {}}, {}, 'errors: method = "glue" has no use'),
        ({"method": "glue", "threshold": 1}, {}, "make it below 1"),
        (
            {"method": "glue", "objective": "rmse", "threshold": 0},
            {},
            "threshold: give the size of rmse",
        ),
        ({"errors": {"autocorrelation": 1}}, {}, "errors.autocorrelation: 1 is out of range"),
        ({"errors": {"powr": 1}}, {}, "did you mean 'power'"),
        ({"errors": {"power": {"uniform": [1, 0]}}}, {}, "must increase"),
        ({"model": {"parameters": {"time_base": {"uniform": [-3, 1]}}}}, {}, "out of range"),
        ({"method": "glue", "model": {"parameters": TRUTH}}, {}, "no parameter varies"),
        ({"warm_up_days": 999}, {}, "no observed flow to score"),
        ({"period": [2001, 2002], "validation_period": [2002, 2002]}, {}, "overlaps"),
        ({"members": 9}, {"kind": "simulate"}, "parameters_from.members: make it at most"),
        ({}, {"kind": "calibrate"}, "takes only the best member"),
        ({"kind": "calibrate"}, {"kind": "simulate"}, "gives only the best member"),
    ],
)
def test_refusals(keys, later, message, gilgai, tmp_path):
    job = creek_job(tmp_path, post={"kind": "uncertainty", **keys})
    if later:
        job["studies"]["later"] = later | {"parameters_from": {"study": "post", "members": 10}}
    status, _, errors = gilgai("run", write_job(tmp_path, job), "--out", tmp_path / "out")
    assert (status, message in errors, (tmp_path / "out").exists()) == (2, True, False), errors


def test_later_studies_take_the_best_member_only_if_it_has_weight(tmp_path):
    years, studies = {"period": [1960, 1960]}, {}
    for name, threshold in (("some", 0), ("none", 0.999)):
        glue = {"kind": "uncertainty", "method": "glue", "members": 64, "threshold": threshold}
        later = {"parameters_from": name, **years}
        studies[name] = glue | years
        studies[f"{name}_checks"] = {"kind": "diagnose", "checks": ["mass_curves"], **later}
        studies[f"{name}_probes"] = {"kind": "sensitivity", "method": "one_at_a_time", **later}
    with pytest.raises(RunError, match="study 'none_checks' has no result"):
        jobs.run(leaf_job(**studies), tmp_path)
    results = storage.open_results(tmp_path)
    sample = results["some"].dataset.isel(catchment=0)
    assert (
        results["some_checks"]["time_base"].item() == sample["time_base"][sample["nse"].argmax(...)]
    )
    assert (results["none_probes"]["status"] == 2).all()
    assert len(list(answers(Store(tmp_path)))) == 6


def test_short_chains_do_not_collapse_to_a_point(tmp_path):
    study = {"kind": "uncertainty", "members": 64, "max_generations": 6, "period": [1960, 1963]}
    sample = jobs.run(leaf_job(post=study), tmp_path)["post"]["production_capacity"]
    assert sample.max() > 1.1 * sample.min()
