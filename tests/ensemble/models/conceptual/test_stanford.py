"""The Stanford model against hsp2, a scalar transcription and closed forms."""

import itertools

import numpy as np
import pytest
from support.models.daily import members, worst
from support.models.scalar_stanford import swm4

from gilgai import ensemble
from gilgai.ensemble.models import example_model

MODEL = example_model("stanford")
MAKARA = {path: p.typical for path, p in MODEL.parameters.items() if p.typical is not None}
SETS = {
    "makara": MAKARA,
    "moutere": MAKARA
    | {"interception_capacity": 3.81, "infiltration_index": 6.2865, "interflow_ratio": 3}
    | {"interflow_recession": 0.1, "flow_length": 762, "surface_slope": 0.1},
    "thin": MAKARA
    | {"upper_zone_nominal": 3, "lower_zone_nominal": 50, "infiltration_index": 60}
    | {"interflow_ratio": 0.6, "interflow_recession": 0.7, "groundwater_recession": 0.98}
    | {"groundwater_variability": 0.05, "leakage_fraction": 0.1, "lower_zone_evaporation": 0.8},
}
FLOWS = ["overland_flow", "interflow", "baseflow"]


def dated(rain, pet, step=3600, start="2001-01-01"):
    times = np.datetime64(start, "s") + step * np.arange(len(rain))
    return {"time": times, "rain": rain, "pet": pet}


