"""Each law of infiltration against its closed form."""

import numpy as np
import pytest
from scipy.integrate import quad, solve_ivp
from support.models.perched import run
from support.models.soil import steps

HOURS = np.arange(1, 19) / 6
DAYS = HOURS / 24
FLOOD = np.full(len(HOURS), 1000.0)
# One level segment, with 500 mm of pores and 100 mm of them empty.
LEVEL = {
    "face_slopes": [0],
    "retention_layer_bottoms": [1],
    "porosities": [0.5],
    "retention_slopes": [0.2],
    "saturated_conductivities": [40],
    "detention_capacity": 0,
    "start": {"water_table_depth": 1},
}


def taken(law, rain=FLOOD, **keys):
    """The infiltration so far, mm."""
    result = run(steps(rain, 0, 600), ["soil_water"], infiltration_law=law, **LEVEL | keys)
    return result["soil_water"].values[0] - keys.get("start", {}).get("soil_water", 400)


def test_a_constant_capacity():
    assert taken("constant", infiltration_capacity="2 mm/h") == pytest.approx(2 * HOURS)


def test_holtan():
    cover = 0.3 * 25.4**-0.4  # for mm and hours
    assert round(cover / 0.3, 3) == 0.274
    left = (100**-0.4 + 0.4 * cover * HOURS) ** -2.5
    assert taken("holtan", holtan_cover=0.3, min_infiltration=0) == pytest.approx(100 - left)


def test_holtan_with_a_topsoil_and_a_final_rate():
    def rate(_, filled):
        depth = np.sqrt((100 - filled) / 100)
        empty = 100 * (depth**2 - np.maximum(depth - 0.3, 0) ** 2)
        return 0.2 * 25.4**-0.4 * empty**1.4 + 3.8

    expected = solve_ivp(rate, (0, 3), [0], t_eval=HOURS, rtol=1e-9).y[0]
    keys = {"holtan_cover": 0.2, "min_infiltration": "3.8 mm/h", "topsoil_depth": 0.3}
    assert taken("holtan", max_substep="5 s", **keys) == pytest.approx(expected, rel=3e-4)


@pytest.mark.parametrize(("sorptivity", "final"), [(50, 80), (50, 0), (0, 80), (0.1, 500)])
def test_philip(sorptivity, final):
    expected = sorptivity * np.sqrt(DAYS) + final * DAYS
    assert taken("philip", sorptivity=sorptivity, min_infiltration=final) == pytest.approx(expected)


def test_parlanges_sorptivity_is_the_default():
    diffusivity, initial = 0.04 / 0.2, 0.5 - 0.2 * 1
    square = 2 * quad(lambda content: (content - initial) * diffusivity, initial, 0.5)[0]
    assert taken("philip", min_infiltration=0) == pytest.approx(1e3 * np.sqrt(square * DAYS))


def test_philip_under_steady_rain_ponds_when_its_capacity_is_met():
    rate, sorptivity = 240, 40
    ponds = sorptivity**2 / (2 * rate**2)
    later = sorptivity * np.sqrt(np.maximum(DAYS - ponds / 2, 0))
    keys = {"sorptivity": sorptivity, "min_infiltration": 0, "max_substep": "10 s"}
    soaked = taken("philip", 0 * FLOOD + rate / 144, **keys)
    assert soaked == pytest.approx(np.where(ponds > DAYS, rate * DAYS, later), rel=1e-4)


@pytest.mark.parametrize("exponent", [0, 0.3, 0.58, 0.9])
def test_smith(exponent):
    keys = {"smith_excess": "4 mm/h", "smith_exponent": exponent, "min_infiltration": "3 mm/h"}
    expected = 3 * HOURS + 4 * HOURS ** (1 - exponent) / (1 - exponent)
    assert taken("smith", **keys) == pytest.approx(expected)


@pytest.mark.parametrize(("recovery", "second"), [("55 min", 1), ("65 min", np.sqrt(2) - 1)])
def test_capacity_recovers_only_after_a_dry_spell(recovery, second):
    rain = np.repeat([1000, 0, 1000], 6)
    soaked = taken("philip", rain, sorptivity=50, min_infiltration=0, recovery_time=recovery)
    assert soaked[-1] / soaked[5] == pytest.approx(1 + second)


@pytest.mark.parametrize("water", [250, 400])
@pytest.mark.parametrize("rain", [0.2, 1, 30])
def test_stanford(rain, water):
    greatest = 2 * 0.5 / (water / 500) ** 2
    expected = np.minimum(rain, greatest * (np.arange(10_000) + 0.5) / 10_000).mean()
    soaked = taken("stanford", [rain, 0], infiltration_index=72, start={"soil_water": water})
    assert soaked[0] == pytest.approx(expected)
