"""Weather steps in front of every model: the lane contract, restarts and bad input."""

import copy
import json

import numpy as np
import pytest
import xarray as xr
from support.models import hillslope
from support.models.daily import members, worst
from support.models.weather import BANDS, FULL, PLACE, SIMPLE, frame, run, station

from gilgai import ensemble
from gilgai.ensemble.core.settings import Location
from gilgai.ensemble.models import MODELS, build_model, example_model
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.simulation import Simulation
from gilgai.ensemble.timeseries.record import Record, Timeline

COUNT = 19
SPRING = station(60, start="2001-02-20")
HOURS = SPRING[:6].resample("1h").interpolate().assign(rain=lambda hours: hours["rain"] / 12)
HOURS = HOURS.assign(temperature=HOURS.pop("tmax") + 4 * np.sin((np.arange(len(HOURS)) - 8) / 3.8))
SLOPE = hillslope.plane(length=30, lines=3, nodes=3)
CASES = {
    "daily": ({"name": "gr4j", "weather": SIMPLE, "zones": BANDS}, SPRING),
    "daily record": ({"name": "stanford", "weather": FULL, "zones": BANDS}, SPRING[:15]),
    "hourly record": ({"name": "stanford", "step": "40 min", "weather": FULL}, HOURS),
}


def simplest(name):
    return example_model(name).settings.stated()


@pytest.fixture(params=CASES)
def case(request):
    table, forcing = CASES[request.param]
    model = build_model(table)
    values = members(model, COUNT) | {"weather.slope": np.arange(COUNT) % 3 * 15.0}

    def simulate(which=slice(None), forcing=forcing):
        chosen = {path: value[which] for path, value in values.items()}
        return ensemble.simulate(table, forcing, chosen, keep=[*model.outputs], **PLACE)

    return simulate, forcing


def assert_same_bits(actual, expected):
    for name in expected.data_vars:
        assert actual[name].values.tobytes() == expected[name].values.tobytes(), name


@pytest.mark.parametrize("which", [[0], [3, 6], [18, 1] * 17], ids=["alone", "flat", "many"])
def test_neighbours_do_not_matter(case, which):
    simulate, _ = case
    together = simulate()
    assert together["snow"].max() > 1
    assert_same_bits(simulate(which), together.isel(member=which))


@pytest.mark.parametrize("steps", [1, 7])
def test_tile_length_does_not_matter(case, steps, monkeypatch):
    simulate, _ = case
    expected = simulate()
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", steps)
    assert_same_bits(simulate(), expected)


def test_each_member_may_have_its_own_weather(case):
    simulate, forcing = case
    scales = xr.DataArray(np.linspace(0.6, 1, COUNT), dims="member")
    own = forcing.rename_axis("time").to_xarray() * scales
    together = simulate(forcing=own)
    for member in (0, 17):
        alone = simulate([member], own.isel(member=member))
        assert_same_bits(alone, together.isel(member=[member]))


def spring_record(**series):
    columns = {name: SPRING[name].values for name in SPRING} | series
    timeline = Timeline(np.datetime64("2001-02-20", "s"), 86400, len(SPRING))
    return Record("test", timeline, columns, location=Location(**PLACE))


def test_blocks_take_their_own_members_weather_and_mark_the_invalid():
    model = build_model(CASES["daily"][0])
    values = members(model, COUNT)
    values["weather.melt_factor"][4] = -1
    colder = SPRING["tmin"].values[:, None] - np.arange(COUNT)
    prepared = RecordedRun(model, spring_record(tmin=colder))
    expected = prepared.summarise(values)
    assert expected["status"].tolist() == [1] * 4 + [2] + [1] * 14
    model.lanes = 6
    np.testing.assert_array_equal(
        prepared.summarise(values)["balance_error"], expected["balance_error"]
    )


def test_a_copy_of_a_simulation_carries_on_alone():
    model, record = build_model(CASES["daily"][0]), spring_record()
    forcing, arguments = recorded_forcing(model, record), (record.timeline, ["runoff", "snow"])
    first = Simulation(model, members(model, 3), *arguments, location=record.location)
    first.run(forcing, 20)
    second = copy.deepcopy(first)
    expected = copy.deepcopy(first.run(forcing, 20))
    np.testing.assert_equal(second.run(forcing, 20), expected)
    np.testing.assert_equal(second.finish(), first.finish())


