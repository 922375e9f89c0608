"""Boughton's model and Jones's form of it."""

from collections.abc import Iterator

import numpy as np
from pydantic import StrictBool

from gilgai.ensemble.core.parameters import (
    FRACTION,
    POSITIVE,
    Distribution,
    Given,
    Limits,
    Parameter,
)
from gilgai.ensemble.core.terms import Method, Output, Rule, Values
from gilgai.ensemble.models.conceptual.stores import DailyModel, StoreSettings
from gilgai.kernels.daily import boughton, boughton_jones

_TOPSOIL_FLUXES = {
    "infiltration": Output("infiltration to the subsoil"),
    "excess": Output("excess over the drainage store's capacity"),
}
_SOIL_STORES = {
    "interception": "interception store",
    "upper_soil": "upper soil store",
    "drainage": "drainage store",
    "subsoil": "subsoil store",
}
_TOPSOIL_CAPACITIES = {"interception": "interception_capacity", "upper_soil": "upper_soil_capacity"}

_WET_MARGIN = 1.016  # mm/day: Jones's curves are 4 points/day above the least rate where they meet
_PARWAN_DECAY = 0.0058 / 0.254  # 1/mm
_DRAINED_SUBSOIL = Method(
    2, {2: "its subsoil never drained, so in wet weather less infiltration gave less runoff"}
)


class Boughton(DailyModel):
    name = "boughton"
    title = "Boughton (1968), with a groundwater store; typical values are Makara 2's"
    physics = boughton
    parameters = {
        "interception_capacity": Parameter("interception capacity", "mm", 3.81, search=(0, 6)),
        "upper_soil_capacity": Parameter("upper soil capacity", "mm", 33.528, POSITIVE, (5, 150)),
        "drainage_capacity": Parameter("drainage store capacity", "mm", 5.588, search=(0, 50)),
        "subsoil_capacity": Parameter("subsoil capacity", "mm", 279.4, POSITIVE, (50, 600)),
        "percolation_threshold": Parameter("subsoil water above which it percolates", "mm", 20.32),
        "subsoil_retention": Parameter(
            "share of subsoil water kept each day", "1", 0.999, FRACTION, (0.97, 1)
        ),
        "max_infiltration": Parameter(
            "infiltration rate into dry subsoil", "mm/day", 241.3, POSITIVE, (25, 500)
        ),
        "min_infiltration": Parameter(
            "infiltration rate into wet subsoil", "mm/day", 16.51, search=(0.1, 25)
        ),
        "infiltration_decay": Parameter(
            "decay of infiltration with subsoil water", "1/mm", 0.0039 / 0.254, search=(0.002, 0.05)
        ),
        "max_evaporation": Parameter("evaporation that full soil can supply", "mm/day", 8.89),
        "upper_evaporation_fraction": Parameter(
            "share of demand on the upper soil", "1", 0.5, FRACTION
        ),
        "recharge_fraction": Parameter(
            "share of subsoil losses that recharges groundwater", "1", 0.0, FRACTION, (0, 1)
        ),
        "baseflow_recession": Parameter(
            "share of groundwater kept each day", "1", 0.95, FRACTION, (0.5, 0.999)
        ),
    }
    fluxes = {"baseflow": Output("baseflow"), **_TOPSOIL_FLUXES}
    stores = {**_SOIL_STORES, "groundwater": "groundwater store"}
    capacity_of = {**_TOPSOIL_CAPACITIES, "subsoil": "subsoil_capacity"}

    def free(self, given: Given) -> dict[str, Distribution]:
        free = super().free(given)
        if given.get("recharge_fraction") == 0:  # the 1968 model, without groundwater
            del free["subsoil_retention"], free["baseflow_recession"]
        return free

    def derived(self, values: Values) -> Values:
        return {
            "upper_evaporation_limit": values["max_evaporation"] / values["upper_soil_capacity"],
            "subsoil_evaporation_limit": values["max_evaporation"] / values["subsoil_capacity"],
            "start.upper_soil": values["upper_soil_capacity"] / 2,
            "start.subsoil": values["subsoil_capacity"] / 2,
        }

    def rules(self, values: Values) -> Iterator[Rule]:
        yield from super().rules(values)
        inverted = values["min_infiltration"] > values["max_infiltration"]
        yield Rule(inverted, "min_infiltration", "make it at most max_infiltration")


class JonesSettings(StoreSettings):
    lossy_drainage: StrictBool = False


class BoughtonJones(DailyModel):
    name = "boughton_jones"
    title = "Jones (1969), for small grassed catchments; typical values are Parwan's"
    settings_type = JonesSettings
    physics = boughton_jones
    longest_spin_up_pass = 4  # enough for a subsoil that drains; an undrained one never settles
    takes_pan = True
    parameters = {
        "interception_capacity": Parameter(
            "interception capacity", "mm", 0.762, search=(0.25, 2.54)
        ),
        "upper_soil_capacity": Parameter("upper soil capacity", "mm", 8.382, POSITIVE, (5, 100)),
        "drainage_capacity": Parameter("drainage store capacity", "mm", 11.684, search=(2, 40)),
        "max_infiltration": Parameter(
            "infiltration rate into dry subsoil", "mm/day", 109.22, Limits(2.54), (15, 300)
        ),
        "infiltration_decay": Parameter("decay of infiltration with subsoil water", "1/mm", None),
    }
    fluxes = {
        **_TOPSOIL_FLUXES,
        "infiltration_rate": Output("the day's potential infiltration", "mm/day", is_flux=False),
    }
    stores = _SOIL_STORES
    capacity_of = _TOPSOIL_CAPACITIES

    def methods(self) -> dict[str, Method]:
        return {} if self.settings.lossy_drainage else {"drained_subsoil": _DRAINED_SUBSOIL}

    def derived(self, values: Values) -> Values:
        above_least = values["max_infiltration"] - boughton_jones.MIN_INFILTRATION
        decay = np.log(np.maximum(above_least, _WET_MARGIN) / _WET_MARGIN)
        decay /= boughton_jones.WET_SUBSOIL
        if self.settings.lossy_drainage:  # his program as it ran
            capacity, extra_wet_decay = np.inf, np.array(0.0)
        else:
            # His curves would cross where they meet, and the tightest soil would then take in the
            # most. So they go on as one. A curve that the job shapes otherwise is left alone.
            is_by_rule = np.isclose(values.get("infiltration_decay", decay), decay, 1e-9, 0)
            extra_wet_decay = np.where(is_by_rule, _PARWAN_DECAY - decay, 0.0)
            capacity = boughton_jones.NOMINAL_SUBSOIL
        return {
            "infiltration_decay": decay,
            "extra_wet_decay": extra_wet_decay,
            "subsoil_capacity": np.array(capacity),
            "lossy_drainage": np.array(float(self.settings.lossy_drainage)),
            "start.upper_soil": values["upper_soil_capacity"] / 2,
            "start.subsoil": np.array(boughton_jones.NOMINAL_SUBSOIL / 2),
        }

    def rules(self, values: Values) -> Iterator[Rule]:
        yield from super().rules(values)
        if "infiltration_decay" not in values:
            remedy = "make it above 3.556 mm/day, or give infiltration_decay too"
            yield Rule(values["max_infiltration"] <= 3.556, "max_infiltration", remedy)
