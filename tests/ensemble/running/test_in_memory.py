"""`ensemble.simulate`: what it takes, what it gives, and what it refuses."""

import re

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.models.daily import weather

from gilgai.ensemble import simulate
from gilgai.kernels.contract import STATUS

WEATHER = weather("wet", 60)
FRAME = pd.DataFrame(WEATHER, pd.date_range("1990-03-05", periods=60, name="time"))
TWO_DAYS = {"rain": [1, 2], "pet": [1, 1]}


def test_the_result_is_labelled():
    run = simulate("gr4j", WEATHER, {"time_base": [1, "36 h"], "routing_capacity": "5 cm"})
    series = {"runoff", "evaporation", "deep_loss", "storage"}
    assert set(run) == series | {
        "time_base",
        "routing_capacity",
        "status",
        "balance_error",
        "failure_time",
    }
    assert run.runoff.sizes == {"member": 2, "time": 60}
    assert run.time[0] == np.datetime64("2001-01-01")
    assert run.time_base.values.tolist() == [1, 1.5]
    assert run.routing_capacity.values.tolist() == [50, 50]
    assert all({"units", "long_name"} <= set(variable.attrs) for variable in run.values())


@pytest.mark.parametrize(
    "forcing",
    [
        pytest.param(FRAME, id="frame"),
        pytest.param(FRAME.reset_index(), id="time column"),
        pytest.param(FRAME.tz_localize("America/Chicago"), id="daylight saving"),
        pytest.param(FRAME.to_period(), id="periods"),
        pytest.param(dict(FRAME), id="dated series"),
        pytest.param(FRAME.to_xarray(), id="dataset"),
        pytest.param(dict(FRAME.to_xarray()), id="dated arrays"),
        pytest.param(FRAME.to_xarray().expand_dims(member=1, axis=1), id="members last"),
        pytest.param(WEATHER | {"time": list(FRAME.index.strftime("%F"))}, id="text dates"),
    ],
)
def test_forms_of_forcing(forcing):
    run = simulate("gr4j", forcing)
    np.testing.assert_array_equal(run.time, FRAME.index)
    np.testing.assert_array_equal(run.runoff, simulate("gr4j", WEATHER).runoff)


def test_arguments_override_the_models_table():
    table = {"name": "api", "parameters": {"capacity": 5, "retention": 0.5}, "start": {"soil": 4}}
    assert simulate(table, {"rain": [10]}).runoff.item() == 7
    assert simulate(table, {"rain": [10]}, {"capacity": 8, "start.soil": 8}).runoff.item() == 6


def test_keeping_nothing_gives_summaries():
    assert set(simulate("gr4j", WEATHER, keep=[])) == {"status", "balance_error", "failure_time"}


def test_a_member_that_breaks_a_rule_keeps_its_place():
    run = simulate("awbm", WEATHER, {"area_1": [0.134, 0.9, 0.134]})
    assert run.status.values.tolist() == [STATUS.done, STATUS.invalid_parameters, STATUS.done]
    assert run.runoff[1].isnull().all()
    np.testing.assert_array_equal(run.runoff[2], simulate("awbm", WEATHER).runoff[0])


def test_a_member_that_overflows_late_is_blank_throughout():
    rain = np.ones((2, 5000))
    rain[1, -3:] = 1.7e308
    run = simulate("api", {"rain": rain}, keep=["runoff", "annual_runoff"])
    assert run.status.values.tolist() == [STATUS.done, STATUS.not_finite]
    assert run["balance_error"].isnull().values.tolist() == [False, True]
    np.testing.assert_array_equal(run["runoff"][1, :-3], run["runoff"][0, :-3])


def refused(message):
    return pytest.raises(ValueError, match=re.escape(message))


