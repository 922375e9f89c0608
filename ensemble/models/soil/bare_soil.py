"""The fine nodes that a drying surface needs.

Bare soil dries in a crust that is thinner than a millimetre. A longer top element draws water
across that crust at the moist soil's conductivity, and so overstates evaporation.
"""

from collections.abc import Iterable

from gilgai.ensemble.core.terms import Method
from gilgai.kernels.soil.stepping import MOST_ITERATIONS

CRUST_ELEMENT = 1e-4  # m
FINE_TOP = Method(2, {2: "the default mesh overstated evaporation from bare soil"})

# By the end of a path, a value at which that number makes the surface dry.
_DRYING_VALUES = {"bare_fraction": 1.0, "top.head": -1.0, "top.flux": -1.0}


def most_iterations(has_crust: bool) -> int:
    """Saturated thin elements let air in one by one, and a shorter step does not hasten that."""
    return 3 * MOST_ITERATIONS if has_crust else MOST_ITERATIONS


def drying_values(paths: Iterable[str]) -> dict[str, float]:
    """For those of these paths that can dry the surface, a value at which they do."""
    return {
        path: value
        for path in paths
        for ending, value in _DRYING_VALUES.items()
        if path.endswith(ending)
    }
