"""Weather that contradicts its place, its clock or its method is refused; real weather is not."""

import json

import numpy as np
import pandas as pd
import pyet
import pytest
import xarray as xr
from support.models.weather import frame, station

from gilgai import ensemble
from gilgai.ensemble.core.settings import Location
from gilgai.ensemble.models import build_model
from gilgai.ensemble.running.weather_check import check_weather
from gilgai.ensemble.surface.checks.demand import FORMULAE
from gilgai.ensemble.surface.columns import Columns
from gilgai.ensemble.timeseries.record import Record, Timeline

YEAR = station(365)
PENMAN, HARGREAVES = {"evaporation": "penman_monteith"}, {"evaporation": "hargreaves"}
# Ten days at 150°E, stamped in UTC.
UTC = frame(240, "1h", temperature=20 + 6 * np.cos(np.pi * (np.arange(240) - 4.5) / 12))


def record_of(weather, accept=(), **place):
    step = int((weather.index[1] - weather.index[0]).total_seconds())
    timeline = Timeline(weather.index.values[0], step, len(weather))
    series = {name: column.to_numpy(float) for name, column in weather.items()}
    location = Location(**{"latitude": 46.5} | place)
    return Record("creek", timeline, series, location=location, accepted=frozenset(accept))


def checked(weather, steps=PENMAN, model="gr4j", **keys):
    return check_weather(build_model({"name": model, "weather": steps}), record_of(weather, **keys))


def potential(weather, steps, model="gr4j", parameters=None, **place):
    table = {"name": model, "weather": {"snow": "none"} | steps}
    place = {"latitude": 46.5, "spin_up": False} | place
    run = ensemble.simulate(table, weather, parameters, keep="potential_evaporation", **place)
    return run["potential_evaporation"].squeeze()


def by_month(**means):
    months = YEAR.index.month - 1
    return frame(365, **{name: np.array(values)[months] for name, values in means.items()})


SUN = YEAR["solar_radiation"]
IMPOSSIBLE = [
    (YEAR, HARGREAVES, {"latitude": -46.5}, "tmin", "seasons contradict.*latitude = 46.5"),
    (YEAR, {"evaporation": "oudin"}, {"latitude": -12}, "tmin", "seasons contradict"),
    (YEAR[170:200], PENMAN, {"latitude": -46.5}, "solar_radiation", "suit latitude = 46.5"),
    (YEAR.assign(solar_radiation=SUN * 0.0864), PENMAN, {}, "solar_radiation", "MJ/m2/day"),
    (YEAR.assign(solar_radiation=SUN * 0.0864)[:7], PENMAN, {}, "solar_radiation", "too little"),
    (YEAR.assign(solar_radiation=SUN / 3.6), PENMAN, {}, "solar_radiation", "too little"),
    (YEAR.assign(solar_radiation=SUN * 2.4), PENMAN, {}, "solar_radiation", "too much"),
    (YEAR.assign(net_radiation=SUN * 0.05), PENMAN, {}, "net_radiation", "too little"),
    (YEAR.assign(pressure=101.5), PENMAN, {"elevation": 900}, "pressure", "sea level"),
    (YEAR.assign(pressure=76), PENMAN, {"elevation": 7870}, "pressure", "elevation is in m"),
    (YEAR.assign(tmax=YEAR["tmin"]), HARGREAVES, {}, "tmax", 'tmax equals tmin.*"oudin"'),
    (YEAR.assign(tmax=YEAR["tmin"] - 5), HARGREAVES, {}, "tmax", "tmax is not above tmin"),
    (frame(9, tmin=5, tmax=5), PENMAN, {}, "tmax", "estimates sunlight and humidity"),
    (frame(9, tmin=5, tmax=5), {"snow": "energy_budget"}, {}, "tmax", '"degree_day"'),
    (YEAR.assign(tmax=YEAR["tmin"] + 0.1), HARGREAVES, {}, "tmin", "less than any climate"),
    (frame(365, tmin=25, tmax=40, wind=40, dew_point=0), PENMAN, {}, "tmin", "more than any"),
]


@pytest.mark.parametrize(("weather", "steps", "place", "variable", "refusal"), IMPOSSIBLE)
def test_what_cannot_be_true_is_refused_unless_accepted(weather, steps, place, variable, refusal):
    with pytest.raises(ValueError, match=rf"'creek'.*{refusal}.*accept = \[\"{variable}\"\]"):
        checked(weather, steps, **place)
    assert checked(weather, steps, accept=[variable], **place) == []


def test_what_changes_little_or_nothing_is_only_a_warning():
    (warning,) = checked(YEAR.assign(pressure=101.5), elevation=400)
    assert "pressure averages 101.5" in warning
    (warning,) = checked(frame(365, pet=SUN.values / 60), {}, latitude=-46.5)
    assert "pet is highest around July" in warning
    assert checked(YEAR.assign(tmax=YEAR["tmin"])) == []  # it has sunlight and humidity


@pytest.mark.parametrize("columns", [["tmin", "tmax"], ["temperature"]])
def test_a_monsoon_may_make_summer_the_cool_dull_season(columns):
    """Made-up months like those of India's Western Ghats."""
    weather = by_month(
        tmin=[13, 15, 18, 19, 18, 17, 17, 16, 16, 16, 15, 14],
        tmax=[27, 28, 31, 32, 30, 23, 20, 20, 22, 26, 26, 26],
        solar_radiation=[235, 260, 280, 290, 280, 160, 110, 115, 170, 220, 225, 220],
    )
    weather["temperature"] = (weather["tmin"] + weather["tmax"]) / 2
    assert checked(weather[[*columns, "solar_radiation"]], latitude=18) == []


