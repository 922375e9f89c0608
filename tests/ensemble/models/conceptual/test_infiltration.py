"""In any climate, the Boughton models' stores settle, and less infiltration gives more runoff."""

import numpy as np
import pytest
from support.models.daily import members

from gilgai.ensemble import simulate
from gilgai.ensemble.models import example_model

YEARS = 12
# The chance of rain, the mean wet day, the mean evaporation, and how much wetter winter is.
CLIMATES = {
    "arid": (0.06, 14, 6, 0),
    "winter rain": (0.35, 6, 3.2, 0.7),
    "drizzle": (0.65, 5, 2.9, 0.3),
    "humid": (0.35, 12, 2.9, 0.2),
    "monsoon": (0.3, 17, 5, -1),
    "upland": (0.7, 6, 1.2, 0.2),
}
each_climate = pytest.mark.parametrize("climate", CLIMATES)
each_model = pytest.mark.parametrize("name", ["boughton", "boughton_jones"])


def weather(climate):
    chance, depth, demand, winter = CLIMATES[climate]
    rng, days = np.random.default_rng(3), 365 * YEARS
    summer = np.cos(2 * np.pi * np.arange(days) / 365)
    is_wet = rng.random(days) < chance * (1 - winter * summer)
    rain = is_wet * rng.gamma(0.7, depth / 0.7, days)
    return {"rain": rain, "pet": demand * (1 + 0.6 * summer)}


def total_runoff(name, climate, values):
    return simulate(name, weather(climate), values, keep="runoff")["runoff"].values.sum(axis=1)


@each_model
@each_climate
def test_less_infiltration_never_gives_less_runoff(name, climate):
    rates = np.geomspace(4 if name == "boughton_jones" else 25, 400, 6)
    soils = members(example_model(name), 24)
    values = {path: np.repeat(value, len(rates)) for path, value in soils.items()}
    values["max_infiltration"] = np.tile(rates, 24)
    values.pop("recharge_fraction", None)  # with groundwater, what soaks in may return as baseflow
    runoff = total_runoff(name, climate, values).reshape(24, len(rates))
    assert (runoff[:, 1:] <= runoff[:, :-1] * (1 + 1e-6)).all()
    if climate != "upland":  # whose subsoil never dries
        assert runoff[:, 0].sum() > 1.01 * runoff[:, -1].sum()


def test_packed_soil_sheds_clearly_more_of_a_drizzly_climates_rain():
    packed, usual = total_runoff("boughton_jones", "drizzle", {"max_infiltration": [10, 100]})
    assert packed > 1.05 * usual


@each_model
@each_climate
def test_no_store_grows_and_the_length_of_the_lead_up_does_not_matter(name, climate):
    thrice = {key: np.tile(series, 3) for key, series in weather(climate).items()}
    values = members(example_model(name), 16)
    run = simulate(name, thrice, values, keep=["runoff", "storage"])
    storage = run["storage"].values.reshape(16, 3, -1)[:, :, -1]
    np.testing.assert_allclose(storage[:, 2], storage[:, 1], atol=0.01)
    runoff = run["runoff"].values.reshape(16, 3, YEARS, -1)[:, :, 3:].sum(axis=(2, 3))
    np.testing.assert_allclose(runoff[:, 0], runoff[:, 2], rtol=0.005)


def test_stating_the_default_decay_changes_nothing():
    """A change of land use states it for the baseline, if any scenario does."""
    values = {"max_infiltration": np.array([10.0, 250.0])}
    stated = values | {"infiltration_decay": np.log(np.array([7.46, 247.46]) / 1.016) / 203.2}
    found, expected = (total_runoff("boughton_jones", "humid", v) for v in (stated, values))
    np.testing.assert_allclose(found, expected, rtol=1e-9)


def test_a_start_above_the_subsoils_capacity_spills():
    still = {"rain": [0.0], "pet": [0.0]}
    run = simulate("boughton_jones", still, {"start.subsoil": 400}, keep=["subsoil", "deep_loss"])
    assert (run["subsoil"].item(), run["deep_loss"].item()) == (254, 146)
