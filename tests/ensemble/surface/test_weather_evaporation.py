"""Potential evaporation and sunlight, against pyet, FAO-56 and geometry."""

import json

import numpy as np
import pyet
import pytest
from support.models.daily import worst
from support.models.weather import FULL, PLACE, SIMPLE, frame, run, station

YEARS = station(1461)
MEAN = (YEARS["tmin"] + YEARS["tmax"]) / 2
HARGREAVES = {"evaporation": "hargreaves"}
TO_WATTS = 1e6 / 86400  # from MJ/m2/day


def potential(weather, forcing, *arguments, **keys):
    name = "potential_evaporation"
    return run({"snow": "none"} | weather, forcing, [name], *arguments, **keys)[name].values


def saturation(temperature):
    return 0.6108 * np.exp(17.27 * temperature / (temperature + 237.3))


@pytest.mark.parametrize("latitude", [-40, 0, 46.5, 75])
def test_temperature_methods_agree_with_pyet(latitude):
    place, radians = {"latitude": latitude, "accept": "tmin"}, np.radians(latitude)
    assert worst(potential(SIMPLE, YEARS, place=place), pyet.oudin(MEAN, radians)) < 1e-8
    expected = pyet.hargreaves(MEAN, YEARS["tmax"], YEARS["tmin"], radians)
    assert worst(potential(HARGREAVES, YEARS, place=place), expected) < 1e-8


@pytest.mark.parametrize("given", ["as recorded", "dew_point", "net_radiation", "pressure"])
def test_reference_grass_agrees_with_pyet(given):
    dew_point, net = YEARS["tmin"] - 1, 0.6 * YEARS["solar_radiation"] - 30
    ours, theirs = {
        "as recorded": ({}, {}),
        "dew_point": ({"dew_point": dew_point}, {"ea": saturation(dew_point)}),
        "net_radiation": ({"net_radiation": net}, {"rn": net / TO_WATTS}),
        "pressure": ({"pressure": 88.0}, {"pressure": 88.0}),
    }[given]
    expected = pyet.pm_fao56(
        MEAN,
        YEARS["wind"],
        rs=YEARS["solar_radiation"] / TO_WATTS,
        tmax=YEARS["tmax"],
        tmin=YEARS["tmin"],
        rh=YEARS["relative_humidity"],
        elevation=PLACE["elevation"],
        lat=np.radians(PLACE["latitude"]),
        **theirs,
    )
    assert expected.max() > 7
    assert worst(potential(FULL, YEARS.assign(**ours)), expected) < 1e-8


def test_fao56_example_17_bangkok():
    net = (14.33 - 0.14) * TO_WATTS  # less the month's soil heat
    day = frame(1, tmin=25.6, tmax=34.8, vapour_pressure=2.85, wind=2, net_radiation=net)
    found = potential(FULL, day, place={"latitude": 13.73, "elevation": 2})
    assert found == pytest.approx(5.72, abs=0.005)


def test_fao56_example_18_uccle():
    air = {"tmin": 12.3, "tmax": 21.5, "vapour_pressure": 1.409, "wind": 10 / 3.6}
    day = frame(1, start="2001-07-06", solar_radiation=22.07 * TO_WATTS, **air)
    found = potential(FULL | {"wind_height": 10}, day, place={"latitude": 50.8, "elevation": 100})
    assert found == pytest.approx(3.88, abs=0.005)


def test_fao56_example_19_hours_at_ndiaye():
    air = {"temperature": [28, 38], "relative_humidity": [90, 52], "wind": [1.9, 3.3]}
    hours = frame(2, "1h", net_radiation=np.array([-0.1, 1.749]) * 1e6 / 3600, **air)
    found = potential(FULL, hours, model="stanford", place={"latitude": 16.22, "elevation": 8})
    assert found == pytest.approx([0.0, 0.63], abs=0.005)


