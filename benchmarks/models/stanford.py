"""scored members through three years of hourly weather on one core, beside hsp2's compiled loop"""

import dataclasses
import functools
from unittest import mock

import numpy as np

from benchmarks.measuring import best_seconds, hourly_record, row
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import STANDARD_SCORES
from gilgai.ensemble.running.scoring.target import Target
from tests.support.models.hsp2_peer import PWATER, pwater

MEMBERS, PEER_MEMBERS = 960, 48


def main() -> None:
    record = hourly_record()
    rain, pet = record.series["rain"], record.series["pet"]

    start = {"upper_zone": 10, "lower_zone": 100}  # hsp2 cannot start empty
    models = {
        law: build_model({"name": "stanford", "infiltration_law": law, "start": start})
        for law in ("hspf", "swm4")
    }
    design = Design(models["hspf"], {}, search=True)
    members = design.at(np.random.default_rng(0).random((len(design.varied), MEMBERS)))

    # Note what hsp2 passes to its compiled loop, so that only the loop is timed.
    with mock.patch.object(PWATER, "_pwater_", wraps=PWATER._pwater_) as loop:
        for member in range(PEER_MEMBERS):
            result = pwater({path: value[member] for path, value in members.items()}, rain, pet)
    arguments = [call.args for call in loop.call_args_list]

    def peer() -> None:
        for member in arguments:
            PWATER._pwater_(*member)

    # The record has no flow, so one member's stands in for it.
    flow = result["overland_flow"] + result["interflow"] + result["baseflow"]
    record = dataclasses.replace(record, series={**record.series, "flow": flow})
    target = Target(record, STANDARD_SCORES)
    work = {
        law: functools.partial(RecordedRun(model, record, target).summarise, members)
        for law, model in models.items()
    }
    seconds = best_seconds({"hsp2": peer, **work})
    peer_rate = PEER_MEMBERS * len(rain) / seconds["hsp2"]
    row("hsp2", f"{peer_rate / 1e6:6.1f} million member-hours/s")
    for law in work:
        rate = MEMBERS * len(rain) / seconds[law]
        row(f"stanford, {law}", f"{rate / 1e6:6.1f}, {rate / peer_rate:.1f} times hsp2")
