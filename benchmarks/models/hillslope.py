"""the Wye storm on 140 nodes for 48 hours on one core, beside OpenGeoSys"""

import functools
import json
import os
import shlex
import subprocess

import numpy as np

from benchmarks.measuring import best_seconds, row
from gilgai import ensemble
from tests.support.models.hillslope import CONDUCTIVITY, STORM, model

MEMBERS = 96
RUNS = {1: (0.72, -0.15), 3: (0.72, -0.2), 5: (7.2, -0.15)}  # m/h and m
KEEP = ["runoff", "throughflow"]
# A command that runs the same storm in OpenGeoSys, and prints JSON with its `cpu_s` for each run.
PEER = "OPENGEOSYS_PEER"


def run(conductivity, head, **keys):
    values = {CONDUCTIVITY: 24e3 * np.array(conductivity), "start.head": head}
    return ensemble.simulate(model(**keys), STORM, values, keep=KEEP)


def main() -> None:
    conductivities, heads = np.transpose(list(RUNS.values()))
    usual = run(conductivities, heads)
    converged = run(conductivities, heads, step="10 s", tolerance=1e-4)
    totals = converged[KEEP].sum("time")
    misfit = abs(usual["runoff"] - converged["runoff"]).sum("time") / totals["runoff"]
    bias = usual["throughflow"].sum("time") / totals["throughflow"] - 1
    spread = np.geomspace(0.9, 1.1, MEMBERS)
    work = {number: functools.partial(run, k * spread, head) for number, (k, head) in RUNS.items()}
    rates = {number: MEMBERS / took for number, took in best_seconds(work, rounds=3).items()}
    for index, (number, rate) in enumerate(rates.items()):
        errors = f"hydrograph within {misfit[index]:.2%}, throughflow {bias[index]:+.2%}"
        row(f"members within 10% of run {number}", f"{rate:.0f} a second; {errors}")
    if PEER not in os.environ:
        row("OpenGeoSys", f"not run; set {PEER} to its command")
        return
    printed = subprocess.run(shlex.split(os.environ[PEER]), capture_output=True, check=True).stdout
    seconds = min(json.loads(printed)["cpu_s"])
    row(
        "OpenGeoSys, run 1",
        f"{1 / seconds:.2f} a second; ours is {rates[1] * seconds:.0f} times it",
    )
