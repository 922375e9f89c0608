"""Hand a study the projections that its keys name. The runner reads their files."""

from collections.abc import Callable, Sequence

from gilgai.ensemble.core.errors import idle_key, under
from gilgai.ensemble.generators.weather.projections import Projection
from gilgai.ensemble.studies.base import Study
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys
from gilgai.ensemble.studies.scenarios.sources import ProjectionSource


def projected(study: Study, read: Callable[[ProjectionSource], Sequence[Projection]]) -> Study:
    keys = study.keys
    if not (isinstance(keys, ScenarioKeys) and keys.projections):
        return study
    with under("projections"):
        found = read(keys.projections)
        if keys.projections.heavy_rain_per_degree and not any(each.warming for each in found):
            raise idle_key("heavy_rain_per_degree", "the projections have no warming")
        return type(study)(keys.with_projected(found))
