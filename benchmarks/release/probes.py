"""Work on one core that both the release and today's code can do.

`python -m benchmarks.release.probes` reads a probe's name and arguments, pickled. It then answers
each line of its input with a line of JSON: the CPU seconds of one run, and what that run found.
"""

import functools
import importlib.util
import json
import pickle
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np

from gilgai import ensemble
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study

IS_RELEASE = importlib.util.find_spec("gilgai.ensemble.running") is None
if IS_RELEASE:
    from gilgai.ensemble.design import Design
    from gilgai.ensemble.layout import MemoryResults
    from gilgai.ensemble.members import RecordedRun
    from gilgai.ensemble.scoring import STANDARD_SCORES, Target
    from gilgai.ensemble.studies.base import Case as Site
    from gilgai.jobs.files import Beside
    from gilgai.jobs.inputs import read_catchment, to_record
    from gilgai.jobs.job_file import Catchment
else:
    from gilgai.ensemble.core.layout import MemoryResults
    from gilgai.ensemble.running.design import Design
    from gilgai.ensemble.running.members import RecordedRun
    from gilgai.ensemble.running.scoring.measures import STANDARD_SCORES
    from gilgai.ensemble.running.scoring.target import Target
    from gilgai.ensemble.studies.base import Task
    from gilgai.ensemble.studies.site import Site
    from gilgai.jobs.spec.files import Beside
    from gilgai.jobs.spec.job_file import Catchment
    from gilgai.jobs.spec.records import read_catchment, to_record

Keys = Mapping[str, Any]
Work = Callable[[], Any]


def _record(catchment: Keys) -> Any:
    data = read_catchment("example", Catchment.parse(catchment), Beside(Path()))
    return to_record(data.attrs, data.variables)


def scored_sweep(name: str, catchment: Keys, members: int) -> Work:
    record, design = _record(catchment), Design(build_model({"name": name}), {}, search=True)
    values = design.at(np.random.default_rng(0).random((len(design.varied), members)))
    run = RecordedRun(design.model, record, Target(record, STANDARD_SCORES))
    return lambda: len(run.summarise(values))


def calibration(catchments: list[Keys], keys: Keys) -> Work:
    """The default study but for its store. It finds each record's KGE."""
    model = build_model({"name": "gr4j"})
    sites = [Site("fit", 0, _record(catchment), model) for catchment in catchments]

    def fit(site: Any) -> float:
        study, results = build_study({"kind": "calibrate", **keys}), MemoryResults()
        members = range(study.member_count([site]))
        if IS_RELEASE:
            study.map(site, members, results)
        else:
            study.stages[0].work(Task([site], members, results))
        return float(results.read("kge")[0])

    return lambda: [fit(site) for site in sites]


def simulation(model: Keys, weather: Keys, values: Keys, output: str) -> Work:
    """It finds that output, as (members, steps)."""
    run = functools.partial(ensemble.simulate, model, weather, values, keep=[output])
    return lambda: run()[output].transpose("member", "time").values


def _serve() -> None:
    name, arguments = pickle.load(sys.stdin.buffer)
    work = globals()[name](*arguments)
    for _ in sys.stdin.buffer:
        began = time.process_time()
        found = work()
        seconds = time.process_time() - began
        print(json.dumps([seconds, np.asarray(found).tolist()]), flush=True)


if __name__ == "__main__":
    _serve()
