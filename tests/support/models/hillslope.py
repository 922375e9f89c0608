"""The Wye storm and its plane, for tests and benchmarks."""

import numpy as np

from gilgai import ensemble

from .soil import steps

CONDUCTIVITY = "planes.0.layers.0.saturated_conductivity"
SAND = {
    "thickness": 1,
    "curve": "campbell",
    "texture": "sand",
    "saturated_water_content": 0.4,
    "saturated_conductivity": "0.72 m/h",
}
WIDTHS = {"straight": (1, 1), "convergent": (20 / 11, 2 / 11), "divergent": (2 / 11, 20 / 11)}
# 56 mm in a triangle of 18 hourly blocks, and then 30 dry hours.
STORM = steps(56 / 9 * np.clip(1 - abs(np.arange(48) + 0.5 - 9) / 9, 0, None))


def plane(shape="straight", **keys):
    top, base = WIDTHS[shape]
    outline = {"length": 640, "gradient": 0.1, "top_width": top, "base_width": base}
    soil = {} if "soil" in keys else {"layers": [SAND]}
    return {"name": "wye", **({} if "sections" in keys else outline), **soil, **keys}


def model(*planes, **keys):
    planes = list(planes) or [plane()]
    return {"name": "hillslope", "step": "15 min", "output_step": "15 min"} | {
        "start": {"head": -0.15},
        "planes": planes,
        **keys,
    }


def run(table, forcing=STORM, keep=("runoff", "throughflow"), parameters=None, **options):
    """Run a model that must finish, and close its balance. One member is squeezed."""
    result = ensemble.simulate(table, forcing, parameters, keep=keep, **options)
    assert (result["status"] == 1).all()
    assert abs(result["balance_error"]).max() < 1e-8
    return result.squeeze("member") if result.sizes["member"] == 1 else result
