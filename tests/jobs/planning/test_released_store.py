"""The store of release 0.1.0, with every kind of study, under today's code."""

import html
import json
import shutil
import tomllib
import zipfile
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from support.jobs import LEAF, snapshot, write_job
from support.paths import STORES

from gilgai import storage
from gilgai.ensemble.core.settings import inner_table
from gilgai.ensemble.models import MODELS
from gilgai.ensemble.studies import STUDIES
from gilgai.jobs.planning import migration
from gilgai.jobs.planning.corrections import corrections_since
from gilgai.jobs.planning.recipe import stored_recipes
from gilgai.jobs.report import figures
from gilgai.jobs.results.answers import answers
from gilgai.storage.store.store import Store

JOB = tomllib.loads((STORES / "format-1.toml").read_text())
INFLOW_PLOTS = "droughts inflow_mean inflow_standard_deviation"
STORM_PLOTS = "storm_one_day_rain storm_three_day_rain"
# By study: a figure of the answer that the release printed, and the keys of the plots that it drew.
RELEASED = {
    "fit": ("0.7722", "hydrograph flow_duration_fitting flow_duration_validation convergence"),
    "run": ("0.7073", "water_balance runoff"),
    "sweep": ("0.1567", "kge water_balance annual_runoff runoff_spread"),
    "spin_up": ("0.1205", ""),
    "soil": ("0.5714", "water_balance runoff"),
    "screen": ("13.34", "morris"),
    "checks": ("170.8", "mass_curves"),
    "change": ("33.86", "annual_change flow_duration duration_change"),
    "design": ("110.4", "drainage_capacity_rule max_infiltration_rule annual_runoff"),
    "fits": ("0.8283", "hydrograph convergence"),
    "region": ("0.9859", "predictions"),
    "posterior": ("331.9", "bands_fitting bands_validation pairs traces"),
    "glue": ("508.9", "bands_fitting scores pairs"),
    "drawn": ("0.6535", "water_balance annual_runoff"),
    "rain": ("13 of 23", "gates monthly_mean monthly_standard_deviation annual_rain"),
    "dam": ("758,000", f"annual_yield {INFLOW_PLOTS}"),
    "lake": ("422,252", f"annual_yield_spread required_storage_spread {INFLOW_PLOTS}"),
    "gauged": ("377,512", ""),
    "modelled": ("347,793", "inflow_mean inflow_standard_deviation"),
    "outlook": ("75.0%", "outlook"),
    "floods": ("683", f"flood_frequency_1_day flood_frequency_7_days {STORM_PLOTS} {INFLOW_PLOTS}"),
    "routed": ("76.56", f"outflow_frequency level_frequency {STORM_PLOTS} {INFLOW_PLOTS}"),
    "drivers": ("417,704", "probes"),
}
STANDING = list(RELEASED)[: list(RELEASED).index("region")]  # their methods are as they were
STANDING.remove("design")


@pytest.fixture(scope="module")
def released(tmp_path_factory):
    folder = tmp_path_factory.mktemp("released") / "old"
    zipfile.ZipFile(STORES / "format-1.zip").extractall(folder)
    return folder


@pytest.fixture(scope="module")
def recipes(released):
    return stored_recipes(Store(released).studies())


@pytest.fixture(scope="module")
def answered(released):
    return {name: answer for name, _, answer in answers(Store(released))}


@pytest.fixture
def store(released, tmp_path):
    """A copy, with the job's records beside it."""
    days = Path(LEAF["file"]).read_text().splitlines()
    (tmp_path / "leaf.csv").write_text("\n".join(days[:4384]))
    (tmp_path / "short.csv").write_text("\n".join(days[:731]))
    return shutil.copytree(released, tmp_path / "old")


def job_of(names, **others):
    """With the cold start and the objective that were the release's defaults."""
    studies = {name: {"warm_up_days": 0} | JOB["studies"][name] for name in names}
    if "screen" in studies:
        studies["screen"]["objective"] = "kge"
    return JOB | {"studies": studies | others}


def test_it_holds_every_kind_of_study_and_is_undamaged(gilgai, released, recipes):
    assert {recipe.study.keys.kind for recipe in recipes.values()} == set(migration.STUDY_DEFAULTS)
    assert list(recipes) == list(RELEASED)
    for name, about in Store(released).studies().items():
        assert recipes[name].fingerprint == about["fingerprint"]
    assert gilgai("verify", released)[0] == 0
    results = storage.open_results(released)
    assert float(results["gauged"]["annual_yield"].squeeze()) == pytest.approx(377_512, abs=0.5)


@pytest.mark.parametrize("name", RELEASED)
def test_each_study_answers_plots_and_exports(gilgai, released, recipes, answered, tmp_path, name):
    figure, plots = RELEASED[name]
    tables = answered[name], *answered[name].others
    assert any(figure in cell for table in tables for row in table.rows for cell in row)
    assert set(figures(released, name, catchment=next(iter(recipes[name].sites)))) >= set(
        plots.split()
    )

    status, _, errors = gilgai("export", released, "--study", name, "--out", tmp_path / "out.nc")
    assert status == 0, errors
    stored = xr.open_zarr(released, group=name, consolidated=False, decode_times=False)
    with xr.open_dataset(tmp_path / "out.nc", decode_times=False) as exported:
        assert exported.attrs["recipe"] == stored.attrs["recipe"]
        assert stored.attrs["main_variable"] in exported
        stored = stored.sortby([dim for dim in exported.dims if dim in exported.coords])  # for CF
        for key in exported.data_vars.keys() & stored.keys():  # netCDF renames those with dots
            np.testing.assert_array_equal(exported[key], stored[key], key)


