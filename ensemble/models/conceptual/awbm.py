"""The Australian Water Balance Model."""

from collections.abc import Iterator

import numpy as np

from gilgai.ensemble.core.parameters import FRACTION, Parameter
from gilgai.ensemble.core.terms import Given, Method, Output, Rule, Values
from gilgai.ensemble.models.conceptual.stores import DailyModel
from gilgai.kernels.daily import awbm

_DEEP_SOILS = Method(
    2, {2: "awbm's capacities were searched within bounds too low for a deep or sandy soil"}
)


class Awbm(DailyModel):
    name = "awbm"
    title = "Australian Water Balance Model (Boughton 2004): three partial areas and two recessions"
    physics = awbm
    seconds_per_step = 3e-9
    parameters = {
        "capacity_1": Parameter("capacity of the first area", "mm", 7, search=(0, 150)),
        "capacity_2": Parameter("capacity of the second area", "mm", 70, search=(0, 600)),
        "capacity_3": Parameter(
            "capacity of the remaining area", "mm", 150, search=(20, 2000), scale="log_uniform"
        ),
        "area_1": Parameter("first share of the catchment", "1", 0.134, FRACTION),
        "area_2": Parameter("second share of the catchment", "1", 0.433, FRACTION),
        "baseflow_index": Parameter("share of excess that recharges", "1", 0.35, FRACTION, (0, 1)),
        "baseflow_recession": Parameter(
            "share of groundwater kept each day", "1", 0.95, FRACTION, (0.5, 0.999)
        ),
        "surface_recession": Parameter(
            "share of surface water kept each day", "1", 0.35, FRACTION, (0, 0.95)
        ),
    }
    fluxes = {"baseflow": Output("baseflow"), "excess": Output("overflow of the soil stores")}
    stores = {
        **{f"soil_{part}": f"soil store {part}, over the whole catchment," for part in "123"},
        "groundwater": "groundwater store",
        "surface": "surface routing store",
    }
    capacity_of = {f"soil_{part}": f"volume_{part}" for part in "123"}

    def search_methods(self, given: Given) -> dict[str, Method]:
        is_free = any(f"capacity_{part}" not in given for part in "123")
        return {"deep_soils": _DEEP_SOILS} if is_free else {}

    def derived(self, values: Values) -> Values:
        known = {**values, "area_3": np.maximum(1 - values["area_1"] - values["area_2"], 0)}
        volumes = {f"volume_{n}": known[f"area_{n}"] * known[f"capacity_{n}"] for n in "123"}
        return {"area_3": known["area_3"], **volumes}

    def rules(self, values: Values) -> Iterator[Rule]:
        too_large = values["area_1"] + values["area_2"] > 1 + 1e-15
        yield Rule(too_large, "area_2", "make area_1 and area_2 add up to at most 1")
        yield from super().rules(values)
