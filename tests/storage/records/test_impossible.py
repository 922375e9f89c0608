"""Values that cannot be true are refused, with a remedy that gives the true record."""

import re
import tomllib

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from support.jobs import EXAMPLES

from gilgai.storage import read_record
from gilgai.storage.errors import StorageError

LEAF = read_record(EXAMPLES / "leaf.csv").to_dataframe()[:"1959"].round(1)
SEASON = np.cos(2 * np.pi * (LEAF.index.day_of_year.to_numpy() - 200) / 365)
WEATHER = LEAF[["rain"]].assign(
    tmin=10 + 8 * SEASON,
    tmax=23 + 9 * SEASON,
    dew_point=9 + 8 * SEASON,
    relative_humidity=70 - 10 * SEASON,
    vapour_pressure=1.3 + 0.6 * SEASON,
    pressure=99 + SEASON,
    wind=3 + SEASON,
    solar_radiation=190 + 90 * SEASON,
)
UNITS = {"vapour_pressure": "kPa", "pressure": "kPa", "solar_radiation": "W/m2", "flow": "mm"}


def read(frame, **keys):
    units = {name: UNITS[name] for name in frame if name in UNITS} | keys.pop("units", {})
    return read_record(frame, units=units, **keys)


def refusal(frame, **keys):
    with pytest.raises(StorageError) as caught:
        read(frame, **keys)
    return str(caught.value)


def first_remedy(message):
    return tomllib.loads(re.search(r"\w+ = (\{.*?\}|\[.*?\])", message)[0])


@pytest.mark.parametrize(
    ("name", "factor", "offset"),
    [
        *(("rain", factor, 0) for factor in (10, 1e-3, 1 / 25.4, 1 / 86400)),
        *(("pet", factor, 0) for factor in (10, 1e-3, 1 / 25.4)),
        ("flow", 1949, 0),
        ("tmax", 1, 273.15),
        ("tmin", 1.8, 32),
        ("dew_point", 1.8, 32),
        ("relative_humidity", 0.01, 0),
        *(("vapour_pressure", factor, 0) for factor in (10, 1000)),
        *(("pressure", factor, 0) for factor in (10, 1000)),
        ("wind", 86.4, 0),
        *(("solar_radiation", factor, 0) for factor in (0.0864, 8.64, 86400)),
    ],
)
def test_a_wrong_unit_is_refused_with_the_right_one(name, factor, offset):
    true = LEAF if name in LEAF else WEATHER
    frame = true.assign(**{name: true[name] * factor + offset})
    message = refusal(frame, area_km2=1949)
    assert message.startswith(f"the data: {name} ")
    assert_allclose(read(frame, area_km2=1949, **first_remedy(message))[name], true[name])
    assert_allclose(read(frame, accept=[name])[name], frame[name])


def test_a_unit_in_the_header_is_named_as_the_fault():
    frame = WEATHER.assign(solar_radiation=0.0864 * WEATHER.solar_radiation)
    frame = frame.rename(columns={"solar_radiation": "solar (W/m2)"})
    assert '"MJ/m2/day", though the file says "W/m2"' in refusal(frame)
    assert '"MJ/m2/day"' in refusal(frame["1957-07":"1957-07"])


def test_evaporation_of_no_climate_can_be_left_out():
    frame = LEAF.assign(pet=5.3 * LEAF.pet)
    message = refusal(frame)
    assert re.search(r"pet averages 5,\d{3} mm a year", message)
    assert list(read(frame, **first_remedy(message))) == ["rain", "flow"]


@pytest.mark.parametrize(("name", "code"), [("rain", 8888), ("tmax", 99.9), ("pressure", 0)])
def test_a_stray_code_is_offered_as_missing(name, code):
    frame = WEATHER.copy()
    frame.loc["1958-02-03", name] = code
    message = refusal(frame)
    assert "1958-02-03" in message
    assert read(frame, **first_remedy(message))[name].isnull().sum() == 1


def test_swapped_temperatures_are_refused():
    frame = WEATHER.assign(tmin=WEATHER.tmax, tmax=WEATHER.tmin)
    assert_allclose(read(frame, **first_remedy(refusal(frame))).tmin, WEATHER.tmin)


def test_a_stray_day_of_tmin_above_tmax_is_exchanged():
    frame = WEATHER.copy()
    frame.loc["1958-02-03", ["tmin", "tmax"]] = 7.5, 7
    record = read(frame)
    assert (record.tmin.loc["1958-02-03"], record.tmax.loc["1958-02-03"]) == (7, 7.5)
    assert "1 step (first 1958-02-03)" in record.warnings[0]
    assert read(frame, accept=["tmin"]).tmin.loc["1958-02-03"] == 7.5


def test_a_dew_point_far_above_the_air_is_refused():
    frame = WEATHER.drop(columns="vapour_pressure") - [0, 12, 12, -10, 0, 0, 0, 0]
    assert "dew_point is far above" in refusal(frame)


def test_impossible_weather_that_nothing_needs_is_left_out():
    frame = WEATHER.assign(pet=LEAF.pet, relative_humidity=0.7)
    record = read(frame)
    assert "relative_humidity" not in record
    assert "must be a fraction" in record.warnings[0]
    assert "must be a fraction" in refusal(frame, fill={"relative_humidity": "interpolate"})


def test_accept_must_have_something_to_accept():
    assert "accept: this has no effect" in refusal(LEAF, accept=["rain"])
    assert 'Did you mean "pet"' in refusal(LEAF, accept=["pets"])


def test_the_worlds_extremes_are_read():
    rng, count = np.random.default_rng(3), len(LEAF)
    monsoon = (rng.gamma(0.8, 90, count) * (SEASON > 0.15)).round(1)
    monsoon[200] = 1825
    desert = np.where(rng.random(count) < 0.01, 0.2, 0)
    places = [
        {"rain": monsoon, "flow": 0.9 * monsoon},
        {"rain": desert, "pet": 8.5 + 5 * SEASON, "pan": 12 + 8 * SEASON, "tmax": 33 + 15 * SEASON},
        {"tmin": -58 + 20 * SEASON, "pressure": 62.0, "wind": 20.0, "vapour_pressure": 0.004},
        {"rain": LEAF.rain, "flow": 3 * LEAF.rain},  # as below a glacier
    ]
    for place in places:
        assert {*read(pd.DataFrame(place, LEAF.index))} == {*place}
    polar_winter = WEATHER[:45].assign(tmax=-5.0, tmin=-9.0, solar_radiation=4.0)
    assert "solar_radiation" in read(polar_winter[["tmin", "tmax", "solar_radiation"]])


def test_inspect_shows_the_figures_of_what_it_refuses(gilgai, saved):
    status, output, errors = gilgai("inspect", saved(LEAF.assign(pet=16).to_csv()))
    assert (status, "5,844" in output, 'accept = ["pet"]' in errors) == (2, True, True)


def test_a_new_job_keeps_evaporation_that_the_user_accepts(gilgai, saved):
    path = saved(LEAF[["rain"]].assign(pet=16, temperature=20).to_csv())
    status, job, _ = gilgai("new", "simulate", "--from", path, "--with", 'accept = ["pet"]')
    assert (status, 'accept = ["pet"]' in job, "oudin" in job) == (0, True, False)
