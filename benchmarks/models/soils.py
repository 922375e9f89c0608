"""10,000 soils across the twelve textures, each from a wet and a dry start, through a year"""

import multiprocessing

import numpy as np

from benchmarks.measuring import EXAMPLES, row
from gilgai import ensemble, storage
from gilgai.ensemble.models.soil.textures import TEXTURES, texture_values

EACH = 834
HEADS = (0, -150)  # m: saturated, and at wilting point


def trial(texture: str) -> tuple[int, float]:
    """The runs that finish, and their worst balance error as a share of throughput."""
    random, mean = (
        np.random.default_rng(TEXTURES.index(texture)),
        texture_values(texture, "van_genuchten"),
    )
    spreads = np.exp(np.array([[1.0], [0.4], [0.15], [0.1]]) * random.normal(size=(4, EACH)))
    soils = {
        "saturated_conductivity": mean["saturated_conductivity"] * spreads[0],
        "alpha": mean["alpha"] * spreads[1],
        "n": 1 + (mean["n"] - 1) * spreads[2],
        "saturated_water_content": mean["saturated_water_content"] * spreads[3],
    }
    # The year has 159 mm of rain in two hours.
    weather = storage.read_record(EXAMPLES / "schwingbach.csv").sel(time="2014")
    finished, worst = 0, 0.0
    for head in HEADS:
        model = {"name": "column", "layers": [{"thickness": 1.5, "texture": texture}]}
        varied = {f"layers.0.{name}": values for name, values in soils.items()}
        run = ensemble.simulate(model, weather, varied | {"start.head": head}, keep=[])
        finished += int((run["status"] == 1).sum())
        worst = max(worst, float(abs(run["balance_error"]).max() / weather["rain"].sum()))
    return finished, worst


def main() -> None:
    total = 0
    with multiprocessing.get_context("spawn").Pool() as pool:
        for texture, (finished, worst) in zip(TEXTURES, pool.imap(trial, TEXTURES), strict=True):
            total += finished
            row(
                texture,
                f"{finished} of {EACH * len(HEADS)} finish; balance within {worst:.0e} of rain",
            )
    row("all", f"{total / (EACH * len(HEADS) * len(TEXTURES)):.3%}")
