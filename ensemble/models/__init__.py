"""The registry of models."""

import functools
from collections.abc import Mapping
from importlib.metadata import entry_points
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, unknown
from gilgai.ensemble.models.base import Model
from gilgai.ensemble.models.column import SoilColumn
from gilgai.ensemble.models.conceptual.api import AntecedentIndex
from gilgai.ensemble.models.conceptual.awbm import Awbm
from gilgai.ensemble.models.conceptual.boughton import Boughton, BoughtonJones
from gilgai.ensemble.models.conceptual.gr4j import Gr4j
from gilgai.ensemble.models.conceptual.stanford import Stanford
from gilgai.ensemble.models.hillslope import Hillslope
from gilgai.ensemble.models.perched import PerchedSlope

GROUP = "gilgai.models"  # of entry points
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


def model_names() -> list[str]:
    return list(dict.fromkeys([*MODELS, *(point.name for point in entry_points(group=GROUP))]))


def model_type(name: str) -> type[Model]:
    """One of ours, or else one that an installed package offers."""
    return MODELS.get(name) or _offered(name)


@functools.cache
def _offered(name: str) -> type[Model]:
    points = {point.value: point for point in entry_points(group=GROUP, name=name)}
    if not points:
        problem = unknown("model", name, model_names())
        problem += "; or install the package that has it" * (not problem.endswith("?"))
        raise SettingsError(problem, "name")
    if len(points) > 1:
        raise SettingsError(
            f"{' and '.join(points)} are both named '{name}'; uninstall one", "name"
        )
    ((place, point),) = points.items()
    try:
        model = point.load()
    except Exception as error:
        problem = f"{place} cannot be loaded ({type(error).__name__}: {error}); mend its package"
        raise SettingsError(problem, "name") from error
    if not (isinstance(model, type) and issubclass(model, Model)):
        raise SettingsError(f"{place} is not a model; make it with ensemble.daily_model", "name")
    return type(model.__name__, (model,), {"name": name})


def build_model(table: Mapping[str, Any]) -> Model:
    """The model that a `[model]` table describes."""
    if "name" not in table:
        raise SettingsError(f"this key is required; use one of: {', '.join(MODELS)}", "name")
    model = model_type(str(table["name"]))(table)
    if model.weather_steps and "rain" not in model.needs:
        raise SettingsError("as it is set up, this model takes no weather; remove this", "weather")
    return model
