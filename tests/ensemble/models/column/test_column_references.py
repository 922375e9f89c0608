"""The column against published solutions, closed forms and the thesis."""

import tomllib

import numpy as np
import pandas as pd
import pytest
from scipy.integrate import solve_ivp
from support.jobs import EXAMPLES
from support.models.soil import LOAM, SOILS, column, steps
from support.paths import REFERENCE

from gilgai import ensemble

CELIA = {
    "haverkamp": {
        "soil": {
            "curve": "haverkamp",
            "residual_water_content": 0.075,
            "saturated_water_content": 0.287,
            "saturated_conductivity": "9.44e-5 m/s",
            "retention_scale": 1.611e6 ** (1 / 3.96) / 100,
            "retention_exponent": 3.96,
            "conductivity_scale": 1.175e6 ** (1 / 4.74) / 100,
            "conductivity_exponent": 4.74,
        },
        **{"thickness": 0.4, "nodes": 161, "top": {"head": -0.207}},
        **{"start": {"head": -0.615}, "base": "head"},
    },
    "new_mexico": {
        "soil": dict(zip(LOAM, [0.102, 0.368, 3.35, 2, "9.22e-5 m/s"], strict=True)),
        **{"thickness": 1, "nodes": 401, "top": {"head": -0.75}},
        **{"start": {"head": -10}, "base": {"head": -10}},
    },
}


