"""Zones that end within a plane, and run-on that sinks in at its bank."""

import numpy as np
import pytest
from support.models.hillslope import CONDUCTIVITY, SAND, model, plane, run
from support.models.soil import steps

from gilgai import ensemble
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.models.hillslope.plane import Geometry

RAIN = steps([10] * 10 + [0] * 2)
WET_AND_DRY = {"wet": {}, "dry": {"rain_multiplier": 0}}
MESHES = [{}, {"lines": 3}, {"lines": 6}, {"line_distances": [0, 100, 101, 500]}]


def sections(distances, widths, zones):
    listed = [
        {"distance": distance, "width": width, "elevation": -0.1 * distance}
        for distance, width in zip(distances, widths, strict=True)
    ]
    return [*(s | {"zone": zone} for s, zone in zip(listed, zones, strict=False)), listed[-1]]


def slope(widths=(1, 1, 1), zones=("wet", "dry"), **keys):
    return plane(sections=sections([0, 100, 500], widths, zones), **keys)


def entered(table, weather=RAIN):
    """The water that a run holds or has lost, beyond what it has in no rain."""
    wet, dry = (
        run(table, forcing, ["runoff", "evaporation", "storage"])
        for forcing in (weather, weather | {"rain": 0 * weather["rain"]})
    )
    gain = wet - dry
    return float(gain["storage"][-1] + gain["runoff"].sum() + gain["evaporation"].sum())


@pytest.mark.parametrize("mesh", MESHES, ids=str)
@pytest.mark.parametrize(("widths", "share"), [((1, 1, 1), 0.2), ((9, 3, 1), 600 / 1400)])
def test_a_zone_takes_the_rain_of_its_own_area(mesh, widths, share):
    table = model(slope(widths, **mesh), weather={}, zones=WET_AND_DRY)
    assert entered(table) == pytest.approx(100 * share, rel=1e-9)
    fallen = run(table, RAIN, "precipitation")["precipitation"].sum()
    assert float(fallen) == pytest.approx(100 * share, rel=1e-9)


@pytest.mark.parametrize("seed", range(4))
def test_any_zones_on_any_outline(seed):
    rng = np.random.default_rng(seed)
    distances, widths = np.cumsum(rng.uniform(5, 200, 6)), rng.uniform(1, 50, 6)
    factors, names = dict(zip("abc", rng.uniform(0, 2, 3), strict=True)), rng.choice([*"abc"], 5)
    zones = {
        name: {"rain_multiplier": factor, "interception_capacity": 3 * rng.random()}
        for name, factor in factors.items()
    }
    outline = plane(sections=sections(distances, widths, names.tolist()), lines=8)
    areas = np.diff(distances) * (widths[1:] + widths[:-1])
    expected = 100 * np.average([factors[name] for name in names], weights=areas)
    table = model(outline, weather={}, zones=zones)
    assert entered(table, RAIN | {"pet": np.full(12, 0.1)}) == pytest.approx(expected, rel=1e-9)


@pytest.mark.parametrize("mesh", MESHES, ids=str)
def test_each_zone_keeps_its_canopy_and_its_demand(mesh):
    zones = {"wet": {"interception_capacity": 3}, "dry": {"evaporation_multiplier": 0}}
    wilted = {"wilting_head": -0.002, "stress_head": -0.001, "weather": {}, "zones": zones}
    weather = steps([2] + [0] * 5, [0] + [1] * 5)
    result = run(model(slope(**mesh), start={"head": -5}, **wilted), weather, "evaporation")
    assert float(result["evaporation"].sum()) == pytest.approx(0.2 * 2, rel=1e-6)


@pytest.mark.parametrize("mesh", MESHES, ids=str)
def test_bare_soil_evaporates_over_its_own_area(mesh):
    zones = {"wet": {"bare_fraction": 1}, "dry": {}}
    table = model(slope(nodes=4, **mesh), zones=zones, wilting_head=-0.002, stress_head=-0.001)
    result = run(table, steps([0], 0.01), "evaporation")
    assert float(result["evaporation"].sum()) == pytest.approx(0.2 * 0.01, rel=1e-6)


