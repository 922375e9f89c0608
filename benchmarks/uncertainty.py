"""How often MCMC's 90% intervals hold the truth, on 50 synthetic records of GR4J"""

import dataclasses
import time

import numpy as np
from scipy import signal

from benchmarks.measuring import leaf_record, row
from gilgai.ensemble.layout import MemoryResults
from gilgai.ensemble.models import build_model
from gilgai.ensemble.record import Record
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.uncertainty.likelihood import with_errors
from gilgai.ensemble.studies.uncertainty.runs import Runs

TRUTHS = 50
# The truths are drawn from these priors, so an exact method would hold 90% of them.
PRIORS = {
    "production_capacity": {"log_uniform": [100, 1000]},
    "exchange_coefficient": {"uniform": [-3, 1]},
    "routing_capacity": {"log_uniform": [20, 300]},
    "time_base": {"uniform": [1.1, 4]},
}
STUDY = {
    "kind": "uncertainty",
    "max_generations": 300,  # enough for 5% and 95% points, though not for an R-hat of 1.01
    "period": [1957, 1958],
    "validation_period": [1959, 1959],
    "errors": {
        "power": {"uniform": [0.1, 0.6]},
        "standard_deviation": {"log_uniform": [0.1, 0.6]},
        "autocorrelation": {"uniform": [0.3, 0.9]},
    },
}


def observe(study, case: Case, truth: dict, random: np.random.Generator) -> Record:
    """The record with the truth's runoff, plus errors, as its flow."""
    flow, spans = np.full(case.record.timeline.count, np.nan), study.spans(case)
    values = case.design().complete({path: truth[path] for path in PRIORS}, 1)
    mean = None
    for span in spans.values():
        runs = Runs(case, span)
        [(_, simulation)] = runs.blocks(values)
        runoff = simulation.run(runs.forcing, len(span.steps))["runoff"][:, 0]
        memory, noise = truth["errors.autocorrelation"][0], random.normal(size=200 + len(runoff))
        deviates = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[200:]
        if mean is None:  # the errors are scaled by the mean of the very flow that they make
            mean = runoff.mean()
            for _ in range(30):
                mean = with_errors(runoff, deviates, truth, mean).mean()
        flow[span.scored] = with_errors(runoff, deviates, truth, mean)
    return dataclasses.replace(case.record, series={**case.record.series, "flow": flow})


def main() -> None:
    study, model = build_study(STUDY), build_model({"name": "gr4j", "parameters": PRIORS})
    record, random = leaf_record().cut(range(1095)), np.random.default_rng(0)
    series = {name: record.get(name) for name in ("rain", "pet", "flow")}
    case = Case("posterior", 1, Record("leaf", record.timeline, series), model)
    priors, began = study.priors(case), time.process_time()
    held, bands, sizes, zeros = [], [], [], []
    for seed in range(TRUTHS):
        truth = {path: prior.quantile(random.random(1)) for path, prior in priors.items()}
        own = dataclasses.replace(case, seed=seed, record=observe(study, case, truth, random))
        results = MemoryResults()
        study.prepare(own, results)
        study.map(own, range(study.sample_size), results)
        study.reduce(own, results)
        low, high = results.read("parameter_quantiles")[:, [1, -2]].T
        held.append((low <= (values := np.ravel([*truth.values()]))) & (values <= high))
        bands.append(results.read("validation_predictive_coverage")[1])
        sizes.append(results.read("effective_size").min())
        zeros.append(np.mean(own.record.get("flow") == 0))
    for path, share in zip(priors, np.mean(held, axis=0), strict=True):
        row(path, f"{share:.0%}")
    row("all parameters (80-97% is required)", f"{np.mean(held):.1%}")
    row("flows of a held-out year", f"{np.mean(bands):.1%}")
    row("zero flows", f"{np.mean(zeros):.1%} on average, and up to {max(zeros):.0%}")
    row("effective size of the slowest parameter", f"{np.median(sizes):.0f} in the median")
    row("time", f"{time.process_time() - began:.0f} s")
