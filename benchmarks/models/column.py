"""a year of hourly weather on 1.5 m of soil on one core, beside SciPy at equal accuracy"""

import functools
import time

import numpy as np

from benchmarks.measuring import best_seconds, hourly_record, row
from benchmarks.models import column_peer
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.simulation import Simulation
from gilgai.kernels.soil.stepping import USAGE

MEMBERS, PEER_MEMBERS, START = 32, [0, 16, 31], -1
# From loam to sandy loam, with enough conductivity never to pond, which the peer cannot.
SOILS = {
    "residual_water_content": np.linspace(0.078, 0.065, MEMBERS),
    "saturated_water_content": np.linspace(0.43, 0.41, MEMBERS),
    "alpha": np.linspace(3.6, 7.5, MEMBERS),
    "n": np.linspace(1.56, 1.89, MEMBERS),
    "saturated_conductivity": np.linspace(600, 1061, MEMBERS),
}


def run(record, **keys):
    """The finished simulation, and its storage as (hours, members)."""
    model = build_model({"name": "column", "start": {"head": START}, **keys})
    varied = {f"layers.0.{name}": values for name, values in SOILS.items()}
    values = Design(model, {}, search=False).complete(varied, MEMBERS)
    simulation = Simulation(model, values, record.timeline, ["storage"])
    tiles = simulation.tiles(recorded_forcing(model, record))
    return simulation, np.concatenate([tile["storage"].copy() for _, tile in tiles])


def main() -> None:
    record = hourly_record().cut(range(8760, 2 * 8760))
    simulation, ours = run(record)
    weather = simulation.model.core.mesh.nodes, START, record.get("rain"), record.get("pet")
    soils = np.array(list(SOILS.values())).T[PEER_MEMBERS]

    def peer(tolerance, interface):
        return np.transpose([column_peer.storage(s, *weather, tolerance, interface) for s in soils])

    converged = peer(1e-9, "odeint")
    error = abs(ours[:, PEER_MEMBERS] - converged).max()
    for tolerance in 10 ** -np.arange(1, 9, 0.5):  # the loosest that is as accurate
        with np.errstate(all="ignore"):
            if (peer_error := abs(peer(tolerance, "odeint") - converged).max()) <= error:
                break
    work = {name: functools.partial(peer, tolerance, name) for name in ("solve_ivp", "odeint")}
    seconds = best_seconds({"column": functools.partial(run, record), **work}, rounds=2)
    rate, usage = MEMBERS / seconds["column"], simulation.block.setup.usage
    row(f"column, {len(weather[0])} nodes", f"{rate:.1f} columns/s; storage within {error:.3f} mm")
    row(
        "useful share of the lanes' work",
        f"{usage[USAGE.useful].sum() / usage[USAGE.passes].sum():.0%}",
    )
    for name in work:
        theirs = len(PEER_MEMBERS) / seconds[name]
        figures = (
            f"{theirs:.2f}, within {peer_error:.3f} mm; column is {rate / theirs:.0f} times it"
        )
        row(f"{name}, LSODA, banded, tolerance {tolerance:.0e}", figures)
    for nodes in (51, 101, 201, 401):
        began = time.process_time()
        run(record.cut(range(2190)), nodes=nodes)
        each = (time.process_time() - began) / (MEMBERS * 2190 * nodes)
        row(f"{nodes} nodes", f"{each * 1e9:.0f} ns a node and hour")
