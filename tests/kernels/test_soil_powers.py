import numba
import numpy as np
import pytest

from gilgai.kernels.memory import rows
from gilgai.kernels.soil import powers
from gilgai.kernels.vector import LANES

COUNT = 4096 * LANES


@pytest.mark.parametrize(
    ("name", "exact", "values"),
    [
        ("exp2", np.exp2, np.r_[np.linspace(-1000, 1000, COUNT), np.linspace(-1, 1, COUNT)]),
        ("log2", np.log2, np.r_[np.geomspace(3e-308, 1e308, COUNT), np.linspace(0.5, 2, COUNT)]),
        ("power_two_thirds", lambda x: np.cbrt(x) ** 2, np.geomspace(1e-300, 1e300, COUNT)),
    ],
)
def test_stated_error(name, exact, values):
    function = getattr(powers, name)

    @numba.njit
    def in_place(table):
        for lane in range(0, table.shape[1], LANES):
            rows(table, lane)[0] = function(rows(table, lane)[0])

    table = np.array([values])
    in_place(table)
    np.testing.assert_allclose(table[0], exact(values), rtol=5e-14)
