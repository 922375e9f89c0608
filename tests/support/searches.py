"""Small searches, whose evaluators a worker can rebuild from a study's keys and its site."""

import functools
import os

import numpy as np
from support.models.daily import record, weather

from gilgai import ensemble
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study, restored_study
from gilgai.ensemble.studies.site import Site

_FIT = {"kind": "calibrate", "max_generations": 4}
STUDIES = {
    "evolution": _FIT | {"method": "differential_evolution", "restarts": 2},
    "folds": _FIT | {"method": "newton", "validation": "k_fold", "folds": 2},
    "front": _FIT | {"method": "pareto", "objective": ["nse", "nse_log"]},
    **{method: _FIT | {"method": method} for method in ("cma_es", "sce_ua", "steepest_ascent")},
    "mcmc": {"kind": "uncertainty", "members": 64, "max_generations": 12},
    "glue": {"kind": "uncertainty", "method": "glue", "members": 1000},
    "surface": {"kind": "sensitivity", "method": "surface", "samples": 3, "max_generations": 4}
    | {"parameters": ["production_capacity", "time_base"], "reoptimise": ["routing_capacity"]},
}


def rebuilt(name):
    """A study, from its keys as a store holds them, and its site."""
    series = weather("wet", 400)
    runoff = ensemble.simulate("gr4j", series, {"production_capacity": 420})["runoff"].values[0]
    flow = runoff * np.random.default_rng(0).lognormal(0, 0.2, len(runoff))
    site = Site(name, 1, record(series | {"flow": flow}), build_model({"name": "gr4j"}))
    return restored_study(build_study(STUDIES[name]).keys.stored_keys()), site


@functools.cache
def _evaluator(name):
    study, site = rebuilt(name)
    return study.stages[0].work.evaluator(site)


def answer_remotely(batch, name):
    """The process that answers, and its answer."""
    return os.getpid(), _evaluator(name)(batch)
