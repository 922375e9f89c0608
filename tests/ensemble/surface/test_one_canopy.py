"""Rutter's canopy intercepts rain once, and by about as much whatever the step of the rain."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import EXAMPLES, leaf_job
from support.models import hillslope
from support.models.weather import frame, station

from gilgai import ensemble, storage
from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.models import MODELS, build_model, example_model
from gilgai.ensemble.models.chain import chain_for
from gilgai.ensemble.models.custom import daily_model
from gilgai.ensemble.running.design import Design
from gilgai.jobs.planning.planner import plan_job
from gilgai.kernels import minimum

RUTTER = {"interception": "rutter"}
STORED = ["boughton", "boughton_jones", "stanford", "column"]
SHOWERS = station(60)[["rain"]].assign(pet=2.0)
HOURLY = storage.read_record(EXAMPLES / "schwingbach.csv")[["rain", "pet"]].to_dataframe()
CANOPIES = {
    "weather.canopy_capacity": [0.5, 1, 2] * 2,
    "weather.evaporation_multiplier": [1] * 3 + [3] * 3,
}


def test_these_are_all_the_models_with_a_store():
    found = [n for n in MODELS if "interception_capacity" in example_model(n).parameters]
    assert sorted(found) == sorted([*STORED, "hillslope"])


@pytest.mark.parametrize("name", STORED)
def test_the_models_own_store_stays_empty_and_is_not_calibrated(name):
    table = {"name": name, "weather": RUTTER}
    usual = ensemble.simulate(table, SHOWERS, keep=["runoff", "evaporation"])
    emptied = ensemble.simulate(table, SHOWERS, {"interception_capacity": 0})
    np.testing.assert_array_equal(usual["evaporation"], emptied["evaporation"])
    assert Design(build_model(table), {}, search=True).fixed["interception_capacity"] == 0


@pytest.mark.parametrize("name", STORED)
def test_a_second_store_is_refused(name):
    table = {"name": name, "weather": RUTTER}
    message = "interception_capacity.*twice.*set this to 0"
    with pytest.raises(SettingsError, match=message):
        ensemble.simulate(table | {"parameters": {"interception_capacity": 1}}, SHOWERS)
    with pytest.raises(SettingsError, match=message):
        ensemble.simulate(table, SHOWERS, {"interception_capacity": [0, 1]})


@pytest.mark.parametrize("kind", ["zones", "vegetation"])
def test_a_second_store_in_part_of_a_hillslope_is_refused(kind):
    tables = {"zones": {"wood": {"vegetation": "wood"}}, "vegetation": {"wood": {}}}
    tables[kind]["wood"]["interception_capacity"] = 2
    table = hillslope.model(hillslope.plane(zone="wood"), weather=RUTTER, **tables)
    with pytest.raises(SettingsError, match=f"{kind}.wood.interception_capacity.*twice"):
        hillslope.run(table)


def test_a_fitted_store_is_not_inherited_beneath_the_canopy():
    later = {"kind": "simulate", "parameters_from": "fit", "model": {"weather": RUTTER}}
    job = leaf_job("boughton", fit={"kind": "calibrate"}, later=later)
    with pytest.raises(ValueError, match="twice"):
        plan_job(job)
    later["model"]["parameters"] = {"interception_capacity": 0}
    inherited = plan_job(job).studies["later"].recipe.upstream["parameters_from"].variables
    assert "upper_soil_capacity" in inherited
    assert "interception_capacity" not in inherited


def test_users_models():
    def leaves(rain, pet, interception_capacity, canopy):
        held = minimum(canopy + rain, interception_capacity)
        return canopy + rain - held, minimum(held, pet), 0.0 * rain, held - minimum(held, pet)

    def twigs(rain, pet, size, canopy):
        held = minimum(canopy + rain, size)
        return canopy + rain - held, minimum(held, pet), 0.0 * rain, held - minimum(held, pet)

    about, stores = {"typical": 2, "search": (1, 5)}, {"canopy": "water on leaves"}
    named = daily_model(parameters={"interception_capacity": about}, stores=stores)(leaves)
    model = chain_for(named, {"name": "leaves", "weather": RUTTER})
    model.check({})
    assert Design(model, {}, search=True).fixed["interception_capacity"] == 0
    unnamed = daily_model(parameters={"size": about}, stores=stores)(twigs)
    with pytest.raises(SettingsError, match="give the model a parameter interception_capacity"):
        chain_for(unnamed, {"name": "twigs", "weather": RUTTER}).check({})


def test_gr4j_nets_only_the_demand_that_the_canopy_leaves():
    """So rain less demand is what it was, once the canopy is as wet each day as the day before."""
    weather = frame(30, rain=10.0, pet=2.0)
    bare, covered = (
        ensemble.simulate({"name": "gr4j", "weather": steps}, weather)["evaporation"][0, 5:]
        for steps in ({}, RUTTER)
    )
    np.testing.assert_allclose(bare, 2)
    np.testing.assert_allclose(covered, 2)


def loss(model, forcing, weather=RUTTER, parameters=CANOPIES, **place):
    table = {"name": model, "weather": weather}
    run = ensemble.simulate(table, forcing, parameters, keep="canopy_evaporation", **place)
    assert abs(run["balance_error"]).max() < 1e-7
    return run["canopy_evaporation"].sum("time").values


@pytest.mark.parametrize(
    ("model", "step"), [("awbm", "D"), ("stanford", "D"), ("stanford", "6h"), ("stanford", "3h")]
)
def test_coarse_rain_loses_as_much_as_its_hours(model, step):
    coarse = HOURLY.resample(step).sum()
    np.testing.assert_allclose(loss(model, coarse), loss("stanford", HOURLY), rtol=0.1)


@pytest.mark.filterwarnings("ignore:the record's steps")
def test_a_forest_in_a_daily_model():
    weather = storage.read_record(EXAMPLES / "schwingbach-weather.csv")
    forest = RUTTER | {"evaporation": "penman_monteith", "canopy_height": 20, "snow": "none"}
    canopies = {"weather.canopy_capacity": [0.5, 1, 2]}
    daily, hourly = (
        loss(model, weather, forest, canopies, latitude=50.5, elevation=240)
        for model in ("awbm", "stanford")
    )
    np.testing.assert_allclose(daily, hourly, rtol=0.1)


def test_daily_rain_at_another_site(outside):
    table = pd.read_csv(outside("data/subdaily/PEQ_Hupsel.dat"), sep=r"\s+")
    table.index = pd.to_datetime(table["date"].astype(str), format="%Y%m%d%H")
    hourly = table.rename(columns={"P": "rain", "ETpot": "pet"})[["rain", "pet"]]["2011":"2012"]
    daily = hourly.resample("D").sum()
    np.testing.assert_allclose(loss("awbm", daily), loss("stanford", hourly), rtol=0.1)


def test_storm_intensity_lessens_the_loss_and_needs_coarse_rain():
    lighter, heavier = loss("awbm", SHOWERS, parameters={"weather.storm_intensity": [24, 240]})
    assert heavier < lighter
    with pytest.raises(SettingsError, match=r"storm_intensity.*hourly or finer"):
        loss("stanford", HOURLY[:48], RUTTER | {"storm_intensity": 100})
