"""Stages are joined to a model, and to each other, by the names of their forcing."""

import numpy as np
from support.models.daily import record, weather

from gilgai import ensemble
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.core.parameters import FRACTION, Parameter
from gilgai.ensemble.core.terms import Output
from gilgai.ensemble.models import build_model
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.running.keeping import choose_series
from gilgai.ensemble.running.members import RecordedRun
from gilgai.ensemble.surface.stage import ForcingStage
from gilgai.kernels.contract import TOTAL

SERIES = weather("wet", 50) | {"irrigation": np.tile([4.0, 0], 25)}
WEATHER = {"interception": "rutter"}


class Tank(ForcingStage):
    """It catches rain and irrigation, and lets out a share of its water each step."""

    name, needs, gives = "tank", ("rain", "irrigation"), ("rain",)
    parameters = {"tank.release": Parameter("share let out", "1", 0.5, FRACTION, (0.1, 0.9))}
    outputs = {"released": Output("water let out of the tank")}
    state_names = ("water",)

    def begin(self, values, location, step, kept):
        return TankBlock(values["tank.release"])


class TankBlock:
    saved_rows = (0,)

    def __init__(self, release):
        self.release, self.state = release, np.zeros((1, len(release)))
        self.totals = np.zeros((len(TOTAL), len(release)))

    def storage(self):
        return self.state[0]

    def advance(self, clock, forcing):
        inflow, released = forcing.series["rain"] + forcing.series["irrigation"], []
        for depth in inflow:
            released.append(self.release * (self.state[0] + depth))
            self.state[0] += depth - released[-1]
        forcing.series["rain"] = np.array(released)
        self.totals[TOTAL.rain] += inflow.sum(axis=0)
        self.totals[TOTAL.runoff] += forcing.series["rain"].sum(axis=0)
        return {"released": forcing.series["rain"]}


def with_tank(table):
    model = build_model(table)
    return ModelChain(model.core, [Tank(), *model.stages])


def run(model, days=slice(None), start=None):
    part, results = record({name: series[days] for name, series in SERIES.items()}), MemoryResults()
    values = Design(model, {}, search=False).complete({"tank.release": np.array([0.2, 0.7])}, 2)
    kept = choose_series(["runoff", "released"], model.outputs)
    summary = RecordedRun(model, part, None, start, True).keep(values, kept, results)
    return summary | {series.name: results.read(series.name) for series in kept}


def test_a_chain_describes_its_stages_and_its_model_together():
    model = with_tank({"name": "boughton", "weather": WEATHER})
    assert model.needs == ("rain", "irrigation", "pet")
    assert {"runoff", "released", "canopy_water"} <= model.outputs.keys()
    assert model.free().keys() ^ model.core.free({}).keys() == {
        "tank.release",
        "interception_capacity",  # the canopy takes its place
    }
    assert model.state_rows == model.core.state_rows + 2
    assert with_tank({"name": "gr4j", "weather": {"evaporation": "oudin"}}).needs == Tank.needs


def test_what_a_stage_gives_reaches_the_next_and_counts_in_the_balance():
    table = {"name": "gr4j", "weather": WEATHER}
    chained = run(with_tank(table))
    by_hand = ensemble.simulate(table, {"rain": chained["released"], "pet": SERIES["pet"]})
    np.testing.assert_array_equal(chained["runoff"], by_hand["runoff"])
    assert abs(chained["balance_error"]).max() < 1e-9


def test_an_end_state_holds_every_stage():
    model = with_tank({"name": "gr4j", "weather": WEATHER})
    second = run(model, slice(20, None), run(model, slice(20))["end_state"])
    np.testing.assert_array_equal(second["runoff"], run(model)["runoff"][:, 20:])
