"""The Stanford Watershed Model IV, without snow or channel routing."""

from typing import Annotated, Any

import numpy as np

from gilgai.ensemble.core.lanes import stack, total
from gilgai.ensemble.core.parameters import FRACTION, POSITIVE, Limits, Parameter
from gilgai.ensemble.core.settings import one_of
from gilgai.ensemble.core.terms import Output, Values
from gilgai.ensemble.models.base import Block, SubDailyModel
from gilgai.ensemble.models.conceptual.stores import StoreModel, StoreSettings
from gilgai.ensemble.models.keys import SubDailySettings
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels import stanford
from gilgai.kernels.memory import Floats

_METRE = 1000.0  # mm


class StanfordSettings(SubDailySettings, StoreSettings):
    infiltration_law: Annotated[str, one_of("infiltration law", "swm4", "hspf")] = "swm4"


class Stanford(StoreModel, SubDailyModel):
    name = "stanford"
    title = "Stanford Watershed Model IV (1966), land phase; typical values are Makara 10's"
    settings_type = StanfordSettings
    physics = stanford
    state_rows = len(stanford.STATE)
    parameters = {
        "interception_capacity": Parameter("interception capacity", "mm", 2.54),
        "upper_zone_nominal": Parameter(
            "nominal upper zone storage", "mm", 15.24, POSITIVE, (1, 50)
        ),
        "lower_zone_nominal": Parameter(
            "nominal lower zone storage", "mm", 228.6, POSITIVE, (50, 400)
        ),
        "infiltration_index": Parameter(
            "mean infiltration capacity at nominal storage",
            "mm/day",
            4.7625,
            POSITIVE,
            (0.6, 350),
            "log_uniform",
        ),
        "interflow_ratio": Parameter("interflow inflow index", "1", 4.0, search=(0.5, 10)),
        "interflow_recession": Parameter(
            "share of interflow storage kept each day", "1", 0.01, FRACTION, (0.001, 0.9)
        ),
        "groundwater_recession": Parameter(
            "share of groundwater kept each day", "1", 0.8, FRACTION, (0.5, 0.999)
        ),
        "groundwater_variability": Parameter(
            "quickening of baseflow with recent recharge", "1/mm", 0.0
        ),
        "leakage_fraction": Parameter(
            "share of drainage lost to deep groundwater", "1", 0.5, FRACTION, (0, 0.9)
        ),
        "lower_zone_evaporation": Parameter(
            "index of evaporation from the lower zone", "1", 0.315, Limits(0, 0.999), (0.1, 0.9)
        ),
        "manning_n": Parameter("Manning's roughness of the surface, in SI", "1", 0.3, POSITIVE),
        "flow_length": Parameter("length of overland flow", "m", 118.872, POSITIVE),
        "surface_slope": Parameter("slope of the surface", "1", 0.58, POSITIVE),
        "impervious_fraction": Parameter(
            "share of the area that sheds all rain", "1", 0.0, FRACTION
        ),
    }
    fluxes = {
        "overland_flow": Output("overland flow"),
        "interflow": Output("interflow"),
        "baseflow": Output("baseflow"),
        "infiltration": Output("direct infiltration"),
    }
    stores = {
        "interception": "interception store",
        "surface_detention": "surface detention",
        "upper_zone": "upper zone store",
        "lower_zone": "lower zone store",
        "interflow_store": "interflow store",
        "groundwater": "groundwater store",
    }

    def begin(self, values: Values, step: int) -> Block:
        known = {**values, **_coefficients(values, step)}
        starts: dict[str, Any] = {name: values.get(f"start.{name}", 0.0) for name in self.stores}
        starts["reference_wetness"] = stanford.NO_REFERENCE
        width = len(values["infiltration_index"])
        return Block(
            self.settings.infiltration_law == "swm4",
            stack([known[name] for name in stanford.PARAMETER._fields], width),
            stack([starts.get(name, 0.0) for name in stanford.STATE._fields], width),
        )

    def storage(self, block: Block) -> Floats:
        pervious = 1 - block.parameters[stanford.PARAMETER.impervious_fraction]
        return pervious * total(block.state[: len(self.stores)])


def _coefficients(values: Values, step: int) -> Values:
    """The kernel's rows that are not parameters as they stand, for a step in seconds."""
    days = step / DAY
    infiltration = values["infiltration_index"] * days
    # The constants of overland flow are HSPF's, for metres and seconds.
    slope, roughness, length = values["surface_slope"], values["manning_n"], values["flow_length"]
    conveyance = step * np.sqrt(slope) / roughness / length
    detention = 0.6272165 * _METRE / (_METRE * conveyance) ** stanford.DETENTION_EXPONENT
    decay = -days * np.log(values["interflow_recession"])
    release = -np.expm1(-decay)
    vegetation = values["lower_zone_evaporation"]
    return {
        "per_upper_zone_nominal": 1 / values["upper_zone_nominal"],
        "per_lower_zone_nominal": 1 / values["lower_zone_nominal"],
        "nominal_infiltration": infiltration,
        "equilibrium_detention": detention,
        "overland_conveyance": 1.0006646 * conveyance * _METRE ** (1 - stanford.OVERLAND_EXPONENT),
        "interflow_inflow_release": np.where(decay > 0, 1 - release / decay, 0.0),
        "interflow_store_release": release,
        "percolation_scale": 0.1 * infiltration * values["upper_zone_nominal"] / stanford.INCH,
        "groundwater_release": 1 - values["groundwater_recession"] ** days,
        "nominal_opportunity": 0.25 * stanford.INCH * days / (1 - vegetation),
        "vegetated_fraction": np.minimum(2 * vegetation, 1),
    }