@pytest.mark.parametrize(
    ("model", "message"),
    [
        ("GR4", "model.name: unknown model 'GR4'; did you mean 'gr4j'?"),
        ({}, "model.name: this key is required"),
        ({"name": "api", "start": {"soils": 1}}, "model.start.soils: unknown store"),
        ({"name": "api", "start": {"soil": 200}}, "start.soil: out of range; make it at most"),
        ({"name": "api", "lossy_drainage": True}, "model.lossy_drainage"),
        ({"name": "boughton_jones", "parameters": {"lossy_drainage": True}}, "move this key up"),
        ({"name": "boughton_jones", "parameters": {"max_infiltration": 3}}, "above 3.556 mm/day"),
        ({"name": "boughton", "parameters": {"min_infiltration": 300}}, "at most max_infiltration"),
        ({"name": "api", "parameters": {"capacity": {"uniform": [1, 2]}}}, "give its values in"),
    ],
)
def test_bad_models(model, message):
    with refused(message):
        simulate(model, TWO_DAYS)


@pytest.mark.parametrize(
    ("parameters", "message"),
    [
        ({"capcity": 1}, "parameters.capcity: unknown api parameter 'capcity'; did you mean"),
        ({"retention": [0.5, 2]}, "parameters.retention: 2 is out of range; make it at least 0"),
        ({"retention": xr.DataArray([0.5, 2])}, "parameters.retention: 2 is out of range"),
        ({"retention": np.array(2.0)}, "parameters.retention: 2 is out of range"),
        ({"capacity": np.nan}, "parameters.capacity: nan is not a finite number"),
        ({"capacity": True}, "parameters.capacity: True is not a number"),
        ({"capacity": "3 kg"}, "parameters.capacity: cannot use the unit"),
        ({"capacity": [[1, 2]]}, "parameters.capacity: give a number, or a flat list"),
        ({"capacity": [1, [2, 3]]}, "parameters.capacity: give a number, or a flat list"),
        ({"capacity": {"uniform": [1, 2]}}, "parameters.capacity: give a number, or a flat list"),
        ({"capacity": [{"uniform": [1, 2]}]}, "parameters.capacity: give a number, or a flat list"),
        ({"capacity": [1, 2], "retention": [0, 0.5, 1]}, "there are 2 and 3 members"),
        ({"capacity": []}, "there are 0 members"),
    ],
)
def test_bad_parameters(parameters, message):
    with refused(message):
        simulate("api", TWO_DAYS, parameters)


@pytest.mark.parametrize(
    ("forcing", "message"),
    [
        ({"rain": [1]}, "forcing: the model needs `pet`"),
        (TWO_DAYS | {"rain": [1, -1]}, "forcing.rain: this has negative or infinite values"),
        (TWO_DAYS | {"pet": [1, np.inf]}, "forcing.pet: this has negative or infinite values"),
        (TWO_DAYS | {"rain": [1, np.nan]}, "no rain on 2001-01-02"),
        (TWO_DAYS | {"rain": np.ma.masked_equal([1, 9999], 9999)}, "no rain on 2001-01-02"),
        (TWO_DAYS | {"rain": [1, "trace"]}, "forcing.rain: give it as numbers"),
        (TWO_DAYS | {"rain": []}, "forcing.rain: give it as (time) or (member, time)"),
        (TWO_DAYS | {"pet": 3}, "forcing.pet: give it as (time) or (member, time)"),
        (TWO_DAYS | {"pet": [1, 2, 3]}, "the series have [2, 3] steps"),
        (TWO_DAYS | {"time": ["1/2/2001", "2/2/2001"]}, "forcing.time: give dates"),
        (TWO_DAYS | {"time": ["2001-01-02", "2001-01-01"]}, "forcing.time: the steps are uneven"),
        (TWO_DAYS | {"time": ["2001-01-01T00", "2001-01-01T01"]}, "no whole step of 1 day"),
        (FRAME.drop(FRAME.index[5]), "forcing.time: the steps are uneven"),
        ({"rain": FRAME.rain, "pet": FRAME.pet.shift(freq="D")}, "have different dates"),
    ],
)
def test_bad_forcing(forcing, message):
    with refused(message):
        simulate("gr4j", forcing)


def test_a_misspelt_series():
    with refused("keep: unknown series 'runof'; did you mean 'runoff'?"):
        simulate("api", TWO_DAYS, keep="runof")