@pytest.mark.parametrize("name", MODELS)
def test_every_model_counts_the_canopy_and_snow_in_its_balance(name):
    keep = ["precipitation", "runoff", "evaporation", "deep_loss", "storage", "snow"]
    result = run(FULL | {"rain_multiplier": 1.2}, SPRING, keep, model=simplest(name))
    assert result["snow"].max() > 10
    assert worst(result["precipitation"], 1.2 * SPRING["rain"]) < 1e-12
    gain = result["precipitation"] - result["runoff"] - result["evaporation"] - result["deep_loss"]
    assert worst(gain[1:], np.diff(result["storage"])) < 1e-8


def test_steps_that_do_nothing_change_nothing():
    forcing = SPRING[["rain"]].assign(pet=2.0)
    assert_same_bits(run({}, forcing, None), run(None, forcing, None))


def test_hillslope_zones_get_their_own_weather():
    planes = [SLOPE | {"name": "low"}, SLOPE | {"name": "high", "length": 60, "zone": "ridge"}]
    keep, weather = ["plane_discharge", "snow"], SIMPLE | {"rain_gradient": 3e-4}

    def slopes(planes, weather, **keys):
        return run(weather, SPRING, keep, model={"name": "hillslope", "planes": planes}, **keys)

    both = slopes(planes, weather, zones={"ridge": BANDS["ridge"]})
    low = slopes(planes[:1], weather)
    high = slopes([SLOPE | {"length": 60}], weather | BANDS["ridge"])
    assert np.array_equal(both["plane_discharge"][0], low["plane_discharge"][0])
    assert np.array_equal(both["plane_discharge"][1], high["plane_discharge"][0])
    assert worst(both["snow"], low["snow"] / 3 + 2 * high["snow"] / 3) < 1e-10


@pytest.mark.parametrize("name", ["column", "hillslope"])
def test_two_halves_equal_a_whole(name):
    table, keep = simplest(name) | {"weather": FULL}, ["runoff", "snow", "storage", "end_state"]
    table |= {"zones": BANDS} if name == "column" else {}
    whole = ensemble.simulate(table, SPRING[:30], keep=keep, **PLACE)
    first = ensemble.simulate(table, SPRING[:12], keep=keep, **PLACE)
    second = ensemble.simulate(table, SPRING[12:30], keep=keep, start_from=first, **PLACE)
    assert first["snow"][0, -1] > 5
    for series in keep:
        expected = whole[series].isel(time=slice(12, None), missing_dims="ignore")
        assert worst(second[series], expected) < 1e-12
    with pytest.raises(ValueError, match="same model, mesh and weather"):
        ensemble.simulate(table | {"weather": SIMPLE}, SPRING, start_from=first, **PLACE)


def test_units_on_series_are_converted():
    plain = SPRING.to_xarray()
    other = plain.assign(
        tmin=(plain["tmin"] + 273.15).assign_attrs(units="K"),
        tmax=(plain["tmax"] * 1.8 + 32).assign_attrs(units="degF"),
        wind=(plain["wind"] * 3.6).assign_attrs(units="km/h"),
        relative_humidity=(plain["relative_humidity"] / 100).assign_attrs(units="1"),
        solar_radiation=(plain["solar_radiation"] * 0.0864).assign_attrs(units="MJ/m2/day"),
    )
    assert worst(run(FULL, other, "storage")["storage"], run(FULL, plain, None)["storage"]) < 1e-8


MILD = frame(3, temperature=5.0)
THIRDS = {"a": {"area_fraction": 0.3}, "b": {"area_fraction": 0.3}}


