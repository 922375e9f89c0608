"""Which parameters are studied, and the base member at which the rest are held."""

import math
from collections.abc import Sequence

from gilgai.ensemble.core.errors import SettingsError, unknown
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.studies.site import Site


def base_member(site: Site) -> dict[str, float]:
    """Inherited, given or typical. A range gives the typical value if it can, or its median."""
    design = site.design()
    values = design.at(design.typical_point()[:, None])
    base = {path: float(value[0]) for path, value in values.items()}
    for path in design.varied:
        typical = site.model.parameters[path].typical
        if typical is not None and math.isclose(base[path], typical, abs_tol=1e-12):
            base[path] = float(typical)
    return base


def check_known(model: ModelChain, paths: Sequence[str], key: str) -> None:
    for path in paths:
        if path not in model.parameters:
            raise SettingsError(unknown(f"{model.name} parameter", path, model.parameters), key)


def ranges_of(model: ModelChain, paths: Sequence[str], key: str) -> dict[str, Distribution]:
    """The job's ranges, or else the model's search bounds."""
    check_known(model, paths, key)
    given = {path: v for path, v in model.given.items() if isinstance(v, Distribution)}
    known = model.free() | given
    for path in paths:
        if path not in known:
            problem = f"{path} has no search bounds; give it a range in the model's parameters"
            raise SettingsError(f"{problem}, as {{ uniform = [1, 2] }}", key)
    return {path: known[path] for path in paths}


def design_of(site: Site, varied: dict[str, Distribution], probed: Sequence[str] = ()) -> Design:
    """These vary, in this order, and the rest stay at the base member."""
    design = site.design()
    stored = {*design.stored, *varied, *probed}
    design.varied = varied
    design.fixed = {path: v for path, v in base_member(site).items() if path not in varied}
    design.stored = [path for path in site.model.parameters if path in stored]
    return design
