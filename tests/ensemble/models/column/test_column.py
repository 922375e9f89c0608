"""The column's options, robustness and refusals."""

import re

import numpy as np
import pytest
from support.jobs import EXAMPLES, leaf_job
from support.models.soil import LOAM, SOILS, column, steps

from gilgai import ensemble, jobs, storage
from gilgai.ensemble.models.soil.textures import TEXTURES
from gilgai.kernels.contract import STATUS

FLUXES = ["runoff", "evaporation", "deep_loss", "overland_flow", "drainage", "infiltration"]
STORES = ["storage", "interception", "ponding"]
ROUTING = {"manning_n": 0.2, "flow_length": 100, "surface_slope": 0.02}
BASES = ["free_drainage", "no_flow", "seepage", "water_table_outflow", {"head": 0.3}]


@pytest.fixture(scope="module")
def summer():
    """Ten weeks around a storm of 159 mm in two hours."""
    record = storage.read_record(EXAMPLES / "schwingbach.csv")
    return record.sel(time=slice("2014-06-15", "2014-08-25"))


def assert_balanced(run, rain):
    """From the series alone, and from the profile alone."""
    lost = run["runoff"] + run["evaporation"] + run["deep_loss"]
    held = run["storage"] + run["interception"] + run["ponding"]
    assert abs(held.diff("time") - (rain - lost)).max() < 1e-9
    assert abs(run["balance_error"]).max() < 1e-8
    assert abs(1e3 * run["water_content"].integrate("depth") - run["storage"]).max() < 2e-3
    assert min(run[name].min() for name in ("overland_flow", "evaporation", *STORES)) >= 0


@pytest.mark.parametrize("head", [0, -100])
def test_every_texture_from_wet_and_dry(summer, head):
    random, textures = np.random.default_rng(0), np.tile(TEXTURES, 4)
    varied = {"layers.0.texture": textures}
    varied["layers.0.saturated_conductivity"] = 10 ** random.uniform(0, 4, len(textures))
    run = column(
        summer,
        [*FLUXES, *STORES, "water_content"],
        varied,
        start={"head": head},
        soil={"texture": "loam"},
    )
    assert_balanced(run, summer["rain"])
    assert run["layers.0.texture"].attrs["flag_meanings"].split() == list(TEXTURES)


@pytest.mark.parametrize("curve", SOILS)
@pytest.mark.parametrize("base", BASES, ids=str)
def test_every_curve_over_every_other_with_every_base(summer, curve, base):
    turn = BASES.index(base)
    beneath = [name for name in SOILS if name != curve][turn]
    layers = [SOILS[name] | {"curve": name, "thickness": 0.4} for name in (curve, beneath)]
    keys = {
        "evaporation": ["roots", "surface", "boughton"][turn % 3],
        **(ROUTING if turn % 2 else {}),
    }
    varied = {
        "start.water_table_depth": np.repeat([0, 0.5, 30], 4),
        "layers.1.saturated_conductivity": np.tile([2, 2000], 6),
        "detention_capacity": np.tile([0, 0, 5, 5], 3),
    }
    keys |= {"start": {"water_table_depth": 1}, "interception_capacity": 1, "leakage_fraction": 0.3}
    run = column(
        summer, [*FLUXES, *STORES, "water_content"], varied, layers=layers, base=base, **keys
    )
    assert_balanced(run, summer["rain"])
    np.testing.assert_allclose(
        run["runoff"], run["overland_flow"] + 0.7 * run["drainage"], atol=1e-12
    )
    if base in ("no_flow", "seepage", "free_drainage"):
        assert run["drainage"].min() >= 0


def test_soils_near_n_of_one_without_an_air_entry(summer):
    varied = {"layers.0.n": np.linspace(1.05, 1.4, 16), "layers.0.saturated_conductivity": 20}
    assert_balanced(column(summer, [*FLUXES, *STORES, "water_content"], varied), summer["rain"])


def test_default_settings_are_near_the_converged_answer(summer):
    varied = {"layers.0.texture": ["sand", "loam", "silt", "clay"]}
    usual, fine = (
        column(summer, [*FLUXES, "storage"], varied, soil={"texture": "loam"}, **keys)
        for keys in ({}, {"nodes": 501, "tolerance": 2e-3})
    )
    for name in FLUXES:
        assert abs((usual[name] - fine[name]).cumsum("time")).max() < 0.01 * summer["rain"].sum()


