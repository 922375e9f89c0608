"""The antecedent precipitation index."""

from gilgai.ensemble.core.parameters import FRACTION, Parameter
from gilgai.ensemble.models.conceptual.stores import DailyModel
from gilgai.kernels.daily import api


class AntecedentIndex(DailyModel):
    name = "api"
    title = "Antecedent precipitation index: one leaking store, driven by rain alone"
    physics = api
    needs = ("rain",)
    seconds_per_step = 2e-9
    parameters = {
        "capacity": Parameter("capacity of the store", "mm", 101.6, search=(10, 500)),
        "retention": Parameter(
            "share of the store kept each day", "1", 0.9, FRACTION, (0.85, 0.98)
        ),
    }
    stores = {"soil": "antecedent precipitation index"}
    capacity_of = {"soil": "capacity"}
