"""The hillslope against closed forms, the column, and the runs of Beven et al. (1987)."""

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from support.models.daily import worst
from support.models.hillslope import CONDUCTIVITY, SAND, WIDTHS, model, plane, run
from support.models.soil import LOAM, SOILS, column, steps
from support.paths import REFERENCE

from gilgai.ensemble.models.soil.curves import campbell_join

HOURLY = {"step": "1 h", "output_step": "1 h"}
DRY = steps(np.zeros(24))


def test_campbell_joins_as_printed():
    table = pd.read_csv(REFERENCE / "ihdm4_table2_soils.csv")
    join, gamma = campbell_join(table["alpha"].values, table["beta"].values)
    assert worst(join, table["p1"]) < 0.008
    assert worst(gamma, table["gamma"]) < 0.0006


@pytest.mark.parametrize(
    "bank",
    [
        {"bank": "no_flow"},
        {"water_depth": 0.5},
        {"water_depth": 0.2, "under_channel": {"depth": 0.7, "length": 2}},
    ],
)
def test_a_level_water_table_stays_put(bank):
    sections = [
        {"distance": 0, "width": 30, "elevation": 14, "depths": [0.2, 0.5]},
        {"distance": 25, "width": 12, "elevation": 10.5, "depths": [0.5, 1.6]},
        {"distance": 40, "width": 3, "elevation": 10, "depths": [0.3, 1.0]},
    ]
    layers = [LOAM | {"anisotropy": 5}, {"curve": "campbell", "texture": "sand"}]
    slope = plane(sections=sections, layers=layers, **bank)
    result = run(model(slope, start={"water_table_height": 0.5}), DRY, ["head", "runoff"])
    assert worst(result["head"] + result["node_elevation"], 9.5) < 1e-11
    assert worst(result["runoff"], 0) < 1e-12


@pytest.mark.parametrize("curve", SOILS)
def test_a_flat_closed_plane_is_a_column(curve):
    layers = [{"thickness": 0.3, **SOILS[curve], "curve": curve}, {"thickness": 0.7, **LOAM}]
    weather = steps(np.tile([3.0, 5, 0, 0, 0, 0], 8), pet=0.6)
    keys = {"start": {"head": -2}, "interception_capacity": 1, "bare_fraction": 0.3}
    keys["tolerance"] = 0.005
    keep = ["head", "evaporation"]
    alone = column(weather, keep, layers=layers, nodes=21, base="no_flow", **keys)
    flat = plane("convergent", gradient=0, bank="no_flow", layers=layers, nodes=21, lines=3)
    result = run(model(flat, **HOURLY, **keys), weather, keep)
    assert worst(result["head"].values.reshape(3, 21, -1), alone["head"]) < 1e-7
    assert worst(result["evaporation"], alone["evaporation"]) < 1e-7


def tracy_error(nodes):
    width, height, alpha, dry = 2.0, 1.5, 1.0, -0.7
    least, beta = np.exp(alpha * dry), np.hypot(alpha / 2, np.pi / width)

    def exact(x, z):
        rise = np.exp(alpha * (height - z) / 2) * np.sinh(beta * z) / np.sinh(beta * height)
        return np.log(least + (1 - least) * np.sin(np.pi * x / width) * rise) / alpha

    soil = SOILS["gardner"] | {"curve": "gardner", "alpha": alpha, "thickness": height}
    top = exact(np.linspace(0, width, nodes), height)
    fixed = {"surface": list(top), "base": dry, "divide": dry, "bank": dry}
    block = plane(
        length=width, gradient=0, layers=[soil], lines=nodes, nodes=nodes, fixed_heads=fixed
    )
    table = model(block, start={"head": dry}, step="1 day", output_step="1 day", tolerance=0.5)
    result = run(table, steps(np.zeros(20), seconds=86400), ["head"])
    error = result["head"][:, -1] - exact(
        result["node_distance"], result["node_elevation"] + height
    )
    return float(np.sqrt((error**2).mean()))


def test_tracys_steady_state_is_met_to_second_order():
    errors = np.array([tracy_error(nodes) for nodes in (11, 21, 41)])
    assert errors[-1] < 1e-3
    assert (np.log2(errors[:-1] / errors[1:]) > 1.8).all()


@pytest.mark.parametrize(("gradient", "anisotropy"), [(0.1, 1), (0.6, 1), (0.6, 4)])
def test_a_saturated_slope_carries_its_full_flow(gradient, anisotropy):
    """Both ends are held as they are far from any end, where flow is parallel to the base."""
    stretch = 1 + anisotropy * gradient**2
    heads = list(0.01 + np.linspace(0, 1, 6) / stretch)
    fixed = {"divide": heads, "bank": heads, "surface": 0.01}
    layers = [SAND | {"anisotropy": anisotropy}]
    slope = plane(length=50, gradient=gradient, nodes=6, layers=layers, fixed_heads=fixed)
    result = run(model(slope, **HOURLY), DRY, ["throughflow", "head"])
    assert worst(result["head"][:, -1].values.reshape(-1, 6), heads) < 1e-9
    # The top node's tenth of the flow leaves by the surface's fixed head.
    expected = 0.9 * anisotropy * 0.72 * gradient / stretch
    np.testing.assert_allclose(result["throughflow"][-1] * 50e-3, expected, rtol=1e-7)


def kinematic_plane(times, rain, until, length, a, b):
    def falling(time):
        def reached(q):
            return q / rain + a * b * (q / a) ** (1 - 1 / b) * (time - until) - length

        return brentq(reached, 0, rain * length)

    rising = np.minimum(a * (rain * times) ** b, rain * length)
    return np.array([q if t <= until else falling(t) for t, q in zip(times, rising, strict=True)])


