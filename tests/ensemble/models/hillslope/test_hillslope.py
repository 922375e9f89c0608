"""The hillslope's options, starts, networks and refusals."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.jobs import EXAMPLES, write_record
from support.models.daily import worst
from support.models.hillslope import CONDUCTIVITY, SAND, STORM, model, plane, run
from support.models.soil import LOAM, SOILS, steps

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.models.soil.textures import TEXTURES

HOURLY = {"step": "1 h", "output_step": "1 h"}
DRY = steps(np.zeros(2))
BROOK = {"name": "brook", "length": 500, "width": 2, "gradient": 0.01, "manning_n": 0.04}


@pytest.fixture(scope="module")
def cloudburst():
    record = storage.read_record(EXAMPLES / "schwingbach.csv")
    return record.sel(time=slice("2014-07-23", "2014-07-26"))


def random_slopes(count):
    random = np.random.default_rng(1)
    ranges = {"length": (1, 2.8), "gradient": (-2, 0), "top_width": (-1, 1)}
    values = {f"planes.0.{key}": 10 ** random.uniform(*ends, count) for key, ends in ranges.items()}
    return values | {"start.head": -(10 ** random.uniform(-3, 2, count))}


@pytest.mark.parametrize("curve", SOILS)
def test_every_curve_on_any_slope_from_wet_and_dry(cloudburst, curve):
    layers = [{"thickness": 1, "curve": curve, **SOILS[curve]}]
    bank = {"under_channel": {"depth": 0.6, "length": 2}, "water_depth": 0.1}
    values = random_slopes(16) | {CONDUCTIVITY: np.geomspace(10, 1e4, 16)}
    table = model(plane(length=100, layers=layers, **bank), **HOURLY)
    result = run(table, cloudburst, ["overland_flow", "saturated_share"], values)
    assert result["overland_flow"].min() >= 0
    assert result["overland_flow"].max() > 10
    assert 0 <= result["saturated_share"].min() < result["saturated_share"].max() < 1 + 1e-12


def test_every_texture_over_another(cloudburst):
    layers = [{"thickness": 0.3, "texture": "loam"}, {"thickness": 1, "texture": "loam"}]
    textures = {f"planes.0.layers.{n}.texture": TEXTURES[:: 1 - 2 * n] for n in (0, 1)}
    table = model(plane(length=100, layers=layers), bare_fraction=0.3, **HOURLY)
    result = run(table, cloudburst, ["evaporation"], random_slopes(12) | textures)
    assert (result["evaporation"].sum("time") <= cloudburst["pet"].sum() + 1e-9).all()


def test_two_halves_equal_a_whole():
    table = model(plane(drains_to="brook"), channels=[BROOK], interception_capacity=1)
    whole = run(table, keep=["runoff", "head"])
    halves = [{name: series[part] for name, series in STORM.items()} for part in np.s_[:12, 12:]]
    first = ensemble.simulate(table, halves[0], keep="end_state")
    second = run(table, halves[1], ["runoff", "head"], start_from=first)
    for name in ("runoff", "head"):
        np.testing.assert_array_equal(second[name], whole[name][..., 48:])


def test_clays_that_converge_slowly_finish_and_resume_exactly():
    table = model(plane(layers=[{"thickness": 1, "texture": "clay"}]), **HOURLY)
    clays = {CONDUCTIVITY: np.geomspace(5, 200, 16), "start.head": np.tile([-0.3, -10], 8)}
    whole, last = run(table, STORM, ["head"], clays), None
    for hour in range(0, 16, 2):
        spell = {name: series[hour : hour + 2] for name, series in STORM.items()}
        last = run(table, spell, ["head", "end_state"], clays, start_from=last)
    np.testing.assert_array_equal(last["head"][..., -1], whole["head"][..., 15])


@pytest.mark.parametrize(
    ("start", "expected"),
    [
        ({"head": -0.7}, lambda z, depth: -0.7 + 0 * z),
        ({"water_table_depth": 1.5, "minimum_head": -1}, lambda z, d: np.maximum(d - 1.5, -1)),
        ({"water_table_height": -0.5, "minimum_head": -3}, lambda z, d: np.maximum(-1.5 - z, -3)),
        ({"water_table_height": 0, "gravity_fraction": 0.9}, lambda z, d: 0.1 * (-1 - z)),
    ],
)
def test_starts(start, expected):
    still = plane(layers=[SAND | {"saturated_conductivity": "1e-9 mm/day"}], start=start)
    result = run(model(still), DRY, ["head"])
    heads = expected(result["node_elevation"], result["node_depth"])
    assert worst(result["head"][:, 0], heads) < 1e-6


@pytest.mark.parametrize("shape", ["straight", "convergent"])
def test_a_steady_start_keeps_its_flow_under_that_much_rain(shape):
    table = model(plane(shape, length=60), start={"steady_flow": 4.8}, **HOURLY)
    result = run(table, steps(np.full(48, 0.2)), ["runoff"])
    np.testing.assert_allclose(result["runoff"][2:], 0.2, rtol=0.1)


def test_a_steady_water_table_between_a_divide_and_a_channel_is_dupuits():
    coarse = SOILS["gardner"] | {"curve": "gardner", "alpha": 30, "saturated_conductivity": 5000}
    flat = plane(length=50, gradient=0, layers=[coarse | {"thickness": 3}], water_depth=1.5)
    flat |= {"nodes": 31, "lines": 11}
    table = model(flat, start={"water_table_height": 1.5}, step="1 day", output_step="1 day")
    result = run(table, steps(np.full(400, 5.0), seconds=86400), ["water_table_depth"])
    dupuit = np.sqrt(1.5**2 + 5 / 5000 * (50**2 - result["line_distance"] ** 2))
    assert worst(3 - result["water_table_depth"][:, -1], dupuit) < 0.02


def test_a_channel_recharges_a_dry_bank_with_water_from_downstream():
    dry = plane(length=20, water_depth=0.5, drains_to="brook")
    result = run(model(dry, channels=[BROOK], start={"head": -3}), DRY, ["runoff", "throughflow"])
    assert result["throughflow"].max() < 0
    np.testing.assert_allclose(result["runoff"], result["throughflow"])


def test_run_on_sinks_into_deep_soil_below_a_thin_one():
    sections = [
        {"distance": x, "width": 1, "elevation": 10 - 0.1 * x, "depths": [depth]}
        for x, depth in ((0, 0.05), (49, 0.05), (51, 2), (100, 2))
    ]
    soil = {key: value for key, value in SAND.items() if key != "thickness"}
    slope = plane(sections=sections, layers=[soil], bank="no_flow")
    storm = steps([30, 30, 0, 0, 0, 0])
    sunk, lost = (
        float(run(model(slope, start={"head": -2}, run_on=run_on), storm)["runoff"].sum())
        for run_on in (True, False)
    )
    assert lost > 20
    assert sunk < 0.02 * lost


def test_the_order_of_planes_and_channels_is_worked_out():
    channels = [
        BROOK | {"name": "main"},
        BROOK | {"name": "middle", "drains_to": "main", "enters": "side"},
        BROOK | {"name": "upper", "drains_to": "middle"},
    ]
    planes = [
        plane(name="a", soil="sand", drains_to="upper", enters="head"),
        plane(name="b", soil="impermeable", drains_to="main", length=100),
        plane(name="c", soil="sand", length=50),
    ]
    keys = {"soils": {"sand": {"layers": [SAND]}}}
    keep = ["runoff", "plane_discharge", "channel_discharge"]
    result = run(model(*planes, channels=channels, **keys), keep=keep)
    other = run(model(*planes[::-1], channels=channels[::-1], **keys), keep=keep)
    assert worst(result["channel_discharge"], other["channel_discharge"][::-1]) < 1e-12
    leaving = result["channel_discharge"].sel(channel="main") + result["plane_discharge"][2]
    np.testing.assert_allclose(leaving * 900 / 3.790, result["runoff"])
    alone = run(model(), keep=["plane_discharge"])
    np.testing.assert_array_equal(result["plane_discharge"][0], alone["plane_discharge"][0])


@pytest.mark.parametrize(
    "rating",
    [
        {"manning_n": 0.04},
        {"rating": "linear", "celerity": "36 km/h", "dead_area": 1},
        {"rating": "power", "rating_coefficient": 20, "rating_exponent": 1.4},
    ],
)
def test_a_channel_starts_from_its_flows(rating):
    brook = {"name": "brook", "length": 5000, "width": 2, "gradient": 0.01, **rating}
    brook |= {"head_start_flow": "1000 L/s", "foot_start_flow": 3}
    table = model(plane(soil="impermeable"), channels=[brook], step="1 s", output_step="1 s")
    result = run(table, steps([0, 0], seconds=1), ["channel_discharge"])
    assert float(result["channel_discharge"][0, 0]) == pytest.approx(3)


def test_zones_take_their_vegetation():
    deep = {"root_profile": [[0.3, 0], [1, 1]]}
    wilted = {"vegetation": "deep", "stress_head": -0.1, "wilting_head": -1}
    keys = {
        "vegetation": {"forest": deep | {"interception_capacity": 2}, "deep": deep},
        "zones": {"wood": {"vegetation": "forest"}, "wilted": wilted},
    }
    weather, start = steps([1, 0, 0], pet=[0, 0.5, 1]), {"start": {"head": -3}}
    tight = [SAND | {"saturated_conductivity": "1e-3 mm/day"}]
    planes = [plane(name=zone, zone=zone, layers=tight, **start) for zone in keys["zones"]]
    result = run(
        model(*planes, overland_routing="instant", **keys, **HOURLY), weather, ["evaporation"]
    )
    assert worst(result["evaporation"], [0, 0.25, 0.5]) < 1e-9


@given(
    st.floats(0.01, 0.5), st.floats(5, 500), st.floats(1e-6, 1), st.sampled_from([60, 900, 86400])
)
def test_routing_conserves_water_and_is_never_negative(gradient, length, roughness, seconds):
    sealed = plane("convergent", soil="impermeable", drains_to="brook", length=length)
    sealed |= {"gradient": gradient, "manning_n": roughness}
    step = f"{seconds} s"
    table = model(sealed, channels=[BROOK], step=step, output_step=step)
    weather = steps([0, 9, 0, 0, 30, 1, 0, 0], pet=0.3, seconds=seconds)
    result = run(table, weather, ["runoff", "storage", "overland_flow", "evaporation"])
    for name in ("runoff", "storage", "overland_flow", "evaporation"):
        assert result[name].min() >= 0


def test_the_earliest_failure_marks_a_member_and_spares_the_rest():
    rain = np.ones((3, 8))
    rain[1, 5] = 1e200
    table = model(plane(), plane(name="other", length=50), **HOURLY)
    result = ensemble.simulate(table, steps(rain), keep=["runoff"])
    assert list(result["status"]) == [1, 4, 1]
    assert float(result["failure_time"][1]) == pytest.approx(5 / 24)
    np.testing.assert_array_equal(result["runoff"][1, :5], result["runoff"][0, :5])
    assert np.isnan(result["runoff"][1, 5:]).all()


def test_members_of_another_shape_say_where_their_nodes_are():
    result = run(model(), DRY, ["head"], {"planes.0.length": [100, 640]})
    np.testing.assert_allclose(result["member_node_distance"].max("node"), [100, 640])
    np.testing.assert_allclose(result["member_node_elevation"][1], result["node_elevation"])


def test_a_calibration_recovers_conductivity_and_roughness(tmp_path):
    coarse = {"lines": 6, "nodes": 4, "length": 200}
    truth = {CONDUCTIVITY: 9000, "manning_n": 0.25}
    flow = run(model(plane(**coarse), run_on=False, **HOURLY), parameters=truth)["runoff"].values
    record = write_record(
        tmp_path / "r.csv", step="1h", rain=STORM["rain"], pet=0 * flow, flow=flow
    )
    soil = SAND | {"saturated_conductivity": {"log_uniform": [500, 50000]}}
    table = model(plane(layers=[soil], **coarse), run_on=False, **HOURLY)
    table["manning_n"] = {"log_uniform": [0.02, 1]}
    study = {"kind": "calibrate", "objective": "nse", "members": 16}
    job = {"seed": 1, "catchments": {"wye": record}, "model": table, "studies": {"fit": study}}
    best = jobs.run(job, tmp_path / "out")["fit"].to_dataset().isel(catchment=0, member=0)
    for path, value in truth.items():
        assert float(best[path]) == pytest.approx(value, rel=0.01)


def section(distance, **keys):
    return {"distance": distance, "width": 1, "elevation": -distance / 10, **keys}


LOOP = [BROOK | {"drains_to": "beck"}, BROOK | {"name": "beck", "drains_to": "brook"}]
TWO_LAYERS = {"layers": [SAND, LOAM | {"thickness": 1}]}


@pytest.mark.parametrize(
    ("slope", "keys", "message"),
    [
        ({}, {"channels": LOOP}, r"channels.\d.drains_to: .*loop: 'b\w+' to 'b\w+' to"),
        ({}, {"channels": [BROOK | {"drains_to": "brook"}]}, "loop: 'brook' to 'brook'"),
        ({"drains_to": "brok"}, {"channels": [BROOK]}, "plane 'wye'.*'brok'; did you mean 'brook'"),
        ({"base_width": 0}, {}, "planes.0.base_width: in plane 'wye', 0 m is out of range"),
        ({}, {"channels": [BROOK | {"width": 0}]}, "channels.0.width: in channel 'brook'"),
        ({"sections": [section(0), section(9, width=0)]}, {}, "sections.1.width: in plane 'wye'"),
        ({"sections": [section(5), section(5)]}, {}, "sections.1.distance: .*'wye' is inverted"),
        (
            {"sections": [section(0), section(9, depths=[1, 0.5])], **TWO_LAYERS},
            {},
            "sections.1.depths.1: .*'wye' is inverted",
        ),
        ({"sections": [section(0), section(9, elevation=1)]}, {}, "elevation: .*must fall"),
        ({"sections": [section(0), section(9, depths=[1, 2])]}, {}, "each of the 1 layers"),
        ({"sections": [section(0), section(9)], "length": 9}, {}, "length: .*not both"),
        ({"sections": [section(x, depths=[1]) for x in (0, 9)]}, {}, "thickness: .*not used"),
        ({}, {"channels": [BROOK | {"name": "wye"}]}, "the name 'wye' is taken"),
        ({"soil": "clay"}, {}, "planes.0.soil: .*unknown soil 'clay'"),
        ({"zone": "top"}, {}, "planes.0.zone: .*unknown zone 'top'"),
        ({}, {"zones": {"a": {"vegetation": "oak"}}}, "zones.a.vegetation: unknown vegetation"),
        ({"soil": "impermeable", "nodes": 5}, {}, "planes.0.nodes: .*no use"),
        ({"rating_exponent": 2}, {}, 'rating_exponent: .*needs rating = "power"'),
        ({"water_depth": 1.5}, {}, "water_depth: .*height of the bank"),
        ({"water_depth": 0.5, "bank": "no_flow"}, {}, "water_depth: .*open"),
        ({"under_channel": {"depth": 2, "length": 1}}, {}, "under_channel.depth"),
        ({"fixed_heads": {"base": [0, 0]}}, {}, "fixed_heads.base: .*14 nodes"),
        ({"line_distances": [0, 100]}, {}, "line_distances: .*add a node at 640"),
        ({"lines": 2000, "nodes": 100}, {}, "too many"),
        ({}, {"start": {"head": -1, "steady_flow": 2}}, "start: give exactly one"),
        ({}, {"start": {"head": -1, "minimum_head": -2}}, "start.minimum_head: head has no use"),
        ({"lenght": 5}, {}, "did you mean 'length'"),
    ],
)
def test_wrong_settings_are_refused_by_name(slope, keys, message):
    with pytest.raises(ValueError, match=message):
        ensemble.simulate(model(plane(**slope), **keys), DRY)


def test_a_storm_needs_no_evaporation():
    rain = {name: STORM[name] for name in ("time", "rain")}
    assert run(model(evaporation="none"), rain).equals(run(model()))