def test_two_halves_equal_a_whole_with_water_on_a_split_canopy():
    table = model(slope(), zones={"wet": {"interception_capacity": 30}, "dry": {}})
    whole = run(table, steps([10] * 4), "storage")
    first = ensemble.simulate(table, steps([10] * 2), keep="end_state")
    second = run(table, steps([10] * 2), "storage", start_from=first)
    np.testing.assert_array_equal(second["storage"], whole["storage"][8:])


def test_the_balance_shows_rain_that_a_mesh_misses(monkeypatch):
    areas = Geometry.areas
    monkeypatch.setattr(Geometry, "areas", lambda self, lines: 0.9 * areas(self, lines))
    result = ensemble.simulate(model(), RAIN, keep=[])
    assert float(result["balance_error"][0]) == pytest.approx(10)


def test_a_zone_in_the_last_section_is_refused():
    outline = slope(zones=("wet", "wet"))
    outline["sections"][-1]["zone"] = "dry"
    with pytest.raises(SettingsError, match=r"sections\.2\.zone.*where it begins"):
        run(model(outline, weather={}, zones=WET_AND_DRY))


FLOWS = ["runoff", "throughflow", "overland_flow", "bank_run_on"]


def shares(table, **options):
    totals = run(table, keep=FLOWS, **options).sum("time")
    return totals / totals["runoff"]


@pytest.mark.parametrize(
    "mesh",
    [
        model(),
        model(refinement=2),
        model(plane(lines=65)),
        model(plane(line_distances=[0, 100, 200, 300, 400, 500, 600, 630, 640])),
    ],
    ids=["default", "refined", "even", "coarse"],
)
def test_the_first_wye_runs_split_holds_on_any_mesh(mesh):
    """OpenGeoSys gives 20% on 513 nodes, and the report 22%."""
    split = shares(mesh)
    assert float(split["throughflow"]) == pytest.approx(0.21, abs=0.015)
    assert split["bank_run_on"] > 0.2


@pytest.mark.parametrize("gradient", [0.03, 0.3])
def test_run_on_at_the_bank_adds_no_throughflow(gradient):
    varied = {CONDUCTIVITY: [1728, 17280, 172800]}
    with_it, without = (
        shares(model(plane(gradient=gradient), run_on=run_on), parameters=varied)
        for run_on in (True, False)
    )
    np.testing.assert_allclose(with_it["throughflow"], without["throughflow"], atol=0.03)
    assert (without["bank_run_on"] == 0).all()


def test_the_parts_add_up_at_every_step():
    flows = run(model(), keep=FLOWS)
    np.testing.assert_allclose(flows["throughflow"] + flows["overland_flow"], flows["runoff"])
    assert flows["throughflow"].min() > 0
    assert ((flows["bank_run_on"] >= 0) & (flows["bank_run_on"] <= flows["overland_flow"])).all()


def test_run_on_that_sinks_in_far_from_the_bank_is_throughflow():
    """Thin soil at the top sheds its rain, which the deep soil below takes in and passes on."""
    outline = sections([0, 40, 45, 200], [1] * 4, ["wet", "dry", "dry"])
    for section, depth in zip(outline, [0.02, 0.02, 1, 1], strict=True):
        section["depths"] = [depth]
    soil = {key: value for key, value in SAND.items() if key != "thickness"}
    table = model(plane(sections=outline, layers=[soil]), weather={}, zones=WET_AND_DRY)
    flows = run(table | {"step": "1 h", "output_step": "1 h"}, steps([1] * 1000), FLOWS)
    assert float(flows["throughflow"][-1]) == pytest.approx(0.2, rel=0.01)
    assert flows["overland_flow"].sum() < 1e-6