@pytest.mark.parametrize("exponent", [5 / 3, 2])
@pytest.mark.parametrize("soil", ["impermeable", "full"])
def test_an_impermeable_plane(soil, exponent):
    rating = {"rating": "power", "rating_coefficient": 30, "rating_exponent": exponent}
    keys = {"soil": soil} if soil == "impermeable" else {"bank": "no_flow"}
    if soil == "full":
        keys["layers"] = [SAND | {"saturated_conductivity": "1e-6 mm/day"}]
    slope = plane(length=200, gradient=0.04, **keys, **(rating if exponent == 2 else {}))
    rain, a = 50 / 3.6e6, 0.2 * (30 if exponent == 2 else 10)
    table = model(slope, step="1 min", output_step="1 min", start={"head": 0})
    result = run(table, steps([50, 50, 0, 0]), ["plane_discharge"])
    times = 60 * np.arange(240) + 30.0
    exact = kinematic_plane(times, rain, 7200, 200, a, exponent)
    corner = (rain * 200 / a) ** (1 / exponent) / rain
    away = abs(times - corner) > 0.15 * corner
    assert worst(result["plane_discharge"][0][away], exact[away]) < 0.02 * rain * 200


def test_a_linear_channel_delays_by_its_length_over_its_speed():
    reach = {"rating": "linear", "celerity": 0.5, "dead_area": 0.3, "length": 1800, "width": 1e-9}
    slope = plane(soil="impermeable", length=100, drains_to="brook", enters="head")
    table = model(slope, channels=[{"name": "brook", **reach}], step="1 min", output_step="1 min")
    table["overland_routing"] = "instant"
    result = run(table, steps([5, 20, 3, 0, 0, 0]), ["plane_discharge", "channel_discharge"])
    flows = result["plane_discharge"][0], result["channel_discharge"][0]
    before, after = (np.average(60 * np.arange(360), weights=flow) for flow in flows)
    assert after - before == pytest.approx(3600, rel=1e-3)


@pytest.mark.parametrize("step", ["1 min", "1 h"])
def test_the_tilted_v(step):
    side = {"length": 800, "top_width": 1000, "base_width": 1000, "gradient": 0.05}
    side |= {"soil": "impermeable", "manning_n": 0.015, "drains_to": "stream"}
    stream = {"name": "stream", "length": 1000, "width": 20, "gradient": 0.02, "manning_n": 0.15}
    planes = plane(name="left", **side), plane(name="right", **side)
    table = model(*planes, channels=[stream], step=step, output_step="1 h")
    result = run(table, steps(np.full(6, 10.8)), ["channel_discharge", "storage"])
    assert float(result["channel_discharge"][0, -1]) == pytest.approx(4.86, rel=1e-4)
    # At equilibrium the mean depth is 5/8 of that at the foot.
    plane_depth = (3e-6 * 800 * 0.015 / 0.05**0.5) ** 0.6
    stream_depth = (4.86 / 20 * 0.15 / 0.02**0.5) ** 0.6
    stored = 625 * (plane_depth * 1.6e6 + stream_depth * 2e4) / 1.62e6
    assert float(result["storage"][-1]) == pytest.approx(stored, rel=0.02)


@pytest.mark.parametrize("run_on", [True, False])
def test_the_wye_runs_go_the_reports_way(run_on):
    runs, peak, share = pd.read_csv(REFERENCE / "ihdm4_table3_runs.csv"), {}, {}
    for _, row in runs.iterrows():
        values = {CONDUCTIVITY: 24e3 * row["saturated_conductivity_m_h"]}
        table = model(
            plane(row["plan_shape"]), start={"head": row["initial_head_m"]}, run_on=run_on
        )
        result = run(table, parameters=values)
        peak[row["run"]] = float(result["runoff"].max()) * 4 * 0.64 / WIDTHS[row["plan_shape"]][1]
        share[row["run"]] = float(result["throughflow"].sum() / result["runoff"].sum())
    assert peak[2] > peak[1] > peak[3]
    assert share[2] < share[1] < share[3]
    assert share[4] < share[1] < share[5]
    assert peak[6] == max(peak.values())
    assert peak[7] < peak[1]


@pytest.mark.parametrize(
    ("refinement", "nodes", "allowed"),
    [(1, 140, [0.055, 0.007, 0.022]), (2, 513, [0.008, 0.004, 0.01])],
)
def test_the_first_wye_run_against_opengeosys(refinement, nodes, allowed):
    """Its peak, outflow and throughflow are from 513 nodes. The default mesh blunts the peak."""
    table = model(overland_routing="instant", refinement=refinement)
    result = run(table, keep=["runoff", "throughflow", "head"])
    assert result.sizes["node"] == nodes
    figures = result["runoff"].max() * 4, result["runoff"].sum(), result["throughflow"].sum()
    errors = 0.64 * np.array(figures) / [3.60, 20.7, 4.17] - 1
    assert (abs(errors) < allowed).all(), errors


def test_default_steps_are_near_the_converged_hydrograph():
    values = {CONDUCTIVITY: [17280, 17280, 172800], "start.head": [-0.15, -0.2, -0.15]}
    usual = run(model(), parameters=values)
    exact = run(model(step="1 min", tolerance=0.002), parameters=values)
    assert (
        abs(usual["runoff"] - exact["runoff"]).sum("time") < 0.02 * exact["runoff"].sum("time")
    ).all()
    np.testing.assert_allclose(*(r["throughflow"].sum("time") for r in (usual, exact)), rtol=0.02)