def test_hydrostatic_soil_stays_put():
    layers = [LOAM | {"thickness": 0.3}, {"texture": "sand", "thickness": 0.7}]
    keys = {"layers": layers, "base": "no_flow", "start": {"water_table_depth": 0.62}}
    run = column(steps(np.zeros(48)), ["head", "water_table_depth"], **keys)
    np.testing.assert_allclose(run["head"][:, -1], run["depth"] - 0.62, atol=1e-9)
    np.testing.assert_allclose(run["water_table_depth"], 0.62)


def test_seepage_opens_only_at_saturation():
    run = column(steps(np.full(200, 2.0)), ["drainage", "head"], base="seepage")
    base = run["head"][-1].values
    assert (run["drainage"].values[base < 0] == 0).all()
    assert base.max() == 0
    assert float(run["drainage"][-1]) == pytest.approx(2, rel=1e-4)


def test_specific_storage_gives_terzaghis_decay():
    soil = LOAM | {"specific_storage": 0.01}
    keys = {
        "top": {"flux": 0},
        "base": {"head": 2},
        "start": {"water_table_depth": -2},
        "nodes": 101,
    }
    run = column(steps(np.zeros(6), seconds=600), ["head"], soil=soil, tolerance=1e-5, **keys)
    excess = run["head"][0].values - 1
    rate = np.log(excess[-2] / excess[-1]) * 86400 / 600
    assert rate == pytest.approx(0.2496 / 0.01 * (np.pi / 2) ** 2, rel=0.005)


def test_demand_is_met_from_the_canopy_then_the_pond_then_the_soil():
    keys = {"base": "no_flow", "start": {"water_table_depth": 0}}
    keys |= {"interception_capacity": 2, "detention_capacity": 3}
    run = column(steps([9, 0, 0, 0, 0, 0, 0], [0, *[1] * 6]), [*FLUXES, *STORES], **keys)
    np.testing.assert_allclose(run["overland_flow"], [4, 0, 0, 0, 0, 0, 0], atol=1e-6)
    np.testing.assert_allclose(run["interception"], [2, 1, 0, 0, 0, 0, 0])
    np.testing.assert_allclose(run["ponding"], [3, 3, 3, 2, 1, 0, 0], atol=1e-4)
    np.testing.assert_allclose(run["storage"], [*[430] * 6, 429], atol=1e-4)


@pytest.mark.parametrize(
    ("head", "keys", "share"),
    [
        (-3, {}, 1),
        (-77, {}, 0.5),
        (-200, {}, 0),
        (-0.1, {"anaerobiosis_head": -0.3}, 0),
        (-0.325, {"anaerobiosis_head": -0.3}, 0.5),
        (-200, {"bare_fraction": 0.25, "minimum_head": -1e3}, 0.25),
        (-3, {"evaporation": "none"}, 0),
        (-1, {"evaporation": "boughton", "max_evaporation": 0.024, "wilting_fraction": 0.2}, None),
    ],
)
def test_evaporation_laws(head, keys, share):
    soil = LOAM | {"saturated_conductivity": "1e-6 mm/day"}
    run = column(
        steps([0, 0], 1e-3 if share is None else 1e-5),
        ["evaporation"],
        soil=soil,
        start={"head": head},
        nodes=21,  # so that the top node holds far more than evaporates
        **keys,
    )
    if share is None:
        saturation = (0.078 + 0.352 * (1 + 3.6**1.56) ** (1 / 1.56 - 1)) / 0.43
        assert float(run["evaporation"][0]) == pytest.approx(
            1e-3 * (saturation - 0.2) / 0.8, rel=0.01
        )
    else:
        assert float(run["evaporation"][0]) == pytest.approx(1e-5 * share, rel=1e-3, abs=1e-12)


@pytest.mark.parametrize("keys", [{"root_depth": 0.4}, {"root_profile": [[0.1, 0.2], [0.6, 1]]}])
def test_uptake_follows_the_roots(keys):
    soil = LOAM | {"saturated_conductivity": "1e-9 mm/day"}
    run = column(steps([0, 0], [0, 1]), ["water_content"], soil=soil, nodes=101, **keys)
    taken = -run["water_content"].diff("time").squeeze() * 1e3  # mm for each m of depth
    expected = [4.375, 1.25, 0] if "root_depth" in keys else [2, 1.6, 1.6]
    np.testing.assert_allclose(taken[[5, 30, 50]], expected, atol=0.01)