def test_fao56_example_20_lyon_from_temperature_alone():
    day = frame(1, start="2001-07-15", tmin=14.8, tmax=26.6)
    place = {"latitude": 45.72, "elevation": 200}
    result = run(FULL, day, ["potential_evaporation"], place=place)
    assert result["potential_evaporation"].item() == pytest.approx(4.56, abs=0.005)
    assert potential(HARGREAVES, day, place=place) == pytest.approx(5.0, abs=0.05)
    warnings = " ".join(json.loads(result.attrs["warnings"]))
    for name in ("vapour_pressure", "wind", "solar_radiation", "net_radiation", "pressure"):
        assert f"the record has no {name}" in warnings


def test_a_tall_canopy_follows_the_log_profile():
    """With no radiation, evaporation is the drying power of the air through two resistances."""
    day = frame(1, temperature=15, relative_humidity=60, wind=3, net_radiation=0, pressure=100)
    forest = {"canopy_height": 20, "leaf_area_index": 6, "stomatal_resistance": 300}
    friction = 0.41 * 3 / np.log(1.92 / 0.01476)  # over the station's grass
    aloft = friction / 0.41 * np.log((120 - 0.08) / 0.01476)
    friction = 0.41 * aloft / np.log((120 - 40 / 3) / 2.46)
    resistance = np.log((21.88 - 40 / 3) / 0.246) / (0.41 * friction)
    gradient, psychrometric = 4098 * saturation(15) / 252.3**2, 0.0665
    heat = 100 / (1.01 * 288 * 0.287) * 1.013e-3 * 86400 * 0.4 * saturation(15) / resistance
    expected = heat / 2.45 / (gradient + psychrometric * (1 + 100 / resistance))
    # FAO-56 rounds this equation's constant up by 1%.
    assert potential(FULL | forest, day) == pytest.approx(1.01 * expected, rel=0.002)


def test_a_higher_zone_is_a_colder_and_thinner_station():
    low = YEARS.assign(dew_point=YEARS["tmin"] - 6, net_radiation=YEARS["solar_radiation"] / 2)
    high = low.assign(tmin=low["tmin"] - 6.5, tmax=low["tmax"] - 6.5, dew_point=low["tmin"] - 8)
    for weather in (FULL, SIMPLE, HARGREAVES):
        moved = potential(weather, high, place=PLACE | {"elevation": 1600})
        assert worst(potential(weather | {"elevation": 1600}, low), moved) < 1e-10


def test_air_that_is_lifted_is_no_more_than_saturated():
    day = frame(1, temperature=10, dew_point=10, net_radiation=100, wind=5)
    lifted = FULL | {"elevation": 2000, "stomatal_resistance": 0}
    assert potential(lifted, day) == pytest.approx(potential(lifted, day.assign(wind=0)), rel=1e-12)


def incidence(latitude, day, slope, aspect, edges):
    """The mean cosine of incidence between hours, by quadrature of a dot product."""
    north, slope, aspect = np.radians([latitude, slope, aspect])
    declination = 0.409 * np.sin(2 * np.pi * day / 365 - 1.39)
    hours = edges[:-1, None] + np.diff(edges)[:, None] * (np.arange(40_000) + 0.5) / 40_000
    angle = np.pi * (hours / 12 - 1)
    meridian = np.cos(declination) * np.cos(angle)
    up = np.sin(north) * np.sin(declination) + np.cos(north) * meridian
    northward = np.cos(north) * np.sin(declination) - np.sin(north) * meridian
    east = -np.cos(declination) * np.sin(angle)
    cosine = up * np.cos(slope) + np.sin(slope) * (
        northward * np.cos(aspect) + east * np.sin(aspect)
    )
    return np.where(up > 0, np.maximum(cosine, 0), 0).mean(axis=1)


SLOPES = {
    "weather.slope": [0, 30, 30, 45, 80, 90, 60],
    "weather.aspect": [0, 180, 0, 90, 0, 250, 20],
}


