"""The daily kernels against their equations, against hydrogr, and at their limits."""

import itertools

import numpy as np
import pandas as pd
import pytest
from support.models import scalar_models
from support.models.daily import CLIMATES, members, weather, worst
from support.paths import ROOT

from gilgai.ensemble import simulate
from gilgai.ensemble.models import build_model

TABLES = {name: {"name": name} for name in ("api", "boughton", "boughton_jones", "awbm", "gr4j")}
TABLES["lossy"] = {"name": "boughton_jones", "lossy_drainage": True}
each_model = pytest.mark.parametrize("table", TABLES.values(), ids=TABLES)

EXTREMES = {
    "api": {"capacity": [0, 1, 1e6], "retention": [0, 0.5, 1]},
    "boughton": {
        "interception_capacity": [0, 50],
        "upper_soil_capacity": [1e-6, 1e4],
        "drainage_capacity": [0, 1e4],
        "subsoil_capacity": [1e-6, 1e4],
        "subsoil_retention": [0, 1],
        "min_infiltration": [0, 241.3],
        "infiltration_decay": [0, 1e3],
        "recharge_fraction": [0, 1],
        "baseflow_recession": [0, 1],
    },
    "boughton_jones": {
        "interception_capacity": [0, 50],
        "upper_soil_capacity": [1e-6, 1e4],
        "drainage_capacity": [0, 1e4],
        "max_infiltration": [3.56, 1e6],
    },
    "awbm": {
        **{f"capacity_{part}": [0, 1e4] for part in "123"},
        **{"area_1": [0, 0.3], "area_2": [0, 0.7], "baseflow_index": [0, 1]},
        **{"baseflow_recession": [0, 1], "surface_recession": [0, 1]},
    },
    "gr4j": {
        "production_capacity": [1e-3, 1e5],
        "exchange_coefficient": [-100, 0, 20],
        "routing_capacity": [1e-3, 1e5],
        "time_base": [0.1, 0.5, 1, 2, 100],
    },
}


def within_and_beyond(model, count):
    """Half the members lie in the search bounds; the rest have every number scaled at random."""
    values, rng = members(model, count), np.random.default_rng(1)
    for path, value in values.items():
        limits = model.parameters[path].limits
        scaled = value[count // 2 :] * 4 ** rng.uniform(-1, 1, count // 2)
        value[count // 2 :] = np.clip(scaled, limits.low, limits.high)
    if "area_2" in values:
        values["area_2"] = np.minimum(values["area_2"], 1 - values["area_1"])
    if "min_infiltration" in values:
        least, most = np.sort([values["min_infiltration"], values["max_infiltration"]], axis=0)
        values |= {"min_infiltration": least, "max_infiltration": most}
    return values


def run_all(table, forcing, values):
    run = simulate(table, forcing, values, keep=list(build_model(table).outputs), spin_up=False)
    assert (run.status == 1).all()
    return run


def gap_to_equations(table, forcing, run):
    """The greatest difference in any output of any member."""
    model, options = build_model(table), {k: v for k, v in table.items() if k != "name"}
    days = list(zip(forcing["rain"].tolist(), forcing["pet"].tolist(), strict=True))
    columns = {name: variable.values for name, variable in run.items()}
    typical = {path: about.typical for path, about in model.parameters.items()}
    expected = []
    for member in range(run.sizes["member"]):
        own = typical | {path: columns[path][member].item() for path in typical if path in columns}
        outputs = getattr(scalar_models, model.name)(own, days, **options)
        expected.append([[day[name] for name in model.outputs] for day in outputs])
    return worst(np.stack([columns[name] for name in model.outputs], axis=-1), expected)


def assert_physical(table, run):
    assert worst(run.balance_error, 0) < 1e-6
    for name in build_model(table).outputs:
        if (table["name"], name) != ("gr4j", "deep_loss"):  # the exchange may be a gain
            assert run[name].values.min() >= 0, name


@each_model
@pytest.mark.parametrize("climate", CLIMATES)
def test_every_output_follows_the_equations(table, climate):
    forcing = weather(climate, 730)
    run = run_all(table, forcing, within_and_beyond(build_model(table), 40))
    assert run.runoff.sum() > 100
    assert gap_to_equations(table, forcing, run) < 1e-9
    assert_physical(table, run)


@each_model
def test_extreme_legal_parameters(table):
    levels = EXTREMES[table["name"]]
    corners = np.array(list(itertools.product(*levels.values())), float)
    forcing = weather("wet", 90)
    forcing["rain"][20], forcing["rain"][50:80], forcing["pet"][10:15] = 1800, 0, 0
    run = run_all(table, forcing, dict(zip(levels, corners.T, strict=True)))
    assert_physical(table, run)
    # A tiny routing store under a large exchange amplifies rounding without limit.
    stable = run.routing_capacity > 1 if "routing_capacity" in run else slice(None)
    assert gap_to_equations(table, forcing, run.sel(member=stable)) < 1e-8


@each_model
@pytest.mark.parametrize("climate", CLIMATES)
def test_the_balance_closes_over_a_century(table, climate):
    forcing, model = weather(climate, 36525), build_model(table)
    values = within_and_beyond(model, 16)
    run = simulate(table, forcing, values, spin_up=False)
    first = model.core.storage(model.core.begin(values, 86400))
    net = (forcing["rain"] - run.runoff - run.evaporation - run.deep_loss).values
    assert worst(first[:, None] + net.cumsum(axis=1), run.storage) < 1e-6
    assert worst(run.balance_error, 0) < 1e-6


@each_model
def test_one_millimetre_stores_through_a_rainless_year(table):
    model = build_model(table)
    values = {path: 1.0 for path in model.parameters if "capacity" in path}
    values |= {f"start.{store}": 0.1 if "soil_" in store else 1.0 for store in model.core.stores}
    run = run_all(table, {"rain": np.zeros(365), "pet": np.full(365, 12)}, values)
    assert_physical(table, run)
    held = sum(value for path, value in values.items() if path.startswith("start."))
    released = (run.runoff + run.evaporation + run.deep_loss).cumsum("time")
    assert worst(released + run.storage, held) < 1e-12
    assert run.storage[0, -1] < held / 2


def test_gr4j_agrees_with_hydrogr():
    hydrogr = pytest.importorskip("hydrogr")
    leaf = pd.read_csv(ROOT / "examples/leaf.csv", index_col=0, parse_dates=True)
    sets = [(350, 0, 90, 1.7), (100, -5, 20, 1.1), (1200, 3, 300, 2.9), (30, -20, 500, 0.5)]
    sets += [(4000, 1, 5, 9.6), (245, -0.5, 18, 4)]
    names = ["production_capacity", "exchange_coefficient", "routing_capacity", "time_base"]
    run = simulate(
        "gr4j",
        leaf.rename(columns={"P": "rain", "E0": "pet"}),
        pd.DataFrame(sets, columns=names),
        spin_up=False,
    )
    inputs = leaf.rename(columns={"P": "precipitation", "E0": "evapotranspiration"}).asfreq("D")
    peers = [hydrogr.ModelGr4j({f"X{n}": float(x) for n, x in enumerate(xs, 1)}) for xs in sets]
    assert worst(run.runoff, [peer.run(inputs).flow for peer in peers]) < 1e-5


def test_without_recharge_the_groundwater_parameters_are_not_searched():
    def free(parameters):
        return set(build_model({"name": "boughton", "parameters": parameters}).free())

    assert free({}) - free({"recharge_fraction": 0}) == {"subsoil_retention", "baseflow_recession"}
    assert free({}) == free({"recharge_fraction": 0.5})