def test_a_bare_surface_dries_to_its_least_head_and_no_further():
    keys = {"evaporation": "surface", "minimum_head": -50}
    run = column(steps(np.zeros(240), 0.5), ["head", "evaporation"], **keys)
    assert run["head"].min() == run["head"][0, -1] == -50
    assert run["evaporation"][0] == pytest.approx(0.5)
    assert 0 < run["evaporation"][-1] < 0.1


def test_a_dry_month_at_three_steps():
    forcing = steps(np.zeros(30), 3.0, 86400)
    runs = [
        column(forcing, ["storage"], start={"head": -0.1}, step=step)["storage"]
        for step in ("15 min", "1 h", "1 day")
    ]
    lost = runs[0][0] - runs[0][-1]
    assert max(abs(run - runs[0]).max() for run in runs[1:]) < 0.01 * lost


def test_two_halves_equal_a_whole(summer):
    keys = {"base": "water_table_outflow", "interception_capacity": 1, **ROUTING}
    model = {"name": "column", "layers": [{"thickness": 1, **LOAM}], **keys}
    varied, keep, middle = {"layers.0.alpha": [1, 4]}, ["runoff", "head", "end_state"], 954
    whole = ensemble.simulate(model, summer, varied, keep=keep)
    first = ensemble.simulate(model, summer.isel(time=slice(middle)), varied, keep=keep)
    rest = summer.isel(time=slice(middle, None))
    second = ensemble.simulate(model, rest, varied, keep=keep, start_from=first)
    np.testing.assert_array_equal(second["head"], whole["head"][..., middle:])
    other_soil = ensemble.simulate(model, rest, {"layers.0.alpha": [2, 2]}, start_from=first)
    assert (other_soil["status"] == STATUS.done).all()
    assert abs(other_soil["balance_error"]).max() < 1e-8


def test_a_member_with_no_solution_is_marked_with_its_time():
    """Water is forced into a sealed column, which fills."""
    model = {"name": "column", "layers": [LOAM | {"thickness": 0.2}], "base": "no_flow"}
    model |= {"top": {"flux": 0}, "start": {"deficit": 10.5}}
    keep = ["storage", "head"]
    run = ensemble.simulate(model, steps(np.zeros(24)), {"top.flux": [1, 24, 2]}, keep=keep)
    assert run["status"].values[[0, 2]].tolist() == [STATUS.done, STATUS.done]
    assert run["status"][1] in (STATUS.not_converged, STATUS.too_slow)
    np.testing.assert_allclose(run["failure_time"], [np.nan, 10 / 24, np.nan])
    assert run["storage"][1].isnull().values.tolist() == [False] * 10 + [True] * 14
    alone = ensemble.simulate(model, steps(np.zeros(24)), {"top.flux": [1, 2]}, keep=keep)
    np.testing.assert_array_equal(run["head"][[0, 2]], alone["head"])


def test_a_job_sweeps_and_calibrates_numbers_in_layers(tmp_path):
    layers = [
        {"texture": {"values": ["loam", "silty clay"]}, "thickness": {"uniform": [0.1, 0.5]}},
        {"texture": "sand", "thickness": 0.5, "alpha": {"log_uniform": ["0.05 1/cm", 20]}},
    ]
    year = {"period": ["1960-01-01", "1960-03-31"]}
    job = leaf_job(
        {"name": "column", "layers": layers},
        sweep={"kind": "sweep", "members": 8, "keep": ["water_content"], **year},
        fit={"kind": "calibrate", "members": 16, "max_generations": 2, **year},
        best={"kind": "simulate", "parameters_from": "fit", **year},
    )
    results = jobs.run(job, tmp_path)
    sweep = results["sweep"]
    assert sweep["water_content"].dims == ("catchment", "member", "depth", "time")
    assert 5 <= sweep["layers.1.alpha"].min() < sweep["layers.1.alpha"].max() <= 20
    assert "air_entry_head = -0.02" in sweep.attrs["warnings"]
    assert results["best"]["kge"].values.item() == results["fit"]["kge"][0, 0]


