import numba
import numpy as np
import pytest

from gilgai.kernels import maths
from gilgai.kernels.memory import gather, lane_zeros, rows, series_at
from gilgai.kernels.vector import LANES, any_lane, floor, maximum, minimum, where

RANDOM = np.random.default_rng(0)
COUNT = 4096 * LANES


def apply(function, values):
    @numba.njit
    def over_lanes(given, result):
        for lane in range(0, given.shape[1], LANES):
            rows(result, lane)[0] = function(rows(given, lane)[0])

    result = np.empty((1, len(values)))
    over_lanes(np.array([values], dtype=float), result)
    return result[0]


def both_signs(low, high):
    return np.exp(RANDOM.uniform(np.log(low), np.log(high), COUNT)) * RANDOM.choice([-1, 1], COUNT)


@pytest.mark.parametrize(
    ("name", "values", "error"),
    [
        ("exp", np.r_[RANDOM.uniform(-708, 709, COUNT), both_signs(1e-20, 5)], 1e-15),
        ("expm1", np.r_[RANDOM.uniform(-3, 3, COUNT), both_signs(1e-200, 700)], 2e-15),
        ("tanh", np.r_[RANDOM.uniform(-3, 3, COUNT), both_signs(1e-200, 1e200)], 2e-15),
        ("arctan", np.r_[RANDOM.uniform(-3, 3, COUNT), both_signs(1e-200, 1e200)], 1e-15),
        ("log", np.r_[abs(both_signs(3e-308, 1e308)), 1 + both_signs(1e-15, 0.9)], 1e-15),
    ],
)
def test_stated_error(name, values, error):
    values[:LANES] = np.nan
    values[LANES] = 1 if name == "log" else 0
    np.testing.assert_allclose(
        apply(getattr(maths, name), values), getattr(np, name)(values), rtol=error
    )


def test_tanh_as_a_fraction():
    @numba.njit
    def quotient(x):
        rise, run = maths.tanh_fraction(x)
        return rise / run

    values = np.r_[RANDOM.uniform(-3, 3, COUNT), both_signs(1e-200, 1e200)]
    values[:4] = 0, np.inf, -np.inf, np.nan
    found = apply(quotient, values)
    np.testing.assert_allclose(found, np.tanh(values), rtol=2e-15)
    # Sorted, whole vectors are small enough for the short way.
    order = np.argsort(abs(values))
    np.testing.assert_array_equal(apply(quotient, values[order]), found[order])


def test_inverse_fourth_root():
    values = np.r_[RANDOM.uniform(1, 16, COUNT), 1 + abs(both_signs(1e-17, 1e300))]
    values[:2] = 1, np.nan
    expected = 1 / np.sqrt(np.sqrt(values))
    np.testing.assert_allclose(apply(maths.inverse_fourth_root, values), expected, rtol=1e-15)


def test_exp_is_finite_and_positive_beyond_its_range():
    result = apply(maths.exp, np.tile([-np.inf, -1e6, 1e6, np.inf], 4))
    assert np.isfinite(result).all()
    assert (result > 0).all()


def test_power():
    base = abs(both_signs(1e-8, 1e8))
    result = apply(numba.njit(lambda x: maths.power(x, 2.5)), base)
    assert (abs(result / base**2.5 - 1) <= 1e-15 * (1 + abs(2.5 * np.log(base)))).all()


def test_operators_match_numpy():
    @numba.njit
    def mixed(x):
        total = 0
        for _ in range(2):
            total += where((x > -1) & ~(x >= 2) | (x == 7), abs(x) / 4, -floor(x))
        return minimum(maximum(total, -9), 9) if any_lane(x != x) else x

    x = np.r_[np.arange(-7.5, 6), 7, np.nan]
    expected = 2 * np.where((x > -1) & ~(x >= 2) | (x == 7), abs(x) / 4, -np.floor(x))
    np.testing.assert_array_equal(apply(mixed, x), np.clip(expected, -9, 9))


def test_series_are_shared_or_per_member_and_tables_are_gathered():
    @numba.njit
    def read(shared, own, table, result):
        out = rows(result, 0)
        out[0] = series_at(shared, 1, LANES)
        out[1] = series_at(own, 1, LANES)
        out[2] = gather(table, out[1])

    own = np.arange(4.0 * LANES).reshape(2, -1)
    result = lane_zeros(3, LANES)
    read(np.array([[1.0], [2.0]]), own, -np.arange(100.0), result)
    np.testing.assert_array_equal(result, [[2] * LANES, own[1, LANES:], -own[1, LANES:]])
    assert result.ctypes.data % 64 == 0
