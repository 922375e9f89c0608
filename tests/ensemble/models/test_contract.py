"""The lane contract, for every registered model."""

import numpy as np
import pytest
from support.models.daily import members, record, weather

from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.models import MODELS, build_model, example_model
from gilgai.ensemble.running.forcing import recorded_forcing
from gilgai.ensemble.running.keeping import choose_series
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.running.scoring.measures import STANDARD_SCORES
from gilgai.ensemble.running.scoring.target import Target
from gilgai.ensemble.running.simulation import Simulation
from gilgai.ensemble.surface.stage import ForcingTile
from gilgai.kernels.contract import STATUS

COUNT, DAYS = 37, 62
WEATHER = weather("wet", DAYS)
FLOW = 0.3 * weather("wet", DAYS, seed=1)["rain"]


@pytest.fixture(params=MODELS)
def model(request):
    example = example_model(request.param)
    if request.param == "hillslope":  # by far the costliest
        return build_model(example.settings.stated() | {"step": "6 h", "tolerance": 0.5})
    return example


@pytest.fixture
def values(model):
    return members(model, COUNT)


def prepared(model, forcing):
    catchment = record(WEATHER | forcing | {"flow": FLOW})
    return RecordedRun(model, catchment, Target(catchment, [*STANDARD_SCORES, "kge_monthly_log"]))


def run(model, values, **forcing):
    """Every series and summary, with members first."""
    names, results = [*model.outputs, "monthly_runoff", "annual_maximum_runoff"], MemoryResults()
    summary = prepared(model, forcing).keep(values, choose_series(names, model.outputs), results)
    return summary | {name: results.read(name) for name in names}


def pick(arrays, which):
    return {name: array[which] for name, array in arrays.items()}


def assert_same_bits(actual, expected):
    for name in actual:
        assert actual[name].shape == expected[name].shape, name
        assert actual[name].tobytes() == expected[name].tobytes(), name


def own_weather():
    each = [weather("arid" if seed % 2 else "wet", DAYS, seed) for seed in range(COUNT)]
    return {name: np.stack([one[name] for one in each], axis=1) for name in WEATHER}


def test_members_finish_and_differ(model, values):
    results = run(model, values)
    assert (results["status"] == STATUS.done).all()
    assert len(np.unique(results["storage"], axis=0)) == COUNT


def test_a_member_is_the_same_alone(model, values):
    together = run(model, values)
    for member in range(0, COUNT, 3):
        assert_same_bits(run(model, pick(values, [member])), pick(together, [member]))


@pytest.mark.parametrize("count", [2, 16, 17, 100])
def test_neighbours_position_and_width_do_not_matter(model, values, count):
    which = np.random.default_rng(count).integers(COUNT, size=count)
    assert_same_bits(run(model, pick(values, which)), pick(run(model, values), which))


@pytest.mark.parametrize("lanes", [1, 16, 24])
def test_summaries_keep_their_order_over_blocks(model, values, lanes):
    forcing = own_weather()
    expected = run(model, values, **forcing)
    model.lanes = lanes
    assert_same_bits(prepared(model, forcing).summarise(values), expected)


@pytest.mark.parametrize("steps", [1, 7, 31, DAYS - 1])
def test_tile_length_does_not_matter(model, values, steps, monkeypatch):
    expected = run(model, values)
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", steps)
    assert_same_bits(run(model, values), expected)


@pytest.mark.parametrize("names", [["rain"], ["pet"], ["rain", "pet"]], ids="+".join)
def test_shared_forcing_equals_copies_of_it(model, values, names):
    copies = {name: np.tile(WEATHER[name][:, None], COUNT) for name in names}
    assert_same_bits(run(model, values, **copies), run(model, values))


def test_each_member_gets_its_own_forcing(model, values):
    forcing = own_weather()
    together = run(model, values, **forcing)
    for member in (0, 15, 16, COUNT - 1):
        alone = run(model, pick(values, [member]), **pick(forcing, np.s_[:, member]))
        assert_same_bits(alone, pick(together, [member]))


def test_a_kernel_leaves_its_inputs_alone_and_takes_uneven_tiles(model, values, monkeypatch):
    expected = run(model, values)["runoff"]
    monkeypatch.setattr("gilgai.ensemble.running.simulation._LONGEST_TILE", 4)
    simulation = Simulation(model, values, record(WEATHER).timeline, ["runoff"])
    forcing = recorded_forcing(model, record({name: s.copy() for name, s in WEATHER.items()}))
    before, parts = simulation.block.parameters.copy(), []
    for days in np.split(np.arange(DAYS), [3, 40, 41]):
        parts.append(simulation.run(forcing, len(days))["runoff"][:, :COUNT].copy())
    assert np.array_equal(forcing.depths["rain"][:, 0], WEATHER["rain"])
    assert np.array_equal(np.concatenate(parts).T, expected)
    assert np.array_equal(simulation.block.parameters, before)


def test_forcing_of_the_wrong_width_never_reaches_the_kernel(model, values):
    simulation = Simulation(model, values, record(WEATHER).timeline, [])
    with pytest.raises(ValueError, match="forcing of shape"):
        simulation.advance(ForcingTile({"rain": np.zeros((24, COUNT)), "pet": np.zeros((24, 1))}))


def assert_only_these_fail(results, healthy, failed, status):
    others = np.setdiff1d(np.arange(COUNT), failed)
    assert_same_bits(pick(results, others), pick(healthy, others))
    assert np.isin(results.pop("status")[failed], status).all()
    del results["failure_time"]
    for name, result in results.items():
        assert np.isnan(result[failed]).all(), name


@pytest.mark.parametrize("failed", [[0, 20, COUNT - 1], list(range(COUNT))], ids=["some", "all"])
def test_invalid_members_are_marked(model, values, failed):
    healthy = run(model, values)
    # Each path has the same guard, so a costly model need not try them all.
    for path in list(values)[:: 6 if model.seconds_per_step > 1e-7 else 1]:
        spoilt = values[path].copy()
        spoilt[failed] = np.resize(
            [np.nan, model.parameters[path].limits.low - 1, np.inf], len(failed)
        )
        results = run(model, values | {path: spoilt})
        assert_only_these_fail(results, healthy, failed, STATUS.invalid_parameters)


def test_overflowing_members_are_marked(model, values):
    forcing, failed = own_weather(), [0, 20, COUNT - 1]
    healthy = run(model, values, **forcing)
    forcing["rain"][50:53, failed] = 1.7e308
    results = run(model, values, **forcing)
    for name in model.outputs:  # a series is good up to the failure
        np.testing.assert_array_equal(
            results[name][failed, ..., :50], healthy[name][failed, ..., :50]
        )
    for series in (result for result in results.values() if result.ndim > 1):
        series[failed] = np.nan
    assert_only_these_fail(results, healthy, failed, [STATUS.not_finite, STATUS.not_converged])