@pytest.mark.parametrize(
    ("layer", "keys", "message"),
    [
        ({"residual_water_content": 0.5}, {}, "layers.0.residual_water_content: out of range"),
        ({"n": 1}, {}, "layers.0.n: 1 is out of range; make it above 1"),
        ({"thickness": -1}, {}, "layers.0.thickness: -1 m is out of range"),
        ({"alhpa": 1}, {}, "layers.0.alhpa: unknown key of a van_genuchten layer"),
        ({"texture": "lome"}, {}, "layers.0.texture: unknown name 'lome'; did you mean 'loam'"),
        ({"curve": "brooks_corey"}, {}, "layers.0.air_entry_head: this layer needs it"),
        ({"curve": "campbell", "texture": "silt"}, {}, "layers.0.air_entry_head: this layer needs"),
        ({}, {"node_depths": [0, 0.6, 0.4, 1]}, "node_depths: list them in rising order"),
        ({}, {"node_depths": [0, 0.4, 0.9]}, "node_depths: add a node at 1 m"),
        ({}, {"base": "free"}, "base: 'free' is not an option"),
        ({}, {"start": {"deficit": 400}}, "start.deficit: out of range"),
        ({}, {"start": {"head": [[0, -1], [0.5, -2]]}}, "start.head: give a head for each"),
        ({}, {"manning_n": 0.1}, "flow_length: out of range; give all of"),
        ({}, {"outflow_constant": 1}, 'this needs base = "water_table_outflow"'),
        ({}, {"wilting_head": -1}, "wilting_head: out of range"),
        ({}, {"root_profile": [[0.5, 0.9]]}, "root_profile: give rising"),
    ],
)
def test_impossible_settings_are_refused_by_key(layer, keys, message):
    model = {"name": "column", "layers": [{"thickness": 1, "texture": "loam"} | layer], **keys}
    with pytest.raises(ValueError, match=re.escape(message)):
        ensemble.simulate(model, steps([0, 0]))


def test_water_perched_on_a_subsoil_with_n_near_one():
    """At the top of the saturated zone, conductivity is infinitely steep in the head."""
    spring = storage.read_record(EXAMPLES / "schwingbach.csv").sel(time=slice("2016-03", "2016-04"))
    random = np.random.default_rng(0)
    varied = {
        "layers.0.texture": np.tile(["silt_loam", "clay_loam", "loam", "sand"], 8),
        "layers.1.n": random.uniform(1.1, 1.45, 32),
        "layers.1.alpha": random.uniform(1, 5, 32),
        "layers.1.saturated_conductivity": random.uniform(3, 30, 32),
    }
    layers = [{"texture": "loam", "thickness": 0.4}, {"texture": "clay_loam", "thickness": 1.1}]
    keep, wet = [*FLUXES, *STORES, "water_content"], spring.assign(rain=2 * spring["rain"])
    assert_balanced(column(wet, keep, varied, layers=layers, start={"head": -0.1}), wet["rain"])


@pytest.mark.parametrize("top", ["weather", {"head": 0}])
@pytest.mark.parametrize("base", ["free_drainage", "seepage", {"head": 0}])
def test_days_of_ponding_settle_at_the_saturated_conductivity(top, base):
    random = np.random.default_rng(0)
    soils = {"layers.0.n": random.uniform(1.15, 2, 48), "layers.0.alpha": random.uniform(1, 9, 48)}
    run = column(steps(np.full(240, 60.0)), ["infiltration"], soils, top=top, base=base)
    np.testing.assert_allclose(run["infiltration"][:, -1], 249.6 / 24, rtol=1e-5)


def test_a_base_held_where_it_starts_follows_an_end_state():
    dry = steps(np.zeros(24))
    model = {"name": "column", "base": "head"}
    first = ensemble.simulate(model | {"start": {"water_table_depth": 0.5}}, dry, keep="end_state")
    second = ensemble.simulate(model, dry, keep=["head", "runoff"], start_from=first)
    np.testing.assert_allclose(second["head"][0, :, -1], second["depth"] - 0.5, atol=1e-9)
    assert "negative" in second.attrs["warnings"]


def test_nodes_and_starting_profiles_follow_each_members_thickness():
    thicknesses = {"layers.0.thickness": [0.5, 1, 3]}
    model = {"name": "column", "base": "no_flow", "start": {"head": [[0, -1], [2, 1]]}}
    run = ensemble.simulate(model, steps(np.zeros(2)), thicknesses, keep="head")
    assert list(run["status"]) == [1, 1, 2]
    np.testing.assert_allclose(run["member_depth"][:, -1], [0.5, 1, 3])
    np.testing.assert_allclose(run["head"][:2, :, -1], run["member_depth"][:2] - 1, atol=1e-9)


def test_a_fine_texture_given_in_python_is_warned_of():
    run = ensemble.simulate("column", steps(np.zeros(2)), {"layers.0.texture": ["sand", "clay"]})
    assert "clay has air_entry_head" in run.attrs["warnings"]
