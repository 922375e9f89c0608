"""Every model gives its end state, and another run carries on from it."""

import numpy as np
import pytest
from support.models.daily import members, weather, worst
from support.models.weather import BANDS, FULL, PLACE, SIMPLE, station

from gilgai import ensemble
from gilgai.ensemble.models import MODELS, build_model, example_model

SPRING = station(24, start="2001-02-20").assign(pet=1.5)
WEATHERS = {"bare": None, "simple": SIMPLE, "full": FULL}
WET = weather("wet", 120)
EARLY, LATE = ({name: series[days] for name, series in WET.items()} for days in np.s_[:60, 60:])


@pytest.mark.parametrize("steps", WEATHERS)
@pytest.mark.parametrize("name", MODELS)
def test_a_run_cut_in_two_has_the_bits_of_a_whole(name, steps):
    table = example_model(name).settings.stated() | {"weather": WEATHERS[steps]}
    if steps == "full" and name != "hillslope":
        table["zones"] = BANDS
    if name == "perched":  # the default law has no use for the rows that follow a storm
        table["infiltration_law"] = "philip"
    model = build_model(table)
    values, keep = members(model, 5), [*model.outputs, "end_state"]
    record = SPRING if WEATHERS[steps] else SPRING[["rain", "pet"]]

    def run(days, earlier=None):
        return ensemble.simulate(
            table, record[days], values, keep=keep, start_from=earlier, **PLACE
        )

    whole, first = run(np.s_[:]), run(np.s_[:11])
    second = run(np.s_[11:], first)
    assert (second["status"] == 1).all()
    assert steps == "bare" or first["snow"][:, -1].max() > 1
    for series in keep:
        expected = whole[series].isel(time=slice(11, None), missing_dims="ignore")
        np.testing.assert_array_equal(second[series], expected, series)


def test_gr4j_hands_on_its_water_in_transit_whatever_the_neighbours():
    time_bases = np.array([0.3, 0.5, 1, 1.7, 2, 9.5, 365])
    whole = ensemble.simulate("gr4j", WET, {"time_base": time_bases})
    first = ensemble.simulate("gr4j", EARLY, {"time_base": time_bases}, keep="end_state")
    for member, time_base in enumerate(time_bases):
        start = first.isel(member=[member])
        second = ensemble.simulate("gr4j", LATE, {"time_base": time_base}, start_from=start)
        np.testing.assert_array_equal(second["runoff"][0], whole["runoff"][member, 60:])


def test_gr4j_keeps_the_water_that_a_shorter_unit_hydrograph_has_no_room_for():
    roomy, still = {"routing_capacity": 900}, {"rain": np.zeros(40), "pet": np.zeros(40)}
    keep = ["storage", "end_state"]
    first = ensemble.simulate("gr4j", EARLY, roomy | {"time_base": 12}, keep=keep)
    time_bases = [0.3, 0.8, 1, 2.5, 12, 20]
    second = ensemble.simulate("gr4j", still, roomy | {"time_base": time_bases}, start_from=first)
    assert first["end_state"][0, 2:].sum() > 10
    water = second["runoff"].sum("time") + second["storage"][:, -1]
    assert worst(water, first["storage"][0, -1].item()) < 1e-10
    alone = ensemble.simulate("gr4j", still, roomy | {"time_base": 0.8}, start_from=first)
    np.testing.assert_array_equal(alone["runoff"][0], second["runoff"][1])


@pytest.mark.parametrize("name", [name for name in MODELS if not example_model(name).meshed])
def test_one_end_state_starts_members_with_any_parameters(name):
    first = ensemble.simulate(name, EARLY, keep="end_state")
    second = ensemble.simulate(name, LATE, members(example_model(name), 200), start_from=first)
    assert (second["status"] == 1).all()
    assert abs(second["balance_error"]).max() < 1e-9
    assert second["runoff"].min() >= 0


def test_a_store_with_too_little_room_starts_full():
    first = ensemble.simulate("gr4j", EARLY, keep=["production", "routing", "end_state"])
    assert first["production"][0, -1] > 100
    small = {"production_capacity": 20}
    resumed = ensemble.simulate("gr4j", LATE, small, keep="production", start_from=first)
    full = ensemble.simulate("gr4j", LATE, small | {"start.production": 20}, keep="production")
    np.testing.assert_array_equal(resumed["production"], full["production"])


def test_another_model_with_as_many_stores_is_refused():
    assert example_model("awbm").state_rows == example_model("boughton").state_rows
    first = ensemble.simulate("awbm", EARLY, keep="end_state")
    with pytest.raises(ValueError, match="start_from: give a result of the same model"):
        ensemble.simulate("boughton", LATE, start_from=first)
