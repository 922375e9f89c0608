"""Every kind of study, on several workers and through real kills."""

import os
import signal
import subprocess

import pytest
from support.jobs import GILGAI, LEAF, assert_same_results, leaf_job, wait_until, write_job

from gilgai import jobs, storage
from gilgai.ensemble.studies import STUDIES
from gilgai.storage.store import Store

SHORT = {"period": [1960, 1961]}
FITTED = {"parameters_from": "fit", **SHORT}
SEARCHES = ("differential_evolution", "cma_es", "sce_ua", "steepest_ascent")
STUDY_TABLES = {
    "fit": {"kind": "calibrate", "restarts": 2, "validation": "k_fold", "folds": 2, **SHORT},
    **{m: {"kind": "calibrate", "method": m, "max_generations": 9, **SHORT} for m in SEARCHES},
    "front": {"kind": "calibrate", "method": "pareto", "objective": ["nse", "nse_log"]}
    | {"max_generations": 9, **SHORT},
    "sweep": {"kind": "sweep", "members": 50, **SHORT},
    "sobol": {"kind": "sensitivity", "samples": 8, **SHORT},
    "morris": {"kind": "sensitivity", "method": "morris", "samples": 8, **SHORT},
    "probes": {"kind": "sensitivity", "method": "one_at_a_time", **FITTED},
    "surface": {"kind": "sensitivity", "method": "surface", "samples": 3, "max_generations": 5}
    | {"parameters": ["production_capacity", "time_base"], "reoptimise": ["routing_capacity"]}
    | SHORT,
    "glue": {"kind": "uncertainty", "method": "glue", "members": 90, "threshold": 0, **SHORT},
    "mcmc": {"kind": "uncertainty", "members": 64, "max_generations": 20, **SHORT},
    "region": {"kind": "regionalise", "attributes": ["area_km2"], **FITTED},
    "checks": {"kind": "diagnose", **FITTED},
    "sets": {"kind": "simulate", "parameters_from": {"study": "mcmc", "members": 40}, **SHORT},
    "cleared": {"kind": "land_use", "scenarios": {"a": {"production_capacity": {"times": 0.8}}}}
    | {"parameters_from": {"study": "glue", "members": 40}, **SHORT},
    "design": {"kind": "design_rules", "model": {"name": "boughton_jones"}, "cover": 0.5}
    | {"soil": "loam", "topsoil_depth": 0.06, "surface_slope": 0.1, **SHORT},
    "floods": {"kind": "floods", "parameters_from": "fit", "years": 5, "replicates": 40}
    | {"generator": "markov_gamma"},
    "rain": {"kind": "rainfall", "replicates": 40, "generator": "markov_gamma"},
    "dam": {"kind": "yield", "parameters_from": {"study": "mcmc", "members": 4}, "years": 5}
    | {"replicates": 9, "capacities_ml": 2e5, "reliabilities": 1, "generator": "markov_gamma"},
}


def job(**keys):
    table = leaf_job(**{name: study | keys for name, study in STUDY_TABLES.items()})
    table["catchments"] = {f"c{n}": LEAF | {"area_km2": n, "latitude": 31} for n in (1, 2, 4)}
    return table


def test_no_kind_is_left_out():
    assert {study["kind"] for study in STUDY_TABLES.values()} == set(STUDIES)


@pytest.mark.slow
def test_two_workers_and_kills_change_nothing(tmp_path):
    expected, store = jobs.run(job(), tmp_path / "serial"), Store(tmp_path / "out")
    run = [*GILGAI, "run", write_job(tmp_path, job(members_per_task=32)), "--out", store.location]
    for study in ("cma_es", "sobol", "surface", "mcmc", "region", "cleared"):
        process = subprocess.Popen([*run, "--workers", "2"], start_new_session=True)
        try:
            wait_until(lambda study=study: store.finished_tasks(study), 300)
        finally:
            os.killpg(process.pid, signal.SIGKILL)
            process.wait()
    subprocess.run([*run, "--workers", "2"], check=True)
    assert_same_results(expected, storage.open_results(store.location), STUDY_TABLES)
