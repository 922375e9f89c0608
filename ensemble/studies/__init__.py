"""The registry of studies."""

from collections.abc import Mapping
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, unknown
from gilgai.ensemble.studies.base import Study
from gilgai.ensemble.studies.calibrate.study import Calibrate
from gilgai.ensemble.studies.design_rules.study import DesignRules
from gilgai.ensemble.studies.diagnose.study import Diagnose
from gilgai.ensemble.studies.floods.study import Floods
from gilgai.ensemble.studies.land_use.study import LandUse
from gilgai.ensemble.studies.rainfall import Rainfall
from gilgai.ensemble.studies.regionalise.study import Regionalise
from gilgai.ensemble.studies.reservoir_yield.study import ReservoirYield
from gilgai.ensemble.studies.sensitivity.study import Sensitivity
from gilgai.ensemble.studies.simulate import Simulate
from gilgai.ensemble.studies.sweep import Sweep
from gilgai.ensemble.studies.uncertainty.study import Uncertainty

STUDIES: dict[str, type[Study]] = {
    "simulate": Simulate,
    "sweep": Sweep,
    "calibrate": Calibrate,
    "sensitivity": Sensitivity,
    "uncertainty": Uncertainty,
    "rainfall": Rainfall,
    "yield": ReservoirYield,
    "floods": Floods,
    "diagnose": Diagnose,
    "design_rules": DesignRules,
    "land_use": LandUse,
    "regionalise": Regionalise,
}


def build_study(table: Mapping[str, Any]) -> Study:
    """The study that a `[studies.NAME]` table describes."""
    if "kind" not in table:
        raise SettingsError(f"this key is required; use one of: {', '.join(STUDIES)}", "kind")
    if str(table["kind"]) not in STUDIES:
        raise SettingsError(unknown("kind of study", table["kind"], STUDIES), "kind")
    study = STUDIES[table["kind"]]
    return study(study.keys_type.parse(table))


def restored_study(stored_keys: Mapping[str, Any]) -> Study:
    """The study that a recipe describes."""
    study = STUDIES[stored_keys["kind"]]
    return study(study.keys_type.restored(stored_keys))
