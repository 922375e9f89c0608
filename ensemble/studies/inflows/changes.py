"""How scenarios change a dam's mean inflow."""

from collections.abc import Iterator

from gilgai.ensemble.core.answer import Answer, StoredResults
from gilgai.ensemble.core.layout import Layout, Results, Variable
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.studies.scenarios.answer import (
    LEFT_OUT,
    band_note,
    elasticity_notes,
    water_tables,
)
from gilgai.ensemble.studies.scenarios.changes import CHANGE, water_layout, write_water_changes
from gilgai.ensemble.studies.scenarios.projected_answer import Outcome
from gilgai.ensemble.studies.site import Site

INFLOW = "inflow_mean"
_WEATHER = {"rain_mean": "rain", "pet_mean": "potential evaporation that the model is given"}


def weather_layout(keys: DamKeys) -> Layout:
    """What each member's run stores, if there are scenarios."""
    return {
        name: Variable(keys.by_member, "mm/year", f"mean of annual {text}")
        for name, text in _WEATHER.items()
    }


def inflow_changes_layout(keys: DamKeys) -> Layout:
    return water_layout(INFLOW, keys.site_dim, "ML/year", "mean inflow")


def write_inflow_changes(keys: DamKeys, site: Site, results: Results) -> None:
    write_water_changes(keys, site.model, results, INFLOW, *map(results.read, _WEATHER))


def has_changes(results: StoredResults) -> bool:
    """Release 0.1.0 stored none."""
    return INFLOW + CHANGE in results


def inflow_tables(keys: DamKeys, results: StoredResults) -> list[Answer]:
    return water_tables(keys, results, INFLOW, "mean inflow")


def inflow_outcome(results: StoredResults) -> Outcome:
    return Outcome("mean inflow", INFLOW, results)


def change_notes(
    keys: DamKeys, results: StoredResults, subject: str = "each change"
) -> Iterator[str]:
    if not has_changes(results):
        return
    sources = ["the generated weather"] if results["replicate"].values.any() else []
    yield band_note(sources, int(results["parameter_set"].values.max()) + 1, subject)
    yield LEFT_OUT
    yield from elasticity_notes(keys, results)
