"""1,000 members on each plan shape through the Wye storm: three decades of K, wet to dry starts"""

import multiprocessing

import numpy as np

from benchmarks.measuring import row
from gilgai import ensemble
from tests.support.models.hillslope import CONDUCTIVITY, STORM, WIDTHS, model, plane

MEMBERS = 1000


def trial(shape: str) -> tuple[int, float]:
    """The runs that finish, and their worst balance error as a share of the rain."""
    random = np.random.default_rng(0)
    values = {
        CONDUCTIVITY: 24e3 * 10 ** random.uniform(-2, 1, MEMBERS),
        "start.head": -(10 ** random.uniform(-2, 1, MEMBERS)),
    }
    run = ensemble.simulate(model(plane(shape)), STORM, values, keep=[])
    return int((run["status"] == 1).sum()), float(abs(run["balance_error"]).max()) / 56


def main() -> None:
    with multiprocessing.get_context("spawn").Pool() as pool:
        for shape, (finished, worst) in zip(WIDTHS, pool.imap(trial, WIDTHS), strict=True):
            row(shape, f"{finished} of {MEMBERS} finish; balance within {worst:.0e} of rain")
