"""The default objective and ranges of a sensitivity study, and the advice that comes of them."""

import io

import numpy as np
import pytest
from support.jobs import leaf_job

from gilgai import jobs
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study
from gilgai.jobs.planning.corrections import corrections_since
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report import figures

SHORT = {"period": [1960, 1963], "warm_up_days": 365}
STUDY = {"kind": "sensitivity", "samples": 256, **SHORT}
NO_BASEFLOW = {"name": "awbm", "parameters": {"baseflow_index": 0}}
STUDIES = {
    "fit": {"kind": "calibrate", **SHORT},
    "default": STUDY,
    "inherited": STUDY | {"parameters_from": "fit", "samples": 16, "members_per_task": 50},
    "plain": STUDY | {"objective": "kge"},
    "given": STUDY | {"samples": 16, "model": {"parameters": {"time_base": {"uniform": [1, 9]}}}},
    "idle": STUDY | {"model": NO_BASEFLOW},
    "screen": STUDY | {"model": NO_BASEFLOW, "method": "morris", "samples": 32},
}


@pytest.fixture(scope="module")
def results(tmp_path_factory):
    return jobs.run(leaf_job(**STUDIES), tmp_path_factory.mktemp("default") / "out")


def site(results, name):
    return results[name].dataset.isel(catchment=0)


def answer(results, name):
    return build_study(STUDIES[name]).answer(results[name].dataset)


def test_the_members_lie_about_the_calibrated_fit_and_have_a_floor(results):
    found, fit = site(results, "default"), site(results, "fit").isel(member=0)
    assert float(found["best_kge"]) == pytest.approx(float(fit["kge"]), abs=0.002)
    np.testing.assert_allclose(found["kge_floor"], found["best_kge"] - 0.2)
    np.testing.assert_array_equal(found["objective"], np.maximum(found["kge"], found["kge_floor"]))
    for path in found["parameter"].values:
        low, high = (float(found[f"range_{end}"].sel(parameter=path)) for end in ("low", "high"))
        assert low <= fit[path] <= high
        drawn = [found[path].min(), found[path].max()]
        np.testing.assert_allclose(drawn, [low, high], atol=0.03 * (high - low))


def test_what_a_good_fit_needs_is_not_hidden_by_hopeless_members(results):
    """The Leaf's time base is over twice the typical one."""
    plain, default = (site(results, n).sel(parameter="time_base") for n in ("plain", "default"))
    assert plain["total_order"] < 0.05 < default["total_order"] - default["total_order_margin"]
    assert any("worst 5% of members" in text for text in answer(results, "plain").warnings)
    assert not answer(results, "plain").notes
    assert answer(results, "default").notes[-1] == "No parameter is shown to be safe to fix."


def test_other_seeds_sizes_and_inherited_fits_study_the_same_ranges(results):
    for name in ("range_low", "range_high", "kge_floor"):
        np.testing.assert_array_equal(results["inherited"][name], results["default"][name])


def test_a_stated_objective_or_range_is_kept_and_printed(results):
    plain, given = site(results, "plain"), site(results, "given")
    np.testing.assert_array_equal(plain["objective"], plain["kge"])
    assert plain["range_low"].values.tolist() == [1, -30, 1, 0.5]
    assert plain["range_high"].values.tolist() == [5000, 10, 1000, 10]
    assert all(row[-1] == "search bounds" for row in answer(results, "plain").rows)
    assert given["time_base"].min() < 1.5 < 8.5 < given["time_base"].max()
    sources = {row[1]: row[-3:-1] for row in answer(results, "given").rows}
    assert sources["time_base"] == ["1 to 9", "given"]
    assert sources["production_capacity"][1] == "narrowed"


@pytest.mark.parametrize(("name", "index"), [("idle", "total_order"), ("screen", "mu_star")])
def test_a_parameter_that_does_nothing_has_no_index_and_may_be_fixed(name, index, results):
    idle = site(results, name).sel(parameter="baseflow_recession")
    assert (idle[index], idle["range_low"], idle["range_high"]) == (0, 0.5, 0.999)
    advice = answer(results, name).notes[-1]
    assert "baseflow_recession = " in advice
    assert "surface_recession" not in advice


def test_the_report_draws_the_ranges(results):
    figures(results, "default")["ranges"].savefig(io.BytesIO(), dpi=30)


def test_only_sobols_intervals_count_as_corrected():
    methods = {m: {"kind": "sensitivity", "method": m} for m in ("sobol", "morris")}
    for name, study in plan_job(leaf_job(**methods)).studies.items():
        study.recipe.revisions.pop("sobol", None)
        assert len(corrections_since(study.recipe)) == (name == "sobol")


@pytest.mark.slow
def test_fixing_small_indices_at_their_typical_values_costs_little():
    """Across narrow ranges alone, Boughton's recharge would seem not to matter on the Leaf."""
    fit = {"kind": "calibrate", "max_generations": 200}
    results = jobs.run(leaf_job("boughton", shares={"kind": "sensitivity"}, fit=fit))
    total = site(results, "shares")["total_order"]
    small = total["parameter"].values[total.values < 0.05]
    assert len(small)
    about = build_model({"name": "boughton"}).parameters
    model = {"name": "boughton", "parameters": {str(path): about[path].typical for path in small}}
    refitted = jobs.run(leaf_job(model, fit=fit))
    assert results["fit"]["kge"].max() - refitted["fit"]["kge"].max() < 0.03


@pytest.mark.slow
def test_a_model_with_a_mesh_gets_a_pilot_search_too():
    study = {"kind": "sensitivity", "samples": 8, "period": ["1960-01-01", "1960-02-29"]}
    found = site(jobs.run(leaf_job("column", shares=study | {"warm_up_days": 0})), "shares")
    assert found["kge_floor"] < found["best_kge"] >= found["kge"].max() - 0.01
    assert (found["range_low"] <= found["best_value"]).all()
    assert np.isfinite(found["total_order"]).all()
