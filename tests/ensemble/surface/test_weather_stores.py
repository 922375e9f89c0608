"""The canopy and the snow pack, against closed forms and a stiff solver."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import solve_ivp
from support.models.daily import worst
from support.models.weather import BANDS, FULL, SIMPLE, frame, run, station

RUTTER = {"interception": "rutter"}
CANOPY = ["canopy_water", "canopy_evaporation", "water_to_ground"]
PACK = ["snow", "snowfall", "snowmelt", "water_to_ground"]
STILL = {"wind": 0, "solar_radiation": 0, "relative_humidity": 100, "pressure": 100}


def canopy(rain, pet, step="1h", **numbers):
    forcing = frame(len(rain), step, rain=rain, pet=pet)
    return run(RUTTER | numbers, forcing, CANOPY, model="stanford", step=step)


def test_a_canopy_fills_and_dries_exponentially():
    water = canopy([1.0, 0, 0, 0], [0, 0.5, 0.5, 0.5], canopy_capacity=2)["canopy_water"]
    assert worst(water, 0.8 * np.exp(-0.25 * np.arange(4))) < 1e-14


def test_a_canopy_in_steady_rain_drips_what_it_catches():
    result = canopy([30.0] * 6, 0.2)
    level = 1 + np.log(1 + (0.8 * 30 - 0.2) / 0.12) / 3.7
    assert result["canopy_water"][-1] == pytest.approx(level, rel=1e-12)
    assert result["water_to_ground"][-1] == pytest.approx(29.8, rel=1e-12)


def test_a_canopy_drains_to_its_capacity():
    excess = canopy([20.0] + [0] * 9, 0.0)["canopy_water"].values - 1
    left = (1 - np.exp(-3.7 * excess[0])) * np.exp(-3.7 * 0.12 * np.arange(10))
    assert worst(excess, -np.log(1 - left) / 3.7) < 1e-12


def test_a_canopy_agrees_with_a_stiff_solver():
    rng = np.random.default_rng(2)
    rain = (rng.random(60) < 0.4) * rng.gamma(0.5, 8, 60)
    pet = (rng.random(60) < 0.8) * rng.uniform(0, 0.7, 60)
    rain[5], pet[5] = 0.0, 0.12  # where one form of the solution is 0 / 0
    expected = [(0.0, 0.0)]

    def rates(_, state, rain, pet):
        evaporation = pet * min(state[0], 1)
        return 0.8 * rain - evaporation - 0.12 * np.expm1(3.7 * max(state[0] - 1, 0)), evaporation

    for hour in zip(rain, pet, strict=True):
        start = expected[-1][0], 0
        solved = solve_ivp(rates, (0, 1), start, "LSODA", args=hour, rtol=1e-11, atol=1e-12)
        expected.append(solved.y[:, -1])
    result, (water, evaporation) = canopy(rain, pet), np.transpose(expected[1:])
    assert worst(result["canopy_water"], water) < 1e-8
    assert worst(result["canopy_evaporation"], evaporation) < 1e-8
    quarters = canopy(np.repeat(rain / 4, 4), np.repeat(pet / 4, 4), "15min")
    assert worst(quarters["canopy_water"][3::4], result["canopy_water"]) < 1e-12


def test_the_model_gets_the_demand_that_the_dry_canopy_leaves():
    forcing = frame(30, rain=np.tile([6.0, 0, 0.5], 10), pet=3.0)
    wet = run(RUTTER, forcing, [*CANOPY, "evaporation"])
    left = {"rain": wet["water_to_ground"].values, "pet": 3 - wet["canopy_evaporation"].values}
    beneath = run(None, frame(30, **left), ["evaporation"])
    assert worst(wet["evaporation"], beneath["evaporation"] + wet["canopy_evaporation"]) < 1e-12


def test_a_wet_canopy_has_no_surface_resistance():
    day = frame(3, start="2001-06-01", rain=80.0, temperature=15, relative_humidity=70)
    wet = run(FULL, day, ["canopy_evaporation"])["canopy_evaporation"]
    open_water = run(FULL | {"stomatal_resistance": 0}, day, ["potential_evaporation"])
    assert worst(wet[1:], open_water["potential_evaporation"][1:]) < 1e-12


def test_rain_turns_to_snow_across_the_band():
    forcing = frame(5, rain=10.0, temperature=[-1, 0, 0.5, 1, 2])
    assert worst(run(SIMPLE, forcing, PACK)["snowfall"], [10, 10, 7.5, 5, 0]) < 1e-12
    sharp = run(SIMPLE | {"snow_band": 0}, forcing, PACK)
    assert worst(sharp["snowfall"], [10, 10, 10, 5, 0]) < 1e-5


def test_degree_day_melt_retention_and_refreezing():
    forcing = frame(6, rain=[100, 0, 0, 0, 0, 0], temperature=[-5, 2, 5, -10, 4, 30])
    result = run(SIMPLE, forcing, PACK)
    # Ice is 100, 94, 79, 80.5 (1.5 refreezes), 68.5 and 0, and holds up to a tenth as much water.
    assert worst(result["snowmelt"], [0, 6, 15, 0, 12, 68.5]) < 1e-12
    assert worst(result["snow"], [100, 100, 86.9, 86.9, 75.35, 0]) < 1e-12
    assert worst(result["water_to_ground"], [0, 0, 13.1, 0, 11.55, 75.35]) < 1e-12


@pytest.mark.parametrize("step", ["15 min", "1 h", "1 day"])
def test_melt_does_not_depend_on_the_step(step):
    forcing = frame(8, temperature=4.0)
    result = run(SIMPLE | {"start_snow": 200}, forcing, PACK, model="stanford", step=step)
    assert worst(result["snow"], np.minimum(1.1 * (200 - 12 * np.arange(1, 9)), 200)) < 1e-10


def pack(forcing, **numbers):
    return run(FULL | {"canopy_cover": 0, **numbers}, forcing, [*PACK, "sublimation"])


def test_radiation_melts_a_ripe_pack_at_334_kj_per_kg():
    result = pack(frame(3, temperature=0, net_radiation=100, **STILL), start_snow=500)
    assert worst(result["snowmelt"], 100 * 86400 / 334e3) < 1e-10


def test_albedo_ages_and_fresh_snow_renews_it():
    sunny = STILL | {"solar_radiation": 100, "net_radiation": 77}
    forcing = frame(6, start="2001-04-01", rain=[0, 0, 0, 0, 10, 0], temperature=0, **sunny)
    albedo = 0.5 + 0.35 * np.exp(-np.array([1, 2, 3, 4, 0, 1]) / 10)
    melt = pack(forcing, start_snow=500)["snowmelt"]
    assert worst(melt, (1 - albedo) * 100 * 86400 / 334e3) < 1e-10


def test_warm_wet_wind_and_rain_melt_snow():
    forcing = frame(1, rain=20.0, temperature=8, net_radiation=0, **STILL | {"wind": 5})
    mixing = 100 / (0.287 * 281.16) * 0.41**2 * 5 / (np.log(2000) * np.log(20000)) * 86400
    condensed = 0.622 * mixing / 100 * 0.6108 * (np.exp(17.27 * 8 / 245.3) - 1)
    long_wave = 4.903e-3 * (281.16**4 - 273.16**4)
    heat = 1005 * mixing * 8 + 2835e3 * condensed + long_wave + 20 * 4190 * 8
    result = pack(forcing, start_snow=500)
    assert result["sublimation"].item() == pytest.approx(-condensed, rel=1e-9)
    assert result["snowmelt"].item() == pytest.approx(heat / 334e3, rel=1e-9)


def test_cold_content_is_filled_before_any_melt():
    forcing = frame(2, rain=[200, 0], temperature=[-20, 0], net_radiation=[0, 100], **STILL)
    melt = pack(forcing)["snowmelt"]
    assert worst(melt, [0, (100 * 86400 - 200 * 2100 * 20) / 334e3]) < 1e-9


def test_bands_are_weighted_by_area():
    weather, forcing = SIMPLE | {"rain_gradient": "0.5 /km"}, station(300)
    keep = [*PACK, "precipitation", "potential_evaporation"]
    banded = run(weather, forcing, keep, zones=BANDS)
    valley = run(weather | {"elevation": 400}, forcing, keep)
    ridge = run(weather | BANDS["ridge"], forcing, keep)
    assert worst(ridge["precipitation"], 1.45 * forcing["rain"]) < 1e-12
    assert ridge["snow"].max() > 2 * valley["snow"].max()
    for name in keep:
        assert worst(banded[name], 0.3 * valley[name] + 0.7 * ridge[name]) < 1e-10


def test_a_zone_overrides_its_vegetation_which_overrides_the_weather():
    zones = {
        "open": {"area_fraction": 0.5},
        "wood": {"area_fraction": 0.25, "vegetation": "fir"},
        "gap": {"area_fraction": 0.25, "vegetation": "fir", "melt_factor": 2},
    }
    weather, firs = SIMPLE | {"start_snow": 99, "melt_factor": 4}, {"fir": {"melt_factor": 1}}
    result = run(weather, frame(1, temperature=1), PACK, zones=zones, vegetation=firs)
    assert result["snowmelt"].item() == pytest.approx(2.75)


@given(
    seed=st.integers(0, 10**6),
    weather=st.sampled_from([SIMPLE, FULL]),
    latitude=st.floats(-90, 90),
    wetness=st.sampled_from([0, 1e-9, 1, 100]),
    warming=st.floats(-40, 20),
)
def test_any_weather_conserves_water_in_stores_that_stay_positive(
    seed, weather, latitude, wetness, warming
):
    rng, forcing = np.random.default_rng(seed), station(120, seed, "2001-02-01")
    forcing["rain"] *= wetness
    forcing[["tmin", "tmax"]] += warming
    ranges = {"slope": (0, 90), "aspect": (0, 360), "elevation": (0, 4000), "snow_band": (0, 5)}
    numbers = {name: rng.uniform(*ends, 16) for name, ends in ranges.items()}
    numbers["liquid_capacity"] = rng.choice([0, 0.1, 1], 16)
    decades = {"canopy_capacity": 1, "drip_rate": 1, "drip_exponent": 1, "snow_roughness": 1e-3}
    if weather is FULL:
        numbers |= {name: mid * 10 ** rng.uniform(-2, 2, 16) for name, mid in decades.items()}
    extra = [*CANOPY, "sublimation"] * (weather is FULL)
    keep = [*PACK, *extra, "precipitation", "potential_evaporation"]
    parameters = {f"weather.{name}": values for name, values in numbers.items()}
    place = {"latitude": latitude, "elevation": 600, "accept": "solar_radiation"}
    result = run(weather, forcing, keep, parameters, place=place)
    for name in set(keep) - {"sublimation"}:
        assert (result[name] >= 0).all(), name
    lost = result["water_to_ground"] + result.get("sublimation", 0)
    gained = result["precipitation"] - lost - result.get("canopy_evaporation", 0)
    held = result["snow"] + result.get("canopy_water", 0)
    assert worst(gained.cumsum("time"), held) < 1e-9
