"""The registry of models."""

from collections.abc import Mapping
from typing import Any

from gilgai.ensemble.errors import SettingsError, unknown
from gilgai.ensemble.models.api import AntecedentIndex
from gilgai.ensemble.models.awbm import Awbm
from gilgai.ensemble.models.base import Model
from gilgai.ensemble.models.boughton import Boughton, BoughtonJones
from gilgai.ensemble.models.column import SoilColumn
from gilgai.ensemble.models.gr4j import Gr4j
from gilgai.ensemble.models.hillslope import Hillslope
from gilgai.ensemble.models.perched import PerchedSlope
from gilgai.ensemble.models.stanford import Stanford

MODELS: dict[str, type[Model]] = {
    model.name: model
    for model in (
        AntecedentIndex,
        Boughton,
        BoughtonJones,
        Awbm,
        Gr4j,
        Stanford,
        SoilColumn,
        Hillslope,
        PerchedSlope,
    )
}


def build_model(table: Mapping[str, Any]) -> Model:
    """The model that a `[model]` table describes."""
    if "name" not in table:
        raise SettingsError(f"this key is required; use one of: {', '.join(MODELS)}", "name")
    if str(table["name"]) not in MODELS:
        raise SettingsError(unknown("model", table["name"], MODELS), "name")
    model = MODELS[table["name"]](table)
    if model.weather_steps and "rain" not in model.needs:
        raise SettingsError("as it is set up, this model takes no weather; remove this", "weather")
    return model