def test_no_stretch_of_sane_weather_is_refused():
    rng, years = np.random.default_rng(0), station(1500, seed=1)
    for _ in range(60):
        first, days = rng.integers(1000), int(np.exp(rng.uniform(1, 6.2)))
        assert checked(years[first : first + days].assign(pressure=94), elevation=600) == []


@pytest.mark.parametrize("latitude", [-89, -70, 70, 89])
def test_the_polar_night_is_no_fault(latitude):
    above = pyet.extraterrestrial_r(YEAR.index, np.radians(latitude)) / 0.0864
    weather = frame(365, tmin=-30, tmax=-25, solar_radiation=0.8 * np.array(above) + 2)
    for stretch in (weather, weather[:30], weather[160:190]):
        assert checked(stretch, latitude=latitude) == []


@pytest.mark.parametrize("method", FORMULAE)
def test_the_check_finds_the_evaporation_that_a_run_does(method):
    steps = build_model({"name": "gr4j", "weather": {"evaporation": method}}).weather_steps
    air = Columns(steps, record_of(YEAR, wind_height=10)).over_grass()
    expected = potential(YEAR, {"evaporation": method}, wind_height=10)
    np.testing.assert_allclose(FORMULAE[method](air)[:, 0], expected, rtol=1e-6, atol=1e-9)


def test_wind_is_brought_down_from_its_height_once():
    weather = xr.Dataset.from_dataframe(YEAR)
    weather["wind"].attrs["height"] = 10
    at_two = YEAR.assign(wind=YEAR["wind"] * 4.87 / np.log(67.8 * 10 - 5.42))  # FAO-56, 47
    found = potential(weather, PENMAN)
    assert found.sum().item() == pytest.approx(potential(at_two, PENMAN).sum().item(), rel=1e-4)
    np.testing.assert_array_equal(potential(weather, PENMAN | {"wind_height": 10}), found)
    np.testing.assert_array_equal(potential(YEAR, PENMAN | {"wind_height": 10}), found)
    with pytest.raises(ValueError, match=r"weather\.wind_height: .*measured at 10 m"):
        potential(weather, PENMAN | {"wind_height": 2})
    with pytest.raises(ValueError, match=r"weather\.wind_height: .*measured at 10 m"):
        potential(weather, PENMAN, parameters={"weather.wind_height": 3})


@pytest.mark.parametrize("method", ["recorded", "oudin", "hargreaves", "penman_monteith"])
def test_a_days_evaporation_follows_solar_noon(method):
    days = frame(10, pet=4, tmin=14, tmax=26)
    table = {"name": "stanford", "output_step": "1 h", "weather": {"evaporation": method}}
    local, utc = (
        ensemble.simulate(table, days, keep="potential_evaporation", latitude=-35, solar_noon=noon)
        for noon in ("12:00", "02:00")
    )
    local, utc = (run["potential_evaporation"].values.reshape(10, 24) for run in (local, utc))
    assert (utc.argmax(axis=1) == 3).all()
    np.testing.assert_allclose(utc, np.roll(local, -10, axis=1), atol=1e-12)


def test_daily_pet_follows_solar_noon_with_no_weather_table():
    table = {"name": "stanford", "output_step": "1 h"}
    run = ensemble.simulate(table, frame(3, rain=9, pet=4), solar_noon="02:00")
    assert run["evaporation"].groupby("time.hour").sum().idxmax("hour") == 3


def test_a_dataset_brings_its_own_solar_noon():
    weather = xr.Dataset.from_dataframe(UTC.rename_axis("time")).assign_attrs(solar_noon="02:00")
    found = potential(weather, HARGREAVES, "stanford")
    assert found.groupby("time.hour").sum().idxmax() == 3


def test_a_clock_far_from_the_sun_is_refused_where_the_hour_matters():
    with pytest.raises(ValueError, match=r'peaks at about 05:00.*solar_noon = "02:30"'):
        checked(UTC, HARGREAVES, "stanford")
    assert checked(UTC, HARGREAVES, "stanford", solar_noon="02:30") == []
    assert checked(UTC, HARGREAVES, "gr4j") == []
    sun = np.maximum(700 * np.cos(np.pi * (np.arange(240) + 0.5 - 18) / 12), 0)
    with pytest.raises(ValueError, match=r'solar_radiation peaks.*solar_noon = "18:00"'):
        checked(UTC.assign(solar_radiation=sun), PENMAN, "stanford", latitude=-35)


def test_python_refuses_warns_and_accepts_as_a_job_does():
    with pytest.raises(ValueError, match="seasons contradict"):
        potential(YEAR, HARGREAVES, latitude=-46.5)
    with pytest.raises(ValueError, match="accept: unknown variable"):
        potential(YEAR, HARGREAVES, accept="latitude")
    weather = pd.DataFrame({"rain": 1.0, "pet": SUN / 60})
    run = ensemble.simulate("gr4j", weather, latitude=-46.5)
    assert "seasons contradict" in json.loads(run.attrs["warnings"])[0]