@pytest.mark.parametrize(("latitude", "day"), [(45, 172), (45, 355), (-35, 20), (78, 172), (0, 80)])
def test_daily_sun_on_a_slope(latitude, day):
    forcing = frame(1, start=np.datetime64("2000-12-31") + np.timedelta64(day, "D"), temperature=15)
    found = potential(SIMPLE, forcing, SLOPES, place={"latitude": latitude})[:, 0]
    slopes, aspects = SLOPES.values()
    edges = np.array([0, 24])
    direct = [incidence(latitude, day, *way, edges)[0] for way in zip(slopes, aspects, strict=True)]
    expected = 0.4 * np.array(direct) / direct[0] + 0.6 * (1 + np.cos(np.radians(slopes))) / 2
    assert worst(found / found[0], expected) < 1e-4


def test_a_slope_that_faces_the_equator_is_flat_ground_nearer_to_it():
    """In summer, when the horizon hides none of the slope's shorter day."""
    summer = frame(30, start="2001-06-01", temperature=15)
    tilted = potential(SIMPLE | {"slope": 20, "aspect": 180}, summer, place={"latitude": 40})
    here, nearer = (potential(SIMPLE, summer, place={"latitude": n}) for n in (40, 20))
    assert worst(tilted, 0.4 * nearer + 0.6 * here * (1 + np.cos(np.radians(20))) / 2) < 1e-12


@pytest.mark.parametrize("latitude", [45, 78])
def test_sun_on_a_slope_through_the_day(latitude):
    """In still air, evaporation is in proportion to sunlight. One step passes midnight."""
    edges = 1.0 + 3 * np.arange(9)
    air = {"temperature": 15, "wind": 0, "vapour_pressure": 1}
    flat = incidence(latitude, 172, 0, 0, edges)
    solar = 0.6 * 1366.667 * (1 + 0.033 * np.cos(2 * np.pi * 172 / 365)) * flat
    forcing = frame(8, "3h", "2001-06-21 02:30", solar_radiation=solar, **air)
    forcing["net_radiation"] = 0.77 * solar
    forcing.attrs["day_starts_at"] = "02:30"
    place = {"latitude": latitude, "solar_noon": "13:30"}
    found = potential(FULL, forcing, SLOPES, model="stanford", step="3 h", place=place)
    diffuse, per_sun = 1.33 - 1.46 * 0.6, found[0].sum() / flat.sum()
    for member, (slope, aspect) in enumerate(zip(*SLOPES.values(), strict=True)):
        direct = incidence(latitude, 172, slope, aspect, edges)
        expected = (1 - diffuse) * direct + diffuse * flat * (1 + np.cos(np.radians(slope))) / 2
        assert worst(found[member] / per_sun, expected) < 2e-4


@pytest.mark.parametrize("weather", [SIMPLE, HARGREAVES, FULL], ids=lambda w: w["evaporation"])
def test_a_daily_record_gives_a_sub_daily_model_the_same_days(weather):
    spring = YEARS[90:130]
    hourly = potential(weather, spring, model="stanford", output_step="1 h").reshape(-1, 24)
    assert worst(hourly.sum(axis=1), potential(weather, spring)) < 1e-12
    assert (hourly[:, :3] == 0).all()
    even = potential(weather, spring, model="stanford", output_step="1 h", daily_evaporation="even")
    assert np.ptp(even.reshape(-1, 24), axis=1).max() < 1e-15


@pytest.mark.filterwarnings("ignore:the record's steps")
@pytest.mark.parametrize("weather", [SIMPLE, HARGREAVES, FULL], ids=lambda w: w["evaporation"])
def test_an_hourly_record_is_averaged_for_a_daily_model(weather):
    rng = np.random.default_rng(1)
    ranges = {"temperature": (5, 25), "wind": (0, 6), "vapour_pressure": (0.3, 0.8)}
    columns = {name: rng.uniform(*ends, 240) for name, ends in ranges.items()}
    hours = frame(240, "1h", "2001-05-01", solar_radiation=rng.uniform(0, 400, 240), **columns)
    by_day = hours["temperature"].resample("1D")
    days = hours.resample("1D").mean().assign(tmin=by_day.min(), tmax=by_day.max())
    assert worst(potential(weather, hours), potential(weather, days)) < 1e-10
    if weather is not FULL:  # daily formulae stay daily
        hourly = potential(weather, hours, model="stanford").reshape(-1, 24)
        assert worst(hourly.sum(axis=1), potential(weather, days)) < 1e-10
