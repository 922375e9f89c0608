"""a lake with seasonal demand beside pywr, and with its rain and runoff; on one core"""

import numpy as np

from benchmarks.measuring import best_seconds, leaf_record, row
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.models import build_model
from gilgai.ensemble.network.reservoir.operation import Trials
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import Task, joined, layouts_by_stage
from gilgai.ensemble.studies.site import Site
from tests.support.models.reservoirs import (
    CAPACITY,
    DEMAND,
    LAKE,
    inflow_years,
    made_up_inputs,
    pywr_model,
)

YEARS, MEMBERS, PEER_MEMBERS = 10, 240, 50


def beside_pywr() -> None:
    inputs = made_up_inputs(YEARS, MEMBERS)
    dam, years = inflow_years(LAKE, **inputs)
    peer, _ = pywr_model({name: v[:, :PEER_MEMBERS] for name, v in inputs.items()})
    demand = np.full((MEMBERS, 1), DEMAND)

    def ours() -> None:
        Trials(dam, np.array(CAPACITY), demand, members_in_lanes=True).run(years).behaviour()

    seconds, days = best_seconds({"pywr": peer.run, "ours": ours}, 2), len(inputs["inflow"])
    theirs, own = PEER_MEMBERS * days / seconds["pywr"], MEMBERS * days / seconds["ours"]
    row("pywr", f"{theirs / 1e6:.3f} million scenario-days/s")
    row("gilgai, with every index", f"{own / 1e6:.0f}, {own / theirs:,.0f} times pywr")


def whole_chain() -> None:
    site = Site("dam", 1, leaf_record(), build_model({"name": "gr4j"}))
    lake = LAKE | {"catchment_km2": 60}
    questions = {
        "a lake's behaviour": {"demands_ml": DEMAND},
        "a lake's yield": {"reliabilities": 0.99},
        "a bare tank's yield": {"reliabilities": 0.99, "reservoir": {}},
    }
    for name, keys in questions.items():
        table = {"kind": "yield", "years": 500, "capacities_ml": CAPACITY, "reservoir": lake}
        study = build_study(table | keys | {"replicates": MEMBERS})
        results = MemoryResults(joined(layouts_by_stage(study, [site])))
        members = range(study.task_size(site, MEMBERS).members)
        task = Task([site], members, results)
        study.prepare(task)
        seconds = best_seconds({name: lambda: study.run(task)}, 3)  # noqa: B023
        row(
            f"weather, GR4J and {name}",
            f"{500 * len(members) / seconds[name]:,.0f} years/s",
        )


def main() -> None:
    beside_pywr()
    whole_chain()