@pytest.mark.parametrize("case", CELIA)
def test_celia(case):
    table = pd.read_csv(REFERENCE / "column_celia.csv").query("case == @case")
    step, end = table["time_s"].min(), table["time_s"].max()
    keep = ["infiltration", "water_content"]
    run = column(steps(np.zeros(end // step), seconds=step), keep, **CELIA[case])
    for time, expected in table.groupby("time_s"):
        infiltration = float(run["infiltration"][: time // step].sum()) / 1e3
        assert infiltration == pytest.approx(
            expected["cumulative_infiltration_m"].iloc[0], rel=0.005
        )
        ours = run["water_content"].isel(time=time // step - 1)
        if case == "haverkamp":
            at_depths = np.interp(expected["depth_m"], ours["depth"], ours)
            np.testing.assert_allclose(at_depths, expected["theta"], atol=0.005, rtol=0)
        else:
            half = (expected["theta"].max() + expected["theta"].min()) / 2
            front = np.interp(-half, -expected["theta"], expected["depth_m"])
            assert np.interp(-half, -ours, ours["depth"]) == pytest.approx(front, abs=0.005)


def srivastava_yeh_error(case, nodes, **keys):
    table = pd.read_csv(REFERENCE / "column_srivastava_yeh.csv").query("case == @case")
    alpha = int(case.split("alpha")[1])
    before, after = (0.1, 0.9) if case.startswith("wetting") else (0.9, 0.1)
    contents = {10: (0.06, 0.40), 1: (0.20, 0.45)}[alpha]
    soil = dict(zip(LOAM, contents, strict=False)) | {"curve": "gardner", "alpha": alpha}
    height = np.linspace(1, 0, nodes)
    run = column(
        steps(np.zeros(table["time_s"].max() // 3600)),
        ["head"],
        soil=soil | {"saturated_conductivity": "0.01 m/h"},
        start={"head": np.log(before + (1 - before) * np.exp(-alpha * height)) / alpha},
        **{"nodes": nodes, "top": {"flux": 240 * after}, "base": {"head": 0}, **keys},
    )
    return max(
        abs(
            np.interp(rows["depth_m"], run["depth"], run["head"][:, t // 3600 - 1]) - rows["head_m"]
        ).max()
        for t, rows in table.query("time_s > 0").groupby("time_s")
    )


@pytest.mark.parametrize("case", ["wetting_alpha1", "wetting_alpha10", "draining_alpha10"])
def test_srivastava_and_yeh(case):
    assert srivastava_yeh_error(case, 101, tolerance=1e-3) < 1e-3


def test_second_order_in_space():
    coarse, fine = (srivastava_yeh_error("wetting_alpha10", n, tolerance=1e-7) for n in (51, 101))
    assert np.log2(coarse / fine) == pytest.approx(2, abs=0.15)


def test_ten_years_against_openre(outside):
    table = pd.read_csv(outside("reference/column_hydrus_10yr.csv"), comment="#").dropna()
    soil = dict(zip(LOAM, [0.131, 0.396, 0.423, 2.06, 49.6], strict=True))
    forcing = steps(table["rain_mm"], seconds=86400)
    run = column(forcing, ["storage"], soil=soil, thickness=1.5, nodes=61, start={"head": -3.59})
    np.testing.assert_allclose(run["storage"], 1e3 * table["openre_storage_m"], atol=1, rtol=0)


def closed_form(curve, head):
    """Water content and relative conductivity of `SOILS`, as the sources write them."""
    s = np.maximum(-head, 0)
    if curve == "arctangent":
        g = [1 + 0.636 * np.arctan((a - np.array([s, 0 * s])) / b) for a, b in ARCS]
        return 0.5827 * g[0][0] / g[0][1], g[1][0] / g[1][1]
    if curve == "campbell":
        p = s / 0.478  # the wet end is tested on its own
        return 0.43 * p**-0.185, np.maximum(p, 1) ** (-2 - 3 * 0.185)
    m = 1 - 1 / 1.56
    with np.errstate(divide="ignore"):
        saturation = {
            "van_genuchten": (1 + (3.6 * s) ** 1.56) ** -m,
            "brooks_corey": np.minimum(1, (0.2 / s) ** 0.4),
            "gardner": np.exp(-2 * s),
            "haverkamp": 1 / (1 + (s / 0.37) ** 3.96),
        }[curve]
    relative = {
        "van_genuchten": saturation**0.5 * (1 - (1 - saturation ** (1 / m)) ** m) ** 2,
        "brooks_corey": saturation ** (3 + 2 / 0.4),
        "gardner": saturation,
        "haverkamp": 1 / (1 + (s / 0.19) ** 4.74),
    }[curve]
    return 0.078 + (0.43 - 0.078) * saturation, relative


ARCS = [(0.35052, 0.70104), (0.50038, 0.200152)]


def under_gravity(soil, heads):
    """Water content and conductivity, from columns held at one head throughout."""
    parameters = dict.fromkeys(["top.head", "start.head"], heads)
    keep = ["water_content", "drainage"]
    run = column(steps([0], seconds=86400), keep, parameters, soil=soil, top={"head": 0}, nodes=3)
    return run["water_content"].values[:, 1, 0], run["drainage"].values[:, 0]


@pytest.mark.parametrize("curve", SOILS)
def test_curves(curve):
    heads = -np.geomspace(0.8 if curve == "campbell" else 1e-3, 8, 30)
    content, conductivity = under_gravity(SOILS[curve] | {"curve": curve}, heads)
    expected = closed_form(curve, heads)
    saturated = 5.2711 * 25.4 * 24 if curve == "arctangent" else 249.6
    np.testing.assert_allclose(content, expected[0], rtol=1e-10)
    np.testing.assert_allclose(conductivity, saturated * expected[1], rtol=1e-8)


def test_fine_textures_have_an_air_entry_and_numbers_never_do():
    heads = -np.array([0.01, 0.02, 0.5, 50])
    clay = dict(zip(LOAM, [0.068, 0.38, 0.8, 1.09, 48], strict=True))
    m = 1 - 1 / 1.09
    plain = (1 + (0.8 * -heads) ** 1.09) ** -m
    pores = 1 - (1 - plain ** (1 / m)) ** m
    np.testing.assert_allclose(under_gravity(clay, heads)[1], 48 * plain**0.5 * pores**2)
    content, conductivity = under_gravity({"texture": "clay"}, heads)
    saturation = np.minimum(plain / plain[1], 1)  # Ippisch et al. (2006)
    np.testing.assert_allclose(content, 0.068 + 0.312 * saturation)
    np.testing.assert_allclose(
        conductivity, 48 * saturation**0.5 * np.minimum(pores / pores[1], 1) ** 2
    )


def test_steady_flow_through_two_layers():
    """In Gardner soil, exp(alpha head) relaxes exponentially upward to the flux over Ks."""
    upper = SOILS["gardner"] | {
        "curve": "gardner",
        "thickness": 0.37,
        "saturated_conductivity": 500,
    }
    lower = upper | {"thickness": 0.63, "alpha": 5, "saturated_conductivity": 80}
    keys = {"layers": [upper, lower], "top": {"flux": 20}, "base": {"head": 0}, "nodes": 101}
    run = column(steps(np.zeros(60), seconds=86400), ["head"], **keys)
    height = 1 - run["depth"].values
    below = np.log(0.25 + 0.75 * np.exp(-5 * np.minimum(height, 0.63))) / 5
    above = np.log(0.04 + (np.exp(2 * below) - 0.04) * np.exp(-2 * (height - 0.63))) / 2
    np.testing.assert_allclose(run["head"][:, -1], np.where(height > 0.63, above, below), atol=1e-4)


def test_ponded_water_runs_off_by_crawford_and_linsley():
    routing = {"manning_n": 0.3, "flow_length": 120, "surface_slope": 0.05}
    rain = np.r_[np.full(12, 5.0), np.zeros(24)]
    keys = {"base": "no_flow", "start": {"water_table_depth": 0}, "tolerance": 1e-5, **routing}
    run = column(steps(rain, seconds=600), ["ponding"], **keys)
    rate = np.sqrt(0.05) / (0.3 * 120)

    def rise(time, depth):
        supply = 5e-3 / 600 * (time < 7200)
        ratio = min(depth[0] / (0.625 * (supply / rate) ** 0.6), 1) if supply else 1
        return supply - rate * (depth * (1 + 0.6 * ratio**3)) ** (5 / 3)

    times = 600 * np.arange(1, 37)
    exact = solve_ivp(rise, (0, times[-1]), [0], t_eval=times, rtol=1e-9, atol=1e-12, max_step=60)
    np.testing.assert_allclose(run["ponding"], 1e3 * exact.y[0], rtol=0.005)


AMENDED = tomllib.loads((EXAMPLES / "amended-model.toml").read_text())["model"]
CONDUCTIVITY = 5.2711 * 25.4  # mm/h


def amended(rain, keep, varied=None, seconds=900, **keys):
    run = ensemble.simulate(AMENDED | keys, steps(rain, seconds=seconds), varied, keep=keep)
    assert (run["status"] == 1).all()
    return run


def test_makara_starts_as_printed():
    run = amended([0], ["water_content", "storage"], start={"water_table_depth": 0.508}).squeeze()
    printed = run["water_content"][[25, 17, 9, 1]]  # 0, 6.4, 12.8 and 19.2 inches up
    np.testing.assert_allclose(printed, [0.583, 0.525, 0.460, 0.395], atol=5e-4)
    assert (0.5827 * 508 - float(run["storage"])) / 25.4 == pytest.approx(1.902, abs=5e-4)
    same = amended([0], ["head"], start={"deficit": "1.902 in"}).squeeze()
    assert float(same["head"][-1]) == pytest.approx(0, abs=1e-3)


@pytest.mark.parametrize(("layers", "exponent"), [(1, 1), (2, 1), (1, 2)])
def test_steady_rain_settles_the_water_table(layers, exponent):
    shares = np.array([0.2, 0.5, 0.8])
    rain = np.outer(shares * 0.1 * CONDUCTIVITY, np.ones(96))
    split = [AMENDED["layers"][0] | {"thickness": 0.508 / layers}] * layers
    run = amended(rain, ["water_table_depth"], {"outflow_exponent": exponent}, 3600, layers=split)
    height = 1 - run["water_table_depth"][:, -1] / 0.508
    np.testing.assert_allclose(height, shares ** (1 / exponent), atol=1e-3)


def test_saturation_from_beneath_and_from_above():
    rain = np.outer([0.5, 3], np.full(180, CONDUCTIVITY / 60))
    run = amended(rain, ["infiltration", "head", "water_table_depth"], seconds=60)
    rate = run["infiltration"].values / (CONDUCTIVITY / 60)
    ponded = (run["head"][:, 0].values > 0).argmax(axis=1)
    assert run["water_table_depth"][0, ponded[0]] == 0
    np.testing.assert_allclose(rate[0, 5 : ponded[0]], 0.5)
    np.testing.assert_allclose(rate[:, -60:], 0.1)
    newton = 5e-5 / (CONDUCTIVITY / 60)  # what a node's water may be out by, as a rate
    assert rate[0, ponded[0] + 1] == pytest.approx(0.1, abs=newton)  # abruptly
    assert run["water_table_depth"][1, ponded[1]] > 0.3

    deep = [AMENDED["layers"][0] | {"thickness": 20}]
    keys = {"layers": deep, "nodes": 401, "parameters": {}, "base": "free_drainage"}
    rate = amended(rain[1], ["infiltration"], None, 60, start={"head": -1}, **keys)["infiltration"][
        0
    ]
    assert (np.diff(rate[30:]) < 0).all()
    above = rate / (CONDUCTIVITY / 60) - 1
    assert 0 < above[-1] < above[30] / 4


def test_directions_of_the_thesis_sensitivity_table():
    storm = np.r_[np.linspace(0, 3, 24), np.linspace(3, 0, 24), np.zeros(48)] * 0.7
    changes = {
        "layers.0.saturated_conductivity": 24 * CONDUCTIVITY * np.array([1, 2, 1, 1, 1]),
        "outflow_constant": [0.1, 0.1, 0.2, 0.1, 0.1],
        "layers.0.thickness": 0.508 * np.array([1, 1, 1, 2, 0.5]),
    }
    changes["start.water_table_depth"] = changes["layers.0.thickness"]
    runoff = amended(storm, ["runoff"], changes)["runoff"].values
    volume, peak = runoff.sum(axis=1), runoff.max(axis=1)
    assert (volume[1:3] > volume[0]).all()
    assert np.sign(peak[1:] - peak[0]).tolist() == [1, 1, -1, 1]