def storms(days, step=3600, start="2001-01-01"):
    """Wet spells in a seasonal climate of about 1200 mm, with no evaporation by night."""
    rng, hours = np.random.default_rng(0), np.arange(days * 86400 // step) * step / 3600
    season = 1 + 0.9 * np.cos(2 * np.pi * hours / 8766)
    spell = (rng.random(days * 4) < 0.08 * season[:: 21600 // step]).repeat(21600 // step)
    rain = spell * rng.gamma(0.5, 3.5, len(hours))
    pet = 0.3 * (2 - season) * np.maximum(-np.cos(2 * np.pi * hours / 24), 0)
    return dated(rain * step / 3600, pet * step / 3600, step, start)


def run(forcing, values=None, start_from=None, **options):
    keep = [*MODEL.outputs, "end_state"]
    model = {"name": "stanford", **options}
    return ensemble.simulate(
        model, forcing, values, keep=keep, start_from=start_from, spin_up=False
    )


@pytest.mark.parametrize("name", SETS)
def test_ten_years_match_hsp2(name):
    pytest.importorskip("hsp2")
    from support.models.hsp2_peer import pwater

    values, forcing = SETS[name] | {"start.upper_zone": 2, "start.lower_zone": 40}, storms(3652)
    results = run(forcing, values, infiltration_law="hspf")
    for output, expected in pwater(values, forcing["rain"], forcing["pet"]).items():
        assert expected.max() > 0.01, output
        assert worst(results[output][0], expected) < 1e-5, output  # 1e-8 m


@pytest.mark.parametrize("name", SETS)
@pytest.mark.parametrize(("step", "hour"), [(3600, 0), (900, 9), (21600, 3)])
def test_swm4_matches_a_scalar_transcription(name, step, hour):
    forcing = storms(400, step, f"2001-01-01T{hour:02}")
    results = run(forcing, SETS[name], step=f"{step} s")
    expected = swm4(SETS[name], forcing["rain"], forcing["pet"], step, 3600 * hour)
    for output, series in expected.items():
        assert worst(results[output][0], series) < 1e-9, output


def test_the_reference_storm():
    forcing = dated(np.repeat([10.0, 0.0], [6, 42]), np.full(48, 0.1))
    start = {"upper_zone": 15.24, "lower_zone": 228.6}
    values = {"infiltration_index": "5.5e-8 m/s"}
    results = run(forcing, values, infiltration_law="hspf", start=start).isel(member=0)
    totals = [results[name].sum() for name in [*FLOWS, "evaporation", "deep_loss"]]
    assert worst(totals, [26.8748, 4.5398, 0.1869, 4.8, 0.7529]) < 5e-5
    assert worst(results["storage"][-1], 266.6856) < 5e-5
    assert worst(results["runoff"][5], 8.0392) < 5e-5
    assert results["runoff"].values.argmax() == 5


def mean_capacity(law, wetness):
    """In mm/h: all of it infiltrates under a supply of more than twice as much."""
    values = {"start.lower_zone": 228.6 * np.array(wetness), "interception_capacity": 0}
    forcing = dated(np.array([500.0, 0]), np.zeros(2))
    return run(forcing, values, infiltration_law=law)["infiltration"][:, 0]


def test_the_laws_meet_at_three_wetnesses_and_swm4_is_finite_when_dry():
    wetness = np.array([0.5, 1, 2])
    for law in ("swm4", "hspf"):
        assert worst(mean_capacity(law, wetness), 4.7625 / 24 / wetness**2) < 1e-12
    assert worst(mean_capacity("swm4", [0]), 0.25 * 25.4 / 2) < 1e-12  # CB is 0.25 in/h
    assert mean_capacity("hspf", [0]) > 499


@pytest.mark.parametrize("step", ["15 min", "1 h", "1 day"])
def test_a_dry_month_recedes_alike_at_any_step(step):
    start = {"interflow_store": 20, "groundwater": 50}
    forcing = {"rain": np.zeros(30), "pet": np.zeros(30)}
    results = run(
        forcing, {"interflow_recession": 0.8, "groundwater_recession": 0.9}, step=step, start=start
    )
    days = np.arange(1, 31)
    assert worst(results["interflow_store"], 20 * 0.8**days) < 1e-10
    assert worst(results["groundwater"], 50 * 0.9**days) < 1e-10
    assert worst(results["baseflow"], 5 * 0.9 ** (days - 1)) < 1e-10


@pytest.mark.parametrize("step", ["15 min", "1 h", "1 day"])
def test_a_dry_month_evaporates_alike_at_any_step(step):
    forcing = {"rain": np.zeros(30), "pet": np.full(30, 20.0)}  # always above the opportunity
    results = run(forcing, step=step, daily_evaporation="even", start={"lower_zone": 200})
    daily_share = 0.315 * 6.35 / (1 - 0.315) / 228.6
    assert worst(results["lower_zone"], 200 * (1 - daily_share) ** np.arange(1, 31)) < 1e-10
    assert (results["runoff"] == 0).all()


def assert_balanced(results, rain, tolerance):
    assert (results["status"] == 1).all()
    for name in MODEL.outputs:
        assert results[name].min() >= 0, name
    lost = (results["runoff"] + results["evaporation"] + results["deep_loss"]).values
    assert worst(rain - lost, np.diff(results["storage"], prepend=0)) < tolerance
    assert worst(results["runoff"], sum(results[name] for name in FLOWS)) < tolerance


@pytest.mark.parametrize("law", ["swm4", "hspf"])
def test_every_step_balances(law):
    forcing = storms(365)
    values = members(MODEL, 64) | {"impervious_fraction": np.linspace(0, 1, 64)}
    results = run(forcing, values, infiltration_law=law)
    assert_balanced(results, forcing["rain"], 1e-11)
    assert abs(results["balance_error"]).max() < 1e-9
    assert (results["evaporation"] <= forcing["pet"] + 1e-15).all()


@pytest.mark.parametrize("law", ["swm4", "hspf"])
@pytest.mark.parametrize("step", ["1 min", "1 day"])
def test_extreme_parameters_and_weather(law, step):
    ends = {
        "upper_zone_nominal": (1e-3, 1e4),
        "lower_zone_nominal": (1e-3, 1e4),
        "infiltration_index": (1e-6, 1e6),
        "interflow_ratio": (0, 1e3),
        "interflow_recession": (0, 1),
        "groundwater_recession": (0, 1),
        "groundwater_variability": (0, 100),
        "lower_zone_evaporation": (0, 0.999),
        "flow_length": (1e-2, 1e5),
    }
    values = dict(zip(ends, np.array(list(itertools.product(*ends.values()))).T, strict=True))
    rain = np.array([0, 1e-300, 2000, 2000, 0, 0, 1e-9, 5, 0, 2000])
    pet = np.array([0, 5, 0, 100, 1e4, 0, 1e-300, 1, 100, 0])
    results = run({"rain": rain, "pet": pet}, values, infiltration_law=law, step=step)
    assert_balanced(results, rain, 1e-8)


def test_impervious_ground_sheds_its_rain():
    forcing = storms(60)
    results = run(forcing, {"impervious_fraction": [0, 0.3]})
    whole, part = results.isel(member=0), results.isel(member=1)
    assert worst(part["runoff"], 0.7 * whole["runoff"] + 0.3 * forcing["rain"]) < 1e-13
    for name in ("evaporation", "deep_loss", "baseflow", "infiltration", "storage"):
        assert worst(part[name], 0.7 * whole[name]) < 1e-13
    assert worst(part["storage"], 0.7 * sum(part[name] for name in MODEL.core.stores)) < 1e-12


def test_longer_output_steps_sum_fluxes_and_keep_last_states():
    forcing = storms(60)
    hourly, daily = run(forcing), run(forcing, output_step="1 day")
    for name, about in MODEL.outputs.items():
        by_day = hourly[name].values.reshape(60, 24)
        assert worst(daily[name], by_day.sum(axis=1) if about.is_flux else by_day[:, -1]) < 1e-12


def test_tiles_that_end_within_a_day_change_nothing(monkeypatch):
    forcing = storms(40, 900, "2001-01-01T09:15")
    expected = run(forcing, SETS["thin"])
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", 7)
    assert run(forcing, SETS["thin"]).equals(expected)


def test_two_halves_that_meet_at_midnight_equal_the_whole():
    forcing, values = storms(100), members(MODEL, 20) | {"groundwater_variability": 0.05}
    whole = run(forcing, values)
    first = run({name: series[:1200] for name, series in forcing.items()}, values)
    second = run({name: series[1200:] for name, series in forcing.items()}, values, first)
    for name in MODEL.outputs:
        np.testing.assert_array_equal(np.hstack([first[name], second[name]]), whole[name])
    assert abs(second["balance_error"]).max() < 1e-9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"infiltration_law": "horton"}, "infiltration_law.*swm4"),
        ({"parameters": {"infiltration_law": "hspf"}}, "beside `name`"),
        ({"start": {"upper_soil": 1}}, "start.upper_soil.*upper_zone"),
        ({"parameters": {"lower_zone_evaporation": 1}}, "lower_zone_evaporation.*at most"),
    ],
)
def test_wrong_settings_are_refused(options, message):
    with pytest.raises(ValueError, match=message):
        run(storms(1), **options)
