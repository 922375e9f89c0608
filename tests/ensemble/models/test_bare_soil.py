"""Evaporation from bare soil on the default meshes."""

import numpy as np
import pytest
from support.jobs import EXAMPLES
from support.models import hillslope
from support.models.soil import SOILS, column, steps

from gilgai import ensemble, storage
from gilgai.ensemble.models import build_model
from gilgai.ensemble.models.soil.textures import TEXTURES

_KEYS = "residual_water_content", "saturated_water_content", "alpha", "n", "saturated_conductivity"
# Vanderborght et al. (2005): the soil, its head, the weather, the total in mm and its tolerance.
BENCHMARKS = {
    "sand": ((0.045, 0.43, 15, 3, 10_000), -0.4, steps(np.zeros(24), 1 / 24), 0.084, 0.15),
    "loam": ((0.08, 0.43, 4, 1.6, 500), -2, steps(np.zeros(48), 3 / 24), 1.93, 0.05),
}
WEATHER = storage.read_record(EXAMPLES / "schwingbach.csv")
SPRING = WEATHER.sel(time=slice("2015-04", "2015-05"))
CLOUDBURST = WEATHER.sel(time=slice("2014-07-19", "2014-07-27"))  # with 159 mm in two hours


def benchmark(name):
    numbers, head, weather, total, tolerance = BENCHMARKS[name]
    keys = {"start": {"head": head}, "minimum_head": -100}
    return dict(zip(_KEYS, numbers, strict=True)), keys, weather, pytest.approx(total, tolerance)


def total(run):
    return run["evaporation"].sum("time").values


def converged_nodes(depth):
    return [0, *np.geomspace(1e-5, depth, 150)]


@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.parametrize("depth", [0.3, 1, 10])
@pytest.mark.parametrize("bare", [{"evaporation": "surface"}, {"bare_fraction": 1}], ids=str)
def test_vanderborghts_totals_in_a_column(name, depth, bare):
    soil, keys, weather, expected = benchmark(name)
    assert (
        total(column(weather, "evaporation", soil=soil, thickness=depth, **keys, **bare))
        == expected
    )


@pytest.mark.parametrize("name", BENCHMARKS)
@pytest.mark.parametrize("where", ["model", "zone", "vegetation", "path", "argument"])
def test_vanderborghts_totals_on_a_plane(name, where):
    soil, keys, weather, expected = benchmark(name)
    level = {"gradient": 0, "lines": 2, "bank": "no_flow", "zone": "field"}
    plane = hillslope.plane(layers=[soil | {"thickness": 1}], **level)
    tables = {
        "model": {"bare_fraction": 1},
        "zone": {"zones": {"field": {"bare_fraction": 1}}},
        "vegetation": {
            "zones": {"field": {"vegetation": "fallow"}},
            "vegetation": {"fallow": {"bare_fraction": 1}},
        },
        "path": {"parameters": {"zones.field.bare_fraction": 1}},
        "argument": {},
    }
    table = hillslope.model(plane, **keys, **{"zones": {"field": {}}} | tables[where])
    given = {"bare_fraction": 1} if where == "argument" else None
    assert total(hillslope.run(table, weather, "evaporation", given)) == expected


def test_a_column_given_its_bare_fraction_as_an_argument():
    soil, keys, weather, expected = benchmark("sand")
    assert total(column(weather, "evaporation", {"bare_fraction": 1}, soil, **keys)) == expected


@pytest.mark.parametrize("law", ["surface", "boughton"])
def test_real_weather_against_a_converged_mesh(law):
    textures, soil = {"layers.0.texture": TEXTURES}, {"texture": "loam"}
    usual, fine = (
        total(column(SPRING, "evaporation", textures, soil, evaporation=law, **mesh))
        for mesh in ({}, {"node_depths": converged_nodes(1)})
    )
    np.testing.assert_allclose(usual, fine, rtol=0.02)


def test_a_surface_that_is_held_dry():
    held = {"top": {"head": -100}, "start": {"head": -1}}
    usual, fine = (
        column(steps(np.zeros(6)), "infiltration", **held, **mesh)["infiltration"].sum()
        for mesh in ({}, {"node_depths": converged_nodes(1)})
    )
    assert float(usual) == pytest.approx(float(fine), rel=0.03)


@pytest.mark.parametrize("curve", [name for name in SOILS if name != "arctangent"])
def test_columns_finish_from_wet_and_dry_starts(curve):
    varied = {"layers.0.saturated_conductivity": np.geomspace(1, 1e4, 32)}
    varied["start.head"] = np.tile([0, -150], 16)
    soil, weather = SOILS[curve] | {"curve": curve}, WEATHER.sel(time=slice("2014-06", "2014-07"))
    run = column(weather, [], varied, soil, evaporation="surface")
    assert abs(run["balance_error"]).max() < 1e-8


@pytest.mark.slow
def test_planes_finish_a_cloudburst():
    soil = {"thickness": 1, "texture": "loam"}
    plane = hillslope.plane(length=100, gradient=0.2, top_width=3, lines=5, layers=[soil])
    varied = {
        "planes.0.layers.0.texture": list(TEXTURES) * 12,
        hillslope.CONDUCTIVITY: np.repeat(np.geomspace(10, 5000, 12), 12),
        "start.head": np.tile(np.repeat([-0.01, -10], 12), 6),
    }
    table = {"name": "hillslope", "planes": [plane], "bare_fraction": 1}
    assert (ensemble.simulate(table, CLOUDBURST, varied, keep=[])["status"] == 1).all()


@pytest.mark.parametrize(
    ("keys", "top"),
    [
        ({}, 0.005),
        ({"bare_fraction": 0}, 0.005),
        ({"evaporation": "none"}, 0.005),
        ({"top": {"flux": 10}}, 0.005),
        ({"top": {"flux": {"uniform": [-1, 10]}}}, 1e-4),
        ({"bare_fraction": {"uniform": [0, 1]}}, 1e-4),
        ({"evaporation": "surface", "nodes": 16}, 0.1),
    ],
    ids=str,
)
def test_only_a_default_mesh_that_dries_pays_for_a_fine_top(keys, top):
    model = build_model({"name": "column", **keys})
    assert model.axes["depth"].values[1] == pytest.approx(top, rel=0.15)
    assert bool(model.methods()) == (top == 1e-4)


def test_only_the_bare_plane_pays():
    planes = (
        hillslope.plane(name="grass"),
        hillslope.plane(name="fallow", zone="bare"),
        hillslope.plane(name="stated", zone="bare", nodes=6),
    )
    model = build_model(hillslope.model(*planes, zones={"bare": {"bare_fraction": 0.5}}))
    assert [len(plane.mesh.rows.nodes) for plane in model.core.planes] == [10, 23, 6]
