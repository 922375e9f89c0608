"""A job's place, wind and sizes, against its records."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import TYPICAL, leaf_job
from support.models.weather import station

from gilgai import jobs, storage
from gilgai.jobs.planning.planner import plan_job
from gilgai.storage.records.copies import copy_of

PENMAN = {"name": "gr4j", "weather": {"evaporation": "penman_monteith", "snow": "none"}}
RUN = {"kind": "simulate", "keep": "potential_evaporation"}


@pytest.fixture
def job_with(tmp_path):
    def made(wind="wind (m/s)", model=PENMAN, study=RUN, days=365, **keys):
        headers = {"wind": wind, "solar_radiation": "solar (W/m2)"}
        weather = station(days).assign(pet=2).rename(columns=headers)
        weather[["tmin", "tmax"]] += 20
        weather.to_csv(tmp_path / "creek.csv")
        creek = {"file": str(tmp_path / "creek.csv"), "latitude": 46.5} | keys
        creek |= {"columns": {"wind": wind}} if wind.startswith("wind") else {}
        return {"seed": 1, "catchments": {"creek": creek}, "model": model, "studies": {"s": study}}

    return made


def with_weather(**keys):
    return PENMAN | {"weather": PENMAN["weather"] | keys}


def fingerprint(job):
    return plan_job(job).studies["s"].recipe.fingerprint


@pytest.mark.parametrize("is_generated", [False, pytest.param(True, marks=pytest.mark.slow)])
def test_the_height_of_wind_may_be_in_the_file_the_catchment_or_the_model(job_with, is_generated):
    study = {"kind": "floods", "replicates": 2, "years": 3, "keep": "potential_evaporation"}
    shared = {"study": study | {"generator": "markov_gamma"}, "days": 4020} if is_generated else {}

    def total(*header, **keys):
        job = job_with(*header, area_km2=9, **shared, **keys)
        return jobs.run(job)["s"]["potential_evaporation"].sum().item()

    expected = total(model=with_weather(wind_height=10))
    assert total("wind 10 m (m/s)") == expected
    if not is_generated:
        assert total("wind 10 m (m/s)", model=with_weather(wind_height=10)) == expected
        assert total("wind 3 m (m/s)", wind_height=10) == expected < total()


def test_a_height_that_contradicts_the_file_is_told(job_with):
    with pytest.raises(ValueError, match=r"wind_height: the wind of catchment 'creek'.* at 10 m"):
        plan_job(job_with("wind 10 m (m/s)", with_weather(wind_height=2)))
    record = plan_job(job_with("wind 10 m (m/s)", wind_height=2)).inputs["creek"]
    assert "wind is at 10 m" in record.attrs["warnings"][0]
    with pytest.raises(ValueError, match="wind_height: this has no effect"):
        plan_job(job_with("something else", wind_height=2))


def test_a_height_outdates_only_the_studies_that_it_changes(job_with):
    assert fingerprint(job_with("wind 10 m (m/s)")) != fingerprint(job_with())
    assert fingerprint(job_with("wind 2 m (m/s)")) == fingerprint(job_with())
    for model in (with_weather(evaporation="oudin"), with_weather(wind_height=10)):
        at_ten = fingerprint(job_with("wind 10 m (m/s)", model))
        assert at_ten == fingerprint(job_with(model=model))


def test_a_files_own_solar_noon_outdates_only_the_studies_that_it_changes():
    hours = pd.date_range("2001", periods=72, freq="h", tz="UTC", name="time")
    weather = pd.DataFrame({"rain (mm)": 0.1, "pet (mm)": 0.1}, hours)
    plain = storage.read_record(weather)
    study = {"kind": "simulate", "model": {"name": "gr4j"}}

    def planned(data):
        return plan_job({"seed": 1, "catchments": {"a": {"data": data}}, "studies": {"s": study}})

    with_noon = planned(copy_of(plain.assign_attrs(solar_noon="02:00"), holds_units=True))
    assert with_noon.inputs["a"].attrs["solar_noon"] == "02:00"
    assert with_noon.studies["s"].recipe == planned(weather).studies["s"].recipe


def test_accept_lifts_a_refusal(job_with):
    model = with_weather(evaporation="oudin")
    with pytest.raises(ValueError, match=r'accept = \["tmin"\]'):
        plan_job(job_with(model=model, latitude=-46.5))
    assert not plan_job(job_with(model=model, latitude=-46.5, accept=["tmin"])).left_out


def test_a_listed_catchment_with_the_wrong_latitude_is_left_out(job_with, tmp_path):
    job = job_with()
    rows = {"name": ["right", "wrong"], "file": "creek.csv", "latitude": [46.5, -46.5]}
    pd.DataFrame(rows).to_csv(tmp_path / "sites.csv", index=False)
    plan = plan_job(job | {"catchments": {"all": {"table": str(tmp_path / "sites.csv")}}})
    assert plan.studies["s"].recipe.catchments == ["right"]
    assert "seasons contradict" in plan.left_out["wrong"]["s"]


@pytest.mark.parametrize(("area", "remedy"), [(8.64e7, "86400000 m2"), (8640, "8640 ha")])
def test_an_area_in_another_unit_is_refused(tmp_path, area, remedy):
    days = pd.date_range("2001", periods=730, name="date")
    columns = {"rain (mm)": np.resize([0, 8], 730), "pet (mm)": 2, "flow (m3/s)": 1}
    pd.DataFrame(columns, days).to_csv(tmp_path / "creek.csv")

    def planned(given, **keys):
        creek = {"file": str(tmp_path / "creek.csv"), "area_km2": given} | keys
        return plan_job(leaf_job(s={"kind": "simulate"}) | {"catchments": {"creek": creek}})

    with pytest.raises(ValueError, match=f'catchments.creek.area_km2: .*"{remedy}"'):
        planned(area)
    assert planned(remedy).inputs["creek"]["flow"].mean() == pytest.approx(1)
    assert planned(8640, accept="flow").inputs["creek"]["flow"].mean() == pytest.approx(0.01)


@pytest.mark.parametrize(
    ("key", "top", "unit"),
    [("areas_km2", 9e6, "m2"), ("areas_km2", 900, "ha"), ("storages_ml", 1e8, "m3")],
)
def test_a_lake_in_another_unit_is_refused(key, top, unit):
    def planned(given):
        lake = {"storages_ml": [0, 1e5], "areas_km2": [0, 9]} | {key: [0, given]}
        dam = {"kind": "yield", "inflow": "observed", "capacities_ml": 9e4, "reliabilities": 0.9}
        return plan_job(leaf_job(TYPICAL, s=dam | {"reservoir": lake}))

    with pytest.raises(ValueError, match=f'reservoir.{key}: .*mean depth.* {unit}"'):
        planned(top)
    lake = planned(f"{top:g} {unit}").studies["s"].recipe.study.keys.reservoir
    assert (lake.storages_ml[-1], lake.areas_km2[-1]) == pytest.approx((1e5, 9))


def test_a_lake_with_its_units_is_trusted_and_its_levels_must_fit():
    lake = {"storages_ml": [0, 1e3], "areas_km2": [0, "9 km2"]}
    dam = {"kind": "yield", "inflow": "observed", "capacities_ml": 900, "reliabilities": 0.9}
    assert plan_job(leaf_job(TYPICAL, s=dam | {"reservoir": lake})).studies
    lake = {"storages_ml": [0, 1e5], "areas_km2": [0, 9], "levels_m": [0, 2200]}
    with pytest.raises(ValueError, match=r"levels_m: .*enclose"):
        plan_job(leaf_job(TYPICAL, s=dam | {"reservoir": lake}))


def test_unusual_sizes_of_a_reservoir_are_warned_of():
    def warnings(capacity, **reservoir):
        dam = {"kind": "yield", "inflow": "observed", "capacities_ml": capacity, "reliabilities": 1}
        return " ".join(plan_job(leaf_job(s=dam | {"reservoir": reservoir})).studies["s"].warnings)

    assert 'years of inflow; if it is in m³, write "3e+08 m3"' in warnings(3e8)
    assert "years of inflow" not in warnings(["3e8 m3", 1e12])
    assert "mean depth is 0.5 m" in warnings(4e3, storages_ml=[0, 4e3], areas_km2=[0, 8])


def test_an_impossible_column_stops_only_a_model_that_would_use_it(job_with):
    job = job_with("u2")
    creek = job["catchments"]["creek"]
    weather = pd.read_csv(creek["file"], index_col=0).filter(["rain", "pet", "tmin", "tmax"])
    weather.assign(rh=np.linspace(0.4, 0.9, len(weather))).to_csv(creek["file"])
    with pytest.raises(ValueError, match=r'relative_humidity.*units = { relative_humidity = "1" }'):
        plan_job(job)
    own_pet = plan_job(job | {"model": {"name": "gr4j", "weather": {"snow": "none"}}})
    assert "relative_humidity was left out" in " ".join(own_pet.warnings)
