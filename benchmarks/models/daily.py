"""scored sweeps of 31 years on one core, beside two compiled GR4Js and the processor's limit"""

import functools
import importlib.util
from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from hydrogr._hydrogr import gr4j
from numba.core.registry import cpu_target

from benchmarks.measuring import best_seconds, leaf_record, row
from benchmarks.models.limit import daily_operations, highest_rate, operation_seconds
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.keeping import choose_series
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import STANDARD_SCORES
from gilgai.ensemble.running.scoring.target import Target
from gilgai.ensemble.timeseries.record import Record
from gilgai.kernels.memory import Floats

MODELS = ("gr4j", "api", "awbm", "boughton", "boughton_jones")
MEMBERS, PEER_MEMBERS = 4096, 200
SAME_FLOW = 1e-9  # mm/day; a few members, whose exchange is unstable, magnify rounding beyond it

# A node of 1 km² gives its flow in ML, which is mm.
KALIX_NODE = """
[node.member_{number}]
type = gr4j
loc = 0, {number}
area = 1
rain = data.weather.by_name.rain
evap = data.weather.by_name.pet
params = {parameters}
"""


def hydrogr_run(record: Record, sets: Floats) -> Callable[[], None]:
    rain, pet = record.series["rain"].copy(), record.series["pet"].copy()

    def run() -> None:
        for x in sets:
            gr4j(list(x), rain, pet, np.array([0.3 * x[0], 0.5 * x[2]]), np.zeros(20), np.zeros(40))

    return run


def kalix_model(record: Record, sets: Floats) -> Any:
    """One model with a node for each set, which is quicker than a model for each, in memory."""
    import kalix

    text, outputs = "[kalix]\n[data]\nweather\n", "[outputs]\n"
    for number, x in enumerate(sets):
        text += KALIX_NODE.format(number=number, parameters=", ".join(map(str, x)))
        outputs += f"node.member_{number}.dsflow\n"
    model = kalix.load_string(text + outputs)
    weather = {name: record.series[name] for name in ("rain", "pet")}
    model.set_input("weather", pd.DataFrame(weather, pd.DatetimeIndex(record.timeline.times)))
    return model


def flows_from_empty(record: Record, members: Values) -> Floats:
    """GR4J's, as (days, members), with the start that Kalix has."""
    model, results = build_model({"name": "gr4j"}), MemoryResults()
    empty = {f"start.{store}": np.zeros(PEER_MEMBERS) for store in ("production", "routing")}
    kept = choose_series(["runoff"], model.outputs)
    RecordedRun(model, record).keep({**members, **empty}, kept, results)
    return results.read("runoff").T


def peer_runs(record: Record, members: Values) -> dict[str, Callable[[], Any]]:
    """They give flows, but no scores."""
    members = {path: value[:PEER_MEMBERS] for path, value in members.items()}
    sets = np.array(list(members.values())).T
    peers: dict[str, Callable[[], Any]] = {"hydrogr": hydrogr_run(record, sets)}
    if not importlib.util.find_spec("kalix"):
        row("Kalix", "skipped: it is not installed (pip install kalix==0.5.0)")
        return peers
    model = kalix_model(record, sets)
    theirs = model.run().get_outputs().to_numpy()
    gaps = abs(theirs - flows_from_empty(record, members)).max(axis=0)
    found = f"{np.median(gaps):.0e} mm/day in the median member, {gaps.max():.0e} in the worst"
    row("Kalix's flows are ours within", found)
    if not np.quantile(gaps, 0.95) <= SAME_FLOW:
        raise SystemExit("Kalix does not run the same GR4J, so its time cannot be compared.")
    return peers | {"Kalix": model.run}


def main() -> None:
    _, processor, features = cpu_target.target_context.codegen().magic_tuple()
    row("compiled for", processor + (", with AVX-512" if "+avx512f" in features else ""))
    record, random = leaf_record(), np.random.default_rng(0)
    work, members, operations = {}, {}, {}
    for name in MODELS:
        design = Design(build_model({"name": name}), {}, search=True)
        members[name] = design.at(random.random((len(design.varied), MEMBERS)))
        run = RecordedRun(design.model, record, Target(record, STANDARD_SCORES))
        work[name] = functools.partial(run.summarise, members[name])
        operations[name] = daily_operations(design.model.core, members[name], record)
    peers = peer_runs(record, members["gr4j"])

    seconds, days = best_seconds(peers | work), record.timeline.count
    rates = {name: PEER_MEMBERS * days / seconds[name] for name in peers}
    for name, rate in rates.items():
        row(name, f"{rate / 1e6:6.1f} million member-days/s")
    each = operation_seconds()
    row("billion operations/s", ", ".join(f"{1e-9 / t:.3g} {kind}" for kind, t in each.items()))
    for name in MODELS:
        rate, limit = MEMBERS * days / seconds[name], highest_rate(operations[name], each)
        ratios = ", ".join(f"{rate / theirs:.1f} times {peer}" for peer, theirs in rates.items())
        row(name, f"{rate / 1e6:6.1f}, {ratios}")
        row("  the processor's limit", f"{limit / 1e6:6.1f}, of which that is {rate / limit:.0%}")
        counts = ", ".join(f"{count:.1f} {kind}" for kind, count in operations[name].items())
        row("  operations a member-day", counts)
