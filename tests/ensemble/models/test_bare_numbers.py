"""Bare numbers of a soil that were meant in another unit."""

import numpy as np
import pytest

from gilgai import ensemble
from gilgai.ensemble.models import build_model
from gilgai.ensemble.models.soil.textures import TEXTURES, texture_values

LOAM = {"thickness": 1, **texture_values("loam", "van_genuchten")}
SAND = {"thickness": 1, **texture_values("sand", "van_genuchten")}
PLANE = {"name": "p", "length": 20, "gradient": 0.2, "top_width": 1, "base_width": 1}


def column(layer=LOAM, **keys):
    return {"name": "column", "layers": [layer], **keys}


def hillslope(layer=LOAM, **keys):
    planes = [PLANE | {"soil": "s", "lines": 3, "nodes": 3}]
    return {"name": "hillslope", "planes": planes, "soils": {"s": {"layers": [layer]}}, **keys}


def checked(table):
    model = build_model(table)
    model.check({})
    return model.core.warnings({})


@pytest.mark.parametrize("model", [column, hillslope])
@pytest.mark.parametrize(
    ("layer", "key", "number", "unit", "own_unit"),
    [
        (LOAM, "alpha", 0.036, "1/cm", "1/m"),
        (SAND, "alpha", 0.145, "1/cm", "1/m"),
        (LOAM, "air_entry_head", -2, "cm", "m"),
        (
            {"thickness": 1, "curve": "campbell", "texture": "loam"},
            "air_entry_head",
            -48,
            "cm",
            "m",
        ),
        (LOAM, "thickness", 60, "cm", "m"),
        (LOAM, "saturated_conductivity", 2.9e-06, "m/s", "mm/day"),
        (LOAM, "saturated_conductivity", 24.96, "cm/day", "mm/day"),
        ({"thickness": 1, "texture": "sand"}, "saturated_conductivity", 29.7, "cm/h", "mm/day"),
    ],
)
def test_a_layers_number_needs_its_unit(model, layer, key, number, unit, own_unit):
    with pytest.raises(ValueError, match=rf'layers\.0\.{key}: .*"{number} {unit}"'):
        checked(model(layer | {key: number}))
    for stated in (unit, own_unit):
        assert checked(model(layer | {key: f"{number} {stated}"})) == []


@pytest.mark.parametrize(
    ("table", "key"),
    [
        (column(root_depth=50), "root_depth"),
        (column(wilting_head=-15000), "wilting_head"),
        (column(root_profile=[[10, 0.5], [50, 1]]), "root_profile"),
        (column(parameters={"layers.0.alpha": {"uniform": [0.005, 0.15]}}), "alpha"),
        (column(LOAM | {"alpha": {"log_normal": [0.03, 0.5]}}), "alpha"),
        (hillslope(root_depth=30), "root_depth"),
        (hillslope(root_profile=[[10, 0.5], [50, 1]]), "root_profile"),
        ({"name": "perched", "saturated_conductivities": [7e-5, 1e-5, 2e-6]}, "conductivities"),
        ({"name": "perched", "retention_layer_bottoms": [15, 25, 35, 45]}, "bottoms"),
    ],
)
def test_other_slips_are_refused_by_key(table, key):
    with pytest.raises(ValueError, match=f"^model.*{key}.*: .*unit"):
        checked(table)


@pytest.mark.parametrize(
    "table",
    [
        *(column({"thickness": 1, **texture_values(name, "van_genuchten")}) for name in TEXTURES),
        column(LOAM | {"alpha": 0.152, "n": 1.17, "saturated_conductivity": 0.82}),  # a tight clay
        column(LOAM | {"saturated_conductivity": 25}),
        column(LOAM | {"alpha": {"log_uniform": [0.01, 20]}, "thickness": {"uniform": [0.5, 90]}}),
        column(LOAM | {"saturated_conductivity": {"log_uniform": [1e-4, 1e4]}}),
        column(LOAM | {"thickness": 14}, root_depth=12),
        column(layers=[LOAM, LOAM | {"saturated_conductivity": 1e-6}]),
        {"name": "perched", "saturated_conductivities": [6000, 1200, 0]},
    ],
)
def test_real_soils_and_wide_bounds_pass(table):
    assert checked(table) == []


def test_a_deep_soil_is_only_unusual():
    (warning,) = checked(column(LOAM | {"thickness": 30}))
    assert '"30 cm"' in warning


def test_pythons_parameters_are_checked_too():
    forcing = {"rain": np.zeros(2), "pet": np.zeros(2)}
    with pytest.raises(ValueError, match=r"^parameters\.layers\.0\.alpha: "):
        ensemble.simulate(column(), forcing, {"layers.0.alpha": np.array([0.02, 0.04])})
