"""Distributions against scipy.stats, and numbers with units."""

import itertools
import subprocess
import sys

import numpy as np
import pytest
from scipy import stats

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import ANY, FRACTION, POSITIVE, Distribution, Limits, Parameter
from gilgai.ensemble.core.quantities import to_number

SHARES = np.linspace(0.001, 0.999, 101)


def parse(given, limits=POSITIVE):
    return Parameter("depth", "mm", 1, limits).parse(given)


@pytest.mark.parametrize(
    ("given", "limits", "peer"),
    [
        ({"uniform": ["1 cm", "1 in"]}, POSITIVE, stats.uniform(10, 15.4)),
        ({"log_uniform": [0.1, 500]}, POSITIVE, stats.loguniform(0.1, 500)),
        ({"normal": [-3, "2 cm"]}, ANY, stats.norm(-3, 20)),
        ({"normal": [1, 2]}, POSITIVE, stats.truncnorm(-0.5, np.inf, 1, 2)),
        ({"normal": [0.9, 0.2]}, FRACTION, stats.truncnorm(-4.5, 0.5, 0.9, 0.2)),
        ({"log_normal": [30, 0.7]}, POSITIVE, stats.lognorm(0.7, scale=30)),
        ({"triangular": [2, 4, 10]}, POSITIVE, stats.triang(0.25, 2, 8)),
        ({"triangular": [2, 2, 10]}, POSITIVE, stats.triang(0, 2, 8)),
        ({"triangular": [2, 10, 10]}, POSITIVE, stats.triang(1, 2, 8)),
        ({"values": [4, 5, 6]}, POSITIVE, stats.randint(4, 7)),
    ],
)
def test_quantiles(given, limits, peer):
    np.testing.assert_allclose(parse(given, limits).quantile(SHARES), peer.ppf(SHARES), rtol=1e-10)


def test_a_log_normal_is_cut_at_the_physical_limit():
    spread, peer = parse({"log_normal": [0.5, 1]}, FRACTION), stats.lognorm(1, scale=0.5)
    np.testing.assert_allclose(spread.quantile(SHARES), peer.ppf(SHARES * peer.cdf(1)))
    assert spread.truncated_share == pytest.approx(peer.sf(1))


def test_the_asinh_scale_is_even_in_asinh():
    values = Distribution("asinh_uniform", (-30, 10)).quantile(np.linspace(0, 1, 9))
    np.testing.assert_allclose(np.arcsinh(values), np.linspace(*np.arcsinh([-30, 10]), 9))


@pytest.mark.parametrize("high", [3.3, 15, 100, 300])
def test_the_ends_of_a_distribution_are_legal(high):
    limits = Limits(2.54, high)
    forms = [(form, [2.54, high]) for form in ("uniform", "log_uniform", "values")]
    forms += [("triangular", [2.54, mode, high]) for mode in (2.54, 3, high)]
    forms += itertools.product(["normal", "log_normal"], [[2.54, 1e-6], [high, 1e-6], [3, 50]])
    for form, numbers in forms:
        ends = parse({form: numbers}, limits).quantile(np.array([0.0, 1.0]))
        assert limits.hold(ends).all(), (form, numbers)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        (0, "0 mm is out of range; make it above 0 mm"),
        ([1, 2], "say what the list is"),
        ({}, "exactly one of"),
        ({"unifrom": [1, 2]}, "did you mean 'uniform'"),
        ({"uniform": [1]}, r"uniform: give a list: \[low, high\]"),
        ({"uniform": [2, 1]}, "must increase"),
        ({"uniform": [-1, 1]}, "out of range"),
        ({"triangular": [1, 5, 3]}, "must increase"),
        ({"normal": [1, 0]}, "standard deviation above zero"),
        ({"values": []}, "one or more numbers"),
    ],
)
def test_bad_distributions(given, message):
    with pytest.raises(SettingsError, match=message):
        parse(given)


def test_a_logarithmic_range_cannot_start_at_zero():
    with pytest.raises(SettingsError, match="make the low above zero, or use uniform"):
        parse({"log_uniform": [0, 1]}, FRACTION)


@pytest.mark.parametrize(
    ("given", "unit", "expected"),
    [
        (np.float32(2.5), "mm", 2.5),
        ("4 in", "mm", 101.6),
        ("132 points", "mm", 33.528),
        ("1e-2m", "mm", 10),
        ("0.72 m/h", "mm/day", 17280),
        ("-2 cm d-1", "mm/day", -20),
        ("950 points/day", "mm/day", 241.3),
        ("0.0039 /point", "1/mm", 0.0039 / 0.254),
        ("2 1/cm", "1/mm", 0.2),
        ("2 cm^-1", "1/mm", 0.2),
        ("36 h", "day", 1.5),
        ("2 km²", "m2", 2e6),
        ("35 percent", "1", 0.35),
    ],
)
def test_numbers_with_units(given, unit, expected):
    assert to_number(given, unit) == pytest.approx(expected, rel=1e-12)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ("3 kg", "give a unit that converts to mm"),
        ("3 mm/day", "give a unit that converts to mm"),
        ("3 buckets", "cannot use the unit"),
        *((text, "unit") for text in ("3 mm*/day", "3 mm//mm", "3 mm***day", "3 nan", "3 mm0")),
        *((text, "unit") for text in ("3 mm**day", "3 mm/ /day", "3 _", "3 mm per", "3 /nan")),
        *((value, "is not a number") for value in ("3", "1e3", "mm", "", True, None)),
        *((value, "not a finite number") for value in (np.nan, np.inf, "1e999 mm")),
    ],
)
def test_bad_numbers(given, message):
    with pytest.raises(SettingsError, match=message):
        to_number(given, "mm")


def test_bare_numbers_do_not_load_pint():
    program = """
import sys
from gilgai.ensemble.models import MODELS, example_model
for name in MODELS:
    example_model(name)
assert "pint" not in sys.modules
"""
    subprocess.run([sys.executable, "-c", program], check=True)
