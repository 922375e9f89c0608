"""A correction to one part of a model outdates only the studies that used that part."""

import dataclasses

import pytest
from support.jobs import EXAMPLES, LEAF, write_record
from support.models import hillslope

from gilgai import jobs
from gilgai.ensemble.models.hillslope import mesh
from gilgai.jobs.planning.corrections import corrections_since
from gilgai.jobs.planning.planner import plan_job
from gilgai.jobs.report import figures

SECTIONS = [
    {"distance": distance, "width": 1, "elevation": -distance / 10} for distance in (0, 100, 500)
]
ZONED = hillslope.plane(sections=[SECTIONS[0] | {"zone": "wood"}, *SECTIONS[1:]])


@pytest.mark.parametrize(
    ("model", "correction"),
    [
        ({"name": "column"}, None),
        ({"name": "column", "evaporation": "surface", "nodes": 20}, None),
        ({"name": "column", "evaporation": "surface"}, "bare soil"),
        (hillslope.model(run_on=False), None),
        (hillslope.model(overland_routing="instant"), None),
        (hillslope.model(hillslope.plane(bank="no_flow")), None),
        (hillslope.model(), "run-on"),
        (hillslope.model(run_on=False, bare_fraction=0.1), "bare soil"),
        (hillslope.model(ZONED, run_on=False, zones={"wood": {}}), "zone"),
        ({"name": "perched", "minimum_storage": 0}, None),
        ({"name": "perched"}, "minimum_storage"),
        ({"name": "boughton_jones"}, "never drained"),
        ({"name": "boughton_jones", "lossy_drainage": True}, None),
        ({"name": "boughton", "weather": {}}, None),
        ({"name": "boughton", "weather": {"interception": "rutter"}}, "Rutter"),
    ],
)
def test_what_is_outdated(model, correction):
    study = {"kind": "simulate", "model": model, "warm_up_days": 0}
    job = {"catchments": {"s": {"file": str(EXAMPLES / "schwingbach.csv")}}}
    recipe = plan_job(job | {"studies": {"run": study}}).studies["run"].recipe
    assert corrections_since(recipe) == []
    parts = recipe.built_model.methods()
    earlier = {part: number for part, number in recipe.revisions.items() if part not in parts}
    found = corrections_since(dataclasses.replace(recipe, revisions=earlier))
    assert [correction in text for text in found] == ([True] if correction else [])


@pytest.mark.parametrize(
    ("kind", "given", "is_outdated"),
    [("calibrate", "12", True), ("calibrate", "123", False), ("simulate", "", False)],
)
def test_wider_bounds_outdate_only_a_search_within_them(kind, given, is_outdated):
    model = {"name": "awbm", "parameters": {f"capacity_{part}": 50 for part in given}}
    job = {"catchments": {"leaf": LEAF}, "studies": {"run": {"kind": kind, "model": model}}}
    recipe = plan_job(job).studies["run"].recipe
    assert corrections_since(recipe) == []
    earlier = {part: number for part, number in recipe.revisions.items() if part != "deep_soils"}
    assert bool(corrections_since(dataclasses.replace(recipe, revisions=earlier))) == is_outdated


@pytest.mark.slow
def test_a_slope_is_drawn_on_the_nodes_that_it_was_stored_with(tmp_path, monkeypatch):
    storm = write_record(tmp_path / "storm.csv", step="1h", rain=[9, 9, 9, 0], pet=[0] * 4)
    model = hillslope.model(hillslope.plane(lines=3), bare_fraction=1)
    keep = ["head", "throughflow", "overland_flow", "bank_run_on"]
    job = {"catchments": {"wye": storm}, "model": model}
    with monkeypatch.context() as patch:
        patch.setattr(mesh, "CRUST_ELEMENT", 1.0)
        jobs.run(job | {"studies": {"run": {"kind": "simulate", "keep": keep}}}, tmp_path / "old")
    drawn = figures(tmp_path / "old", "run")
    assert "cross_section_wye" in drawn
    labels = [axes.get_legend_handles_labels()[1] for axes in drawn["flow_paths"].axes]
    assert ["throughflow", "overland flow", "of which run-on that sinks in at the bank"] in labels
