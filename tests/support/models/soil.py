"""Weather and soils for the tests of Richards' equation."""

import numpy as np

from gilgai import ensemble

LOAM = {
    "residual_water_content": 0.078,
    "saturated_water_content": 0.43,
    "alpha": 3.6,
    "n": 1.56,
    "saturated_conductivity": 249.6,
}
_CONTENTS = {key: LOAM[key] for key in LOAM if key not in ("alpha", "n")}
# One soil of each curve.
SOILS = {
    "van_genuchten": LOAM,
    "brooks_corey": _CONTENTS | {"air_entry_head": -0.2, "pore_size_index": 0.4},
    "campbell": {"texture": "loam"},
    "gardner": _CONTENTS | {"alpha": 2},
    "haverkamp": _CONTENTS
    | {"retention_scale": 0.37, "retention_exponent": 3.96}
    | {"conductivity_scale": 0.19, "conductivity_exponent": 4.74},
    "arctangent": {"saturated_water_content": 0.5827, "saturated_conductivity": "5.2711 in/h"},
}


def steps(rain, pet=0.0, seconds=3600):
    rain = np.asarray(rain, dtype=float)
    times = np.datetime64("2001-01-01", "s") + seconds * np.arange(rain.shape[-1])
    return {"time": times, "rain": rain, "pet": np.broadcast_to(pet, rain.shape[-1])}


def column(forcing, keep=None, parameters=None, soil=LOAM, thickness=1.0, **keys):
    """Run a column that must finish. One member is squeezed."""
    model = {"name": "column", "layers": [{"thickness": thickness, **soil}], **keys}
    run = ensemble.simulate(model, forcing, parameters, keep=keep)
    assert (run["status"] == 1).all()
    return run.squeeze("member") if run.sizes["member"] == 1 else run