@pytest.mark.parametrize(
    ("keys", "forcing", "place", "message"),
    [
        ({"weather": {"snow": "degreeday"}}, MILD, {}, r"weather.snow: .* mean 'degree_day'"),
        ({"weather": {"snow": True}}, MILD, {}, "weather.snow: .* none, degree_day, energy_budget"),
        ({"weather": "oudin"}, MILD, {}, "model.weather: should be a table"),
        ({"weather": SIMPLE | {"melt_facter": 3}}, MILD, {}, "melt_facter: .* 'melt_factor'"),
        ({"weather": SIMPLE | {"melt_factor": -1}}, MILD, {}, "weather.melt_factor: .* at least 0"),
        ({"weather": SIMPLE | {"lapse_rate": 6.5}}, MILD, {}, "lapse_rate: 6.5 K/m is out of"),
        ({"weather": SIMPLE | {"latitude": 4}}, MILD, {}, "belongs to the catchment"),
        ({"weather": {"melt_factor": 3}}, MILD, {}, 'melt_factor: this needs snow = "degree_day"'),
        ({"weather": SIMPLE | {"slope": 10}}, MILD, PLACE, "weather.slope: say which way"),
        (
            {"weather": SIMPLE, "zones": BANDS | {"valley": BANDS["valley"] | {"slope": 5}}},
            MILD,
            PLACE,
            "zones.valley.slope: say which way",
        ),
        ({"weather": {}, "zones": {"a": {"slope": 3}}}, MILD, {}, "zones.a.slope: this needs"),
        ({"weather": SIMPLE, "parameters": {"melt_factor": 3}}, MILD, {}, "to the weather table"),
        ({"weather": SIMPLE, "zones": THIRDS}, MILD, PLACE, "b.area_fraction: .* add up to 1"),
        ({"weather": SIMPLE, "zones": {"a": {}, "b": {}}}, MILD, PLACE, "one may leave it out"),
        ({"weather": FULL | {"roughness_length": 1}}, MILD, PLACE, "canopy_height: .* more than"),
        ({"weather": SIMPLE}, MILD, {}, "no latitude, .* as latitude = 45.1"),
        ({"weather": SIMPLE}, MILD, {"latitude": 95}, "latitude: should be less than or equal"),
        ({"weather": SIMPLE}, MILD, {"solar_noon": 12.5}, "solar_noon: 12.5 is not a time of day"),
        ({"weather": SIMPLE, "zones": BANDS}, MILD, {"latitude": 4}, "as elevation = 320"),
        ({"weather": SIMPLE}, frame(3, tmin=1), PLACE, "no temperature column, which evap"),
        ({"weather": {"evaporation": "hargreaves"}}, MILD, PLACE, 'no tmin and tmax, .* "oudin"'),
        ({"weather": {"snow": "degree_day"}}, MILD, {}, "needs `pet`"),
        ({"weather": SIMPLE}, frame(3, temperature=280), PLACE, "280 degC on 2001-01-01"),
        ({"weather": FULL}, MILD.assign(pressure=1013), PLACE, "1013 kPa .* state its unit"),
        ({"weather": FULL}, MILD.assign(wind=[1, np.nan, 1]), PLACE, "no wind on 2001-01-02"),
        ({"name": "column", "top": {"flux": 1}, "weather": {}}, MILD, {}, "takes no weather"),
    ],
)
def test_bad_input_names_the_key_and_the_remedy(keys, forcing, place, message):
    with pytest.raises(ValueError, match=message):
        ensemble.simulate({"name": "gr4j", **keys}, forcing, **place)


@pytest.mark.parametrize(
    ("weather", "forcing", "message"),
    [
        (SIMPLE, MILD.assign(pet=1), "pet is not used"),
        (SIMPLE | {"rain_gradient": 1e-4}, MILD, "rain_gradient has no effect"),
        (SIMPLE, frame(3, tmin=[1, 9, 1], tmax=5), "tmin is above tmax in 1 step"),
        (FULL, MILD, "relative humidity is taken as 70%"),
        (FULL, MILD.assign(relative_humidity=0.7), "if it is a fraction"),
    ],
)
def test_doubtful_input_is_warned_of(weather, forcing, message):
    warnings = json.loads(run(weather, forcing, None, model="boughton").attrs["warnings"])
    assert any(message in warning for warning in warnings), warnings
