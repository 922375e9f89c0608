"""How often MCMC's 90% intervals hold the truth, on 50 synthetic records of GR4J"""

import dataclasses

import numpy as np
from scipy import signal

from benchmarks.measuring import leaf_record, row
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.inference.runs import Runs
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import Task, joined, layouts_by_stage
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.splits import warmed_span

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
    "period": [1957, 1964],
    "validation_period": [1965, 1966],
}
DAYS = 3652


def observe(site: Site, truth: dict, random: np.random.Generator) -> Record:
    """The truth's runoff, times persistent log-normal errors, unlike the likelihood's."""
    runs = Runs(site.model, site.record, warmed_span(site.record, range(DAYS), 0), None, True)
    [(_, simulation)] = runs.blocks(site.design().complete(truth, 1))
    runoff = simulation.run(runs.forcing, DAYS)["runoff"][:, 0]
    memory, size = random.uniform(0.5, 0.95), random.uniform(0.1, 0.4)
    deviates = signal.lfilter([np.sqrt(1 - memory**2)], [1, -memory], random.normal(size=2 * DAYS))
    flow = runoff * np.exp(size * deviates[DAYS:] - size**2 / 2)
    return dataclasses.replace(site.record, series={**site.record.series, "flow": flow})


def main(truths: int = TRUTHS) -> None:
    study, model = build_study(STUDY), build_model({"name": "gr4j", "parameters": PRIORS})
    record, random = leaf_record().cut(range(DAYS)), np.random.default_rng(0)
    series = {name: record.get(name) for name in ("rain", "pet", "flow")}
    site = Site("posterior", 1, Record("leaf", record.timeline, series), model)
    priors = site.design(search=True).varied
    held, held_if_independent, bands = [], [], []
    for seed in range(truths):
        truth = {path: prior.quantile(random.random(1)) for path, prior in priors.items()}
        world = dataclasses.replace(site, seed=seed, record=observe(site, truth, random))
        results = MemoryResults(joined(layouts_by_stage(study, [world])))
        for stage in study.stages:
            stage.work(Task([world], range(study.keys.sample_size), results))
        low, median, high = results.read("parameter_quantiles")[: len(priors), [1, 3, 5]].T
        error = np.ravel([*truth.values()]) - median
        held.append((low - median <= error) & (error <= high - median))
        error *= np.sqrt(results.read("variance_inflation"))
        held_if_independent.append((low - median <= error) & (error <= high - median))
        bands.append(results.read("validation_fair_coverage")[:, 1])
    for path, share in zip(priors, np.mean(held, axis=0), strict=True):
        row(path, f"{share:.0%}")
    row("all parameters (80-97% is required)", f"{np.mean(held):.1%}")
    row("the same, narrowed to undo the inflation", f"{np.mean(held_if_independent):.1%}")
    shares = ", ".join(f"{share:.1%}" for share in np.mean(bands, axis=0))
    row("held-out flows: all, low, middle and high", shares)
