"""scored sweeps of 31 years on one core, beside hydrogr's compiled GR4J without a score"""

import functools

import numpy as np
from hydrogr._hydrogr import gr4j

from benchmarks.measuring import best_seconds, leaf_record, row
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import STANDARD_SCORES
from gilgai.ensemble.running.scoring.target import Target

MEMBERS, PEER_MEMBERS = 4096, 200


def main() -> None:
    record, random = leaf_record(), np.random.default_rng(0)
    work, members = {}, {}
    for name in ("gr4j", "api", "awbm", "boughton", "boughton_jones"):
        design = Design(build_model({"name": name}), {}, search=True)
        members[name] = design.at(random.random((len(design.varied), MEMBERS)))
        run = RecordedRun(design.model, record, Target(record, STANDARD_SCORES))
        work[name] = functools.partial(run.summarise, members[name])
    rain, pet = record.series["rain"].copy(), record.series["pet"].copy()

    def peer() -> None:
        for x in np.array(list(members["gr4j"].values())).T[:PEER_MEMBERS]:
            gr4j(list(x), rain, pet, np.array([0.3 * x[0], 0.5 * x[2]]), np.zeros(20), np.zeros(40))

    seconds = best_seconds({"hydrogr": peer, **work})
    peer_rate = PEER_MEMBERS * len(rain) / seconds["hydrogr"]
    row("hydrogr", f"{peer_rate / 1e6:6.1f} million member-days/s")
    for name in work:
        rate = MEMBERS * len(rain) / seconds[name]
        row(name, f"{rate / 1e6:6.1f}, {rate / peer_rate:.1f} times hydrogr")
