"""`gilgai run` on a million GR4J members with two workers, beside the bare kernels"""

import multiprocessing
import time
from typing import Any

import numpy as np

from benchmarks.measuring import leaf_record, row, run_job
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.scoring.measures import STANDARD_SCORES
from gilgai.ensemble.running.scoring.target import Scorer, Target
from gilgai.ensemble.running.simulation import Simulation

MEMBERS, PROCESSES = 1_000_000, 2


def bare(members: int, barrier: Any) -> float:
    """Seconds in the model and score kernels alone. Start-up and set-up are not counted."""
    record, model = leaf_record(), build_model({"name": "gr4j"})
    design, target = Design(model, {}, search=True), Target(record, STANDARD_SCORES)
    forcing, points = recorded_forcing(model, record), np.random.default_rng(0).random((4, members))
    points = points[:, np.argsort(model.core.effort(design.at(points)))]
    seconds = []
    for first in [0, *range(0, members, model.lanes)]:
        values = design.at(points[:, first : first + model.lanes])
        simulation = Simulation(model, values, record.timeline, ["runoff"])
        scorer, began = Scorer(target, simulation), time.perf_counter()
        for step, tile in simulation.tiles(forcing):
            scorer.add(step, tile)
        seconds.append(time.perf_counter() - began)
        if len(seconds) == 1:  # the kernels are loaded
            barrier.wait()
    return sum(seconds[1:])


def main() -> None:
    context = multiprocessing.get_context("spawn")
    with context.Manager() as manager, context.Pool(PROCESSES) as pool:
        halves = [(MEMBERS // PROCESSES, manager.Barrier(PROCESSES))] * PROCESSES
        kernels = float(np.mean(pool.starmap(bare, halves, chunksize=1)))
    sweep = {"kind": "sweep", "members": MEMBERS, "warm_up_days": 0}  # the days that `bare` runs
    job = {"model": {"name": "gr4j"}, "studies": {"sweep": sweep}}
    seconds, peak = run_job(job, "--workers", PROCESSES)
    row("bare kernels in two processes", f"{kernels:.1f} s")
    row("command to exit", f"{seconds:.1f} s, {kernels / seconds:.0%} of bare; {peak:.0f} MB")
