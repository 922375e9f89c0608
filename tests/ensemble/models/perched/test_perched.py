"""The perched slope's keys, random fields, starts and failures."""

import json

import numpy as np
import pytest
from support.jobs import EXAMPLES, write_record
from support.models.daily import weather, worst
from support.models.perched import FLOWS, RAIN, STORM, run, totals
from support.models.soil import steps

from gilgai import ensemble, jobs
from gilgai.ensemble.models import build_model
from gilgai.ensemble.models.perched.settings import LAWS
from gilgai.kernels.contract import STATUS
from gilgai.kernels.perched.solver import OUTPUT

FIELDS = {"conductivity_spread": 0.8, "correlation_length": 5}


def test_outputs_are_in_the_kernels_order():
    assert tuple(build_model({"name": "perched"}).outputs) == OUTPUT._fields


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"segment_lengths": [2] * 12}, "face_slopes: its default has 8 .*segment_lengths has 12"),
        ({"segment_widths": [1, 2], "face_slopes": [0.1]}, "face_slopes: it has 1 .*each segment"),
        ({"face_slopes": []}, "face_slopes: list 1 to 1,000"),
        ({"face_slopes": [0.1, 6]}, "face_slopes.1: 6 is out of range"),
        ({"segment_widths": 0}, "model.segment_widths: 0 m is out of range"),
        ({"porosities": [0.5, 0.5, 1, 0.5]}, "porosities.2: 1 is out of range"),
        ({"retention_slopes": [2, 0.2, 0.2, 0.2]}, "retention_slopes.0: .*negative"),
        ({"retention_layer_bottoms": [0.1, 0.3, 0.2, 0.45]}, "bottoms.2: .*deeper"),
        ({"conductivity_layer_bottoms": [0.05, 0.3, 0.5]}, "bottoms.2: .*leave it out"),
        ({"conductivity_layer_bottoms": [0.05, 0.5]}, "bottoms.1: .*less than"),
        ({"conductivity_layer_bottoms": 0.45}, "conductivity_layer_bottoms: list the depth"),
        ({"saturated_conductivities": [1] * 5}, "bottoms: .*each of the 5"),
        ({"storage_relation": "published", "porosities": 0.5}, "porosities: .*Tokomaru"),
        ({"start": {"soil_water": 221}}, "start.soil_water: .*saturated soil"),
        ({"start": {"water_table_depth": [0, 0.5]}, "face_slopes": 0}, "depth.1: .*the base"),
        ({"start": {"water": 200}}, "did you mean 'soil_water'"),
        ({"minimum_storage": 300}, "minimum_storage: .*saturated soil"),
        ({"sorptivity": 3}, 'sorptivity: this needs infiltration_law = "philip"'),
        ({"face_scheme": "centered"}, "did you mean 'centred'"),
        ({"parameters": {"porosities": [0.5] * 4}}, "move this key up"),
        ({"parameters": {"porosities.4": 0.5}}, "unknown path"),
    ],
)
def test_bad_keys_are_named(keys, message):
    with pytest.raises(ValueError, match=message):
        ensemble.simulate({"name": "perched", **keys}, STORM)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"storage_relation": "published"}, "misprint"),
        ({"substeps": "fixed"}, "oscillate"),
        ({"start": {"soil_water": 210, "water_table_depth": 0}}, "first sub-step"),
        ({"conductivity_spread": 1}, "same random field"),
        ({"correlation_length": 1}, "no conductivity_spread"),
    ],
)
def test_doubtful_keys_get_a_warning(keys, words):
    [warning] = json.loads(run(**keys).attrs["warnings"])
    assert words in warning


def test_every_number_in_a_list_can_vary():
    model = build_model({"name": "perched"})
    paths = [path for path in model.parameters if "." in path]
    nudges = 1 + 0.01 * np.eye(len(paths) + 1)[1:]
    values = {p: model.parameters[p].typical * row for p, row in zip(paths, nudges, strict=True)}
    result = run(steps(3 * RAIN, 0, 600), ["soil_water"], values, start={"soil_water": 203})
    assert len(np.unique(result["soil_water"].values, axis=0)) == len(paths) + 1 == 42
    assert np.array_equal(result["member_segment_length"][:, 3], values["segment_lengths.3"])
    base = result["member_segment_base_depth"][:, 0]
    assert np.array_equal(base, values["retention_layer_bottoms.3"])


def test_one_number_stands_for_a_whole_list():
    assert np.array_equal(totals(face_slopes=0.1), totals(face_slopes=[0.1] * 8))
    layered = totals(saturated_conductivities=500, conductivity_layer_bottoms=[0.1, 0.45])
    assert totals(saturated_conductivities=["0.5 m/day"]) == pytest.approx(layered)


def test_the_saturated_share_is_by_area():
    widths, keep = np.arange(9.5, 2, -1), ["saturated_share", "water_table_depth"]
    result = run(keep=keep, segment_widths=widths)
    expected = widths @ (result["water_table_depth"].values == 0) / widths.sum()
    assert len(np.unique(expected)) > 4
    assert worst(result["saturated_share"], expected) < 1e-12


def test_by_default_a_dry_year_leaves_half_of_the_drained_soils_water():
    at_base = {"start": {"water_table_depth": 0.45}}
    drained = run(steps([0], 0, 86400), ["soil_water"], **at_base)["soil_water"].values[:, -1]
    dried = run(steps(np.zeros(365), 12, 86400), ["soil_water"])["soil_water"].values[:, -1]
    assert dried == pytest.approx(drained / 2)


