"""A new daily model is one kernel file and one description, and nothing else need be edited."""

import sys
from unittest.mock import patch

import numpy as np
import pytest
from support.jobs import leaf_job

from gilgai import ensemble, jobs
from gilgai.ensemble.models import MODELS, conceptual, conceptual_models
from gilgai.kernels import daily

KERNEL = """
from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import row_names, store_outputs
from gilgai.kernels.daily.loop import daily_kernel
from gilgai.kernels.vector import broadcast, minimum

PARAMETER = row_names("release")
STORE = row_names("water")
OUTPUT = store_outputs((), STORE)


@inline
def step(parameters, state, rain, pet):
    water = state[STORE.water] + rain
    evaporation = minimum(pet, water)
    runoff = parameters[PARAMETER.release] * (water - evaporation)
    state[STORE.water] = water - evaporation - runoff
    return runoff, evaporation, broadcast(0.0), state[STORE.water]


advance = daily_kernel(step)
"""
DESCRIPTION = """
from gilgai.ensemble.core.parameters import FRACTION, Parameter
from gilgai.ensemble.models.conceptual.stores import DailyModel
from gilgai.kernels.daily import puddle


class Puddle(DailyModel):
    name = "puddle"
    title = "One linear store"
    physics = puddle
    parameters = {"release": Parameter("share let out each day", "1", 0.5, FRACTION, (0.01, 1))}
    stores = {"water": "water in the puddle"}
"""


@pytest.fixture(scope="module", autouse=True)
def _two_new_files(tmp_path_factory):
    with pytest.MonkeyPatch.context() as change:
        for package, text in ((daily, KERNEL), (conceptual, DESCRIPTION)):
            folder = tmp_path_factory.mktemp("package")
            (folder / "puddle.py").write_text(text)
            change.setattr(package, "__path__", [*package.__path__, str(folder)])
        with patch.dict(MODELS, {kind.name: kind for kind in conceptual_models()}):
            yield
    for package in (daily, conceptual):
        del sys.modules[f"{package.__name__}.puddle"], package.puddle


def test_it_is_found_and_follows_its_equations():
    result = ensemble.simulate("puddle", {"rain": [9, 0, 0], "pet": [1, 0, 0]})
    assert result["runoff"].values.tolist() == [[4, 2, 1]]


def test_the_command_describes_it(gilgai):
    assert "One linear store" in gilgai("models")[1]
    assert "start.water" in gilgai("models", "puddle")[1]


def test_a_job_fits_it_and_carries_on_from_its_end_state(tmp_path):
    fitted = {"kind": "simulate", "parameters_from": "fit", "keep": ["runoff", "end_state"]}
    job = leaf_job(
        {"name": "puddle", "weather": {"rain_multiplier": 1.1}},
        fit={"kind": "calibrate", "max_generations": 2, "members": 16, "period": [1960, 1961]},
        whole=fitted | {"period": [1960, 1961]},
        first=fitted | {"period": [1960, 1960]},
        second=fitted | {"period": [1961, 1961], "start_from": "first"},
    )
    results = jobs.run(job, tmp_path / "out")
    expected = results["whole"]["runoff"].sel(time="1961")
    assert expected.sum() > 100
    np.testing.assert_array_equal(results["second"]["runoff"], expected)
