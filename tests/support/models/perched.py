"""The Tokomaru storm, and runs of the perched slope."""

import numpy as np
import pandas as pd
from support.jobs import EXAMPLES
from support.models.soil import steps

from gilgai import ensemble

RAIN = pd.read_csv(EXAMPLES / "tokomaru.csv")["rain"].to_numpy()
STORM = steps(RAIN, 1 / 144, 600)
SLOPES = [0.06] * 4 + [0.12] * 2 + [0.18] * 2
PUGGED = {"infiltration_capacity": 30, "saturated_conductivities": [30, 1200, 200]}
FLOWS = ("overland_flow", "throughflow")
# The settings that reproduce the thesis's printed run.
SAMPLE = {
    "saturated_conductivities": [6000, 2000, 600],
    "face_slopes": [0.18, 0.18, 0.12, 0.12, 0.06, 0.06, 0.06, 0.18],
    "storage_relation": "published",
    "face_scheme": "centred",
    "substeps": "fixed",
    "start": {"soil_water": 213.5, "water_table_depth": 0},
}


def run(forcing=STORM, keep=FLOWS, parameters=None, start_from=None, **keys):
    """Run a slope that must finish, and close its balance. One member is squeezed."""
    model = {"name": "perched", "start": {"soil_water": 213.5}, **keys}
    result = ensemble.simulate(model, forcing, parameters, keep=keep, start_from=start_from)
    assert (result["status"] == 1).all()
    assert abs(result["balance_error"]).max() < 1e-8
    return result.squeeze("member") if result.sizes["member"] == 1 else result


def totals(**keys):
    """The storm's overland flow and throughflow, mm."""
    result = run(**keys)
    return np.array([result[name].sum("time") for name in FLOWS])
