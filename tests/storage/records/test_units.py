"""Units against their definitions. A last bit that moved would outdate every stored study."""

import numpy as np
import pytest

from gilgai.storage.records.core.table import Notes
from gilgai.storage.records.parsing import units

CUBIC_FOOT = 0.3048**3 / 1000  # ML
USUAL = [
    ("rain", "mm/day", 1),
    ("rain", "in", 25.4),
    ("rain", "points", 0.254),
    ("flow", "ML/d", 1),
    ("flow", "cumecs", 1e-3 * 86400),
    ("flow", "cfs", CUBIC_FOOT * 86400),
    ("flow", "acre-ft", 43560 * CUBIC_FOOT),
    ("temperature", "°C", 1),
    ("vapour_pressure", "hPa", 0.1),
    ("solar_radiation", "MJ/m2", 1e6 / 86400),
    ("solar_radiation", "W m-2", 1),
    ("relative_humidity", "fraction", 100),
    ("wind", "m/s", 1),
]
OTHERS = [
    ("rain", "cm", 10),
    ("rain", "m", 1000),
    ("flow", "l/s", 1e-6 * 86400),
    ("flow", "GL", 1000),
    ("temperature", "F", 5 / 9 - 160 / 9),
    ("temperature", "K", 1 - 273.15),
    ("pressure", "Pa", 1e-3),
    ("wind", "km/h", 1 / 3.6),
    ("wind", "km/day", 1 / 86.4),
    ("wind", "knots", 1852 / 3600),
    ("wind", "mph", 0.44704),
    ("solar_radiation", "kWh/m2/day", 3.6e6 / 86400),
    ("solar_radiation", "J/cm2", 1e4 / 86400),
    ("water_table_depth", "cm", 0.01),
]


def one(name, unit):
    keys = {"label": name, "stated": [unit], "given": None, "step": 86400, "area_km2": None}
    return units.convert(np.ones(1), name, notes=Notes(), **keys).values[0]


@pytest.mark.parametrize(("name", "unit", "expected"), OTHERS)
def test_sizes_from_pint(name, unit, expected):
    assert one(name, unit) == expected


@pytest.mark.parametrize(("name", "unit", "expected"), USUAL)
def test_usual_units_do_not_start_pint(name, unit, expected, monkeypatch):
    monkeypatch.delattr(units, "_registry")
    assert one(name, unit) == expected