@pytest.mark.parametrize("least", [0, 120])
def test_a_dry_year_stops_at_the_minimum_storage(least):
    result = run(steps(np.zeros(365), 12, 86400), ["soil_water", "runoff"], minimum_storage=least)
    assert result["soil_water"].values[:, -1] == pytest.approx(least, abs=1e-9)
    assert result["soil_water"].min() > least - 1e-9
    assert result["runoff"].min() == 0


def test_recessions_agree_at_any_step():
    each = [totals(forcing=steps(np.zeros(30 * n), 0, 86400 // n))[1] for n in (96, 24, 1)]
    assert each == pytest.approx([each[0]] * 3, rel=1e-3)


def test_random_fields_have_the_asked_statistics():
    lengths = np.array([1, 1, 4, 0.5, 2, 8])
    keys = {"segment_lengths": lengths, "face_slopes": 0.1, **FIELDS}
    fields = {"conductivity_field": np.arange(20_000)}
    result = run(steps([0, 0], 0, 60), ["conductivity_factor"], fields, **keys)
    logs, places = np.log(result["conductivity_factor"].values[..., 0]), result["segment_distance"]
    assert worst(logs.mean(axis=0), 0) < 0.02
    assert worst(logs.std(axis=0), 0.8) < 0.02
    apart = abs(np.subtract.outer(places.values, places.values))
    assert worst(np.corrcoef(logs.T), np.exp(-apart / 5)) < 0.025
    assert abs(np.corrcoef(logs[1:, 0], logs[:-1, 0])[0, 1]) < 0.025


def test_a_wholly_correlated_field_scales_every_layer():
    keys = {"conductivity_spread": 1, "correlation_length": 1e30, "conductivity_field": 7}
    factor = float(run(keep=["conductivity_factor"], **keys)["conductivity_factor"][0, 0])
    scaled = totals(saturated_conductivities=factor * np.array([6000, 1200, 200]))
    assert totals(**keys) == pytest.approx(scaled, rel=1e-6)


@pytest.mark.parametrize("law", LAWS)
def test_members_are_the_same_alone_and_after_a_restart(law):
    rain = RAIN * np.linspace(0, 4, 19)[:, None]
    rain[::2] = rain[::2, ::-1]
    fields = np.linspace(0, 1, 19)
    keys = {"infiltration_law": law, "saturated_conductivities": [30, 4000, 200], **FIELDS}
    keep = ["runoff", "soil_water", "end_state"]

    def part(members, times, earlier=None):
        forcing = steps(rain[members, times], 1 / 144, 600)
        return run(forcing, keep, {"conductivity_field": fields[members]}, earlier, **keys)

    whole, everyone = part(slice(None), slice(None)), slice(None)
    for member in (3, 18):
        assert np.array_equal(part(member, everyone)["runoff"], whole["runoff"][member])
    rest = part(everyone, slice(50, None), part(everyone, slice(50)))
    for name in ("runoff", "soil_water"):
        assert np.array_equal(rest[name], whole[name].values[..., 50:])


def test_a_restart_finds_the_table_in_its_own_soil():
    first = run(keep=["end_state"], saturated_conductivities=0, forcing=steps([0, 0]))
    keys = {
        "saturated_conductivities": [6000, 1200, 200],
        "porosities": [0.56, 0.486, 0.447, 0.419],
    }
    assert np.array_equal(totals(start_from=first, **keys), totals(**keys))


def test_a_member_too_stiff_to_finish_is_marked():
    model, path = {"name": "perched", "start": {"soil_water": 213.5}}, "saturated_conductivities.0"
    result = ensemble.simulate(model, STORM, {path: [6000, 1e15]}, keep=FLOWS)
    assert result["status"].values.tolist() == [STATUS.done, STATUS.too_slow]
    assert float(result["failure_time"][1]) == 0
    assert np.isnan(result["throughflow"][1]).all()
    assert np.array_equal(result["throughflow"][0], run()["throughflow"])


def test_a_job_draws_each_members_field_from_its_seed(tmp_path):
    model = {"name": "perched", "start": {"soil_water": 213.5}, **FIELDS}
    model["conductivity_field"] = {"uniform": [0, 1]}
    study = {"kind": "sweep", "members": 32, "keep": ["runoff"]}
    job = {"seed": 4, "catchments": {"plot": {"file": str(EXAMPLES / "tokomaru.csv")}}}
    results = jobs.run(job | {"model": model, "studies": {"fields": study}}, tmp_path / "out")
    runoff, fields = (
        results["fields"][name].values[0] for name in ("runoff", "conductivity_field")
    )
    assert len(np.unique(runoff.sum(axis=1))) == 32
    again = run(keep=["runoff"], conductivity_field=fields[21], **FIELDS)
    assert worst(again["runoff"], runoff[21]) < 1e-7


def test_a_calibration_recovers_a_conductivity(tmp_path):
    forcing, path = weather("wet", 40), "saturated_conductivities.1"
    flow = run(forcing, ["runoff"], {path: 700})["runoff"].values
    model = {"name": "perched", "start": {"soil_water": 213.5}}
    model["saturated_conductivities"] = [6000, {"log_uniform": [100, 5000]}, 200]
    studies = {
        "fit": {"kind": "calibrate", "objective": "nse", "members": 16, "max_generations": 15},
        "flat": {"kind": "simulate", "parameters_from": "fit", "model": {"face_slopes": 0.02}},
    }
    catchments = {"plot": write_record(tmp_path / "plot.csv", flow=flow, **forcing)}
    job = {"seed": 1, "catchments": catchments, "model": model, "studies": studies}
    results = jobs.run(job, tmp_path / "out")
    assert float(results["fit"][path][0, 0]) == pytest.approx(700, rel=0.01)
    assert results["flat"][path][0, 0] == results["fit"][path][0, 0]
