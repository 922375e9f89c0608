"""Whether a scenario's change survives the correction of generated inflow."""

import numpy as np

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.scores import heading, line
from gilgai import jobs

LAND_USES = {
    "less_soil": {"production_capacity": {"times": 0.6}},
    "more_soil": {"production_capacity": {"times": 1.6}},
    "quicker": {"routing_capacity": {"times": 0.4}},
    "slower": {"routing_capacity": {"times": 2.5}},
}
CLIMATES = {"drier": {"rain": 0.9}, "wetter": {"rain": 1.1}}
_DAM = {"kind": "yield", "parameters_from": "fit", "capacities_ml": 1e4, "demands_ml": 1e3}


def _changes(river: River) -> np.ndarray:
    """In per cent, as (the model's runoff or the inflow, scenarios)."""
    dam = _DAM | {"replicates": 32, "scenarios": LAND_USES | CLIMATES, "keep": "annual_runoff"}
    found = jobs.run(river.job(fit={"kind": "calibrate"}, dam=dam))["dam"].isel(reservoir=0)
    runoff, inflow = found["annual_runoff"].mean("year"), found["inflow_mean"]
    means = np.array([runoff.mean("member"), inflow.mean("member")])
    return 100 * (means[:, 1:] / means[:, :1] - 1)


def kept_changes(rivers: list[River]) -> None:
    heading("A scenario's change in mean runoff, and in the inflow with its errors, %")
    found = []
    for river in rivers:
        try:
            found.append(changes := _changes(river))
        except ValueError as error:
            line(f"{river.name} ", f"REFUSED: {error}")
            continue
        line(f"{river.name} ", "; ".join(f"{a:+.1f} {b:+.1f}" for a, b in changes.T))
    if not found:
        return
    runoff, inflow = np.swapaxes(found, 0, 1)
    for name, kind in {
        "land use": slice(len(LAND_USES)),
        "rain": slice(len(LAND_USES), None),
    }.items():
        size, gap = abs(runoff[:, kind]), abs(inflow - runoff)[:, kind]
        text = f"median change {np.median(size):.0f}%; the two differ by a median of "
        line(f"{name} ", f"{text}{np.median(gap):.1f} points, and at most {gap.max():.1f}")