@pytest.mark.slow
def test_the_report_says_what_the_store_says(gilgai, released, tmp_path):
    before = snapshot(released)
    assert gilgai("report", released, "--out", tmp_path / "old.html")[0] == 0
    page = html.unescape((tmp_path / "old.html").read_text())
    assert [name for name, (figure, _) in RELEASED.items() if figure not in page] == []
    assert "unfinished" not in page.lower()
    assert '"bias_correction": "mean_and_spread"' in page
    assert gilgai("export", released, "--summary", "--out", tmp_path / "summary.csv")[0] == 0
    assert snapshot(released) == before


def test_its_studies_have_the_defaults_of_their_release(recipes):
    dam, lake = recipes["dam"].study.keys, recipes["lake"].study.keys
    assert (dam.water_year_start, dam.generator_sets, dam.reservoir.initial_storage) == (1, 1, 1)
    assert (lake.generator_sets, lake.scenarios["slip"].evaporation[0]) == (2, 0.05)
    assert recipes["lake"].settings["bias_correction"] == "mean_and_spread"
    assert recipes["rain"].study.keys.water_year_start == 1
    assert recipes["drivers"].study.keys.reservoir.reservoir.initial_storage == 1
    assert recipes["glue"].study.keys.threshold == 0.5
    cleared = JOB["studies"]["change"]["scenarios"]["cleared"]
    cleared = migration.INNER_DEFAULTS["scenarios"] | cleared
    assert recipes["change"].settings["scenarios"] == {"cleared": cleared}


def test_its_fits_are_judged_by_what_they_hold(answered):
    assert not any("the model" in line for line in answered["fit"].warnings)
    corrected, judged, *_ = answered["design"].warnings
    assert "its subsoil never drained" in corrected
    assert judged.startswith("leaf: the model fails its validation")


def test_the_migration_knows_every_key():
    """If this fails, add the new key to jobs/planning/migration.py, with what the release did."""

    def unknown(table, defaults, place):
        for key, field in table.model_fields.items():
            if key in ("model", "parameters_from", "members_per_task"):
                continue
            if key not in defaults and not field.is_required():
                yield f"{place}.{key}"
            if key in migration.INNER_DEFAULTS and (inner := inner_table(field.annotation)):
                yield from unknown(inner, migration.INNER_DEFAULTS[key], f"{place}.{key}")

    missing = []
    for kind, defaults in migration.STUDY_DEFAULTS.items():
        missing += unknown(STUDIES[kind].keys_type, defaults, kind)
    for name, defaults in migration.MODEL_DEFAULTS.items():
        missing += unknown(MODELS[name].settings_type, defaults, name)
    assert missing == []


def test_every_correction_is_named(recipes):
    """If this fails, say in the class's `corrections` what its new `revision` corrected."""
    for recipe in recipes.values():
        assert "see the changelog" not in corrections_since(recipe), recipe.study.keys.kind
    for kind in (*STUDIES.values(), *MODELS.values()):
        assert max(kind.corrections, default=kind.revision) == kind.revision, kind


def test_a_calibration_resumes_without_the_variables_that_came_later(gilgai, store, tmp_path):
    (store / "ledger/fits/c/1").unlink()
    job = write_job(tmp_path, job_of(["fits"]))
    status, _, errors = gilgai("run", job, "--out", store, "--overwrite")
    assert (status, "fits: resuming with 2/3" in errors) == (0, True), errors
    assert "worst_decade_bias" not in storage.open_results(store)["fits"]


def test_a_rerun_keeps_what_stands_resumes_it_and_builds_on_it(gilgai, store, tmp_path):
    old = storage.open_results(store)["sweep"]["annual_runoff"].load()
    (store / "ledger/sweep/c/1").unlink()
    untouched = {name: snapshot(store / name) for name in STANDING if name != "sweep"}
    later = {"kind": "simulate", "parameters_from": "fit", "period": [1957, 1958]}
    later["warm_up_days"] = 0
    job = write_job(tmp_path, job_of(STANDING, later=later))
    status, _, errors = gilgai("run", job, "--out", store, "--overwrite")
    assert (status, "sweep: resuming with 1/2" in errors) == (0, True), errors
    assert {name: snapshot(store / name) for name in untouched} == untouched

    now = storage.open_results(store)
    np.testing.assert_allclose(now["sweep"]["annual_runoff"], old, rtol=1e-9)
    np.testing.assert_allclose(now["later"]["runoff"], now["run"]["runoff"], rtol=1e-9)
    upstream = json.loads(now["later"].attrs["recipe"])["upstream"]["parameters_from"]
    assert upstream["fingerprint"] == now["fit"].attrs["fingerprint"]
    status, _, errors = gilgai("run", job, "--out", store)
    assert (status, errors.count("already done")) == (0, len(STANDING) + 1), errors


@pytest.mark.slow
def test_a_study_resumes_without_a_last_stage_that_was_added_since(gilgai, store, tmp_path):
    old = storage.open_results(store)["change"]["mean_change"].load()
    (store / "ledger/change/c/0").unlink()
    job = write_job(tmp_path, job_of(STANDING))
    status, _, errors = gilgai("run", job, "--out", store, "--overwrite")
    assert (status, "change: 1/1 tasks done" in errors) == (0, True), errors
    np.testing.assert_allclose(storage.open_results(store)["change"]["mean_change"], old, rtol=1e-9)
