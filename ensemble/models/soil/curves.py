"""Each soil curve's parameters, and how they become the kernel's rows."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from gilgai.ensemble.core.parameters import ANY, FRACTION, POSITIVE, Limits, Parameter
from gilgai.ensemble.core.terms import Values
from gilgai.kernels.memory import Floats
from gilgai.kernels.soil.curves import ARCTANGENT_SLOPE

_NEGATIVE = Limits(high=0, below_high=True)


@dataclass(frozen=True)
class Shape:
    coefficients: tuple[Any, ...]  # rows a to f
    scale: Any  # this, `entry` and `cusp` are as in `limited_update`
    entry: Any = 0.0
    cusp: Any = 1.0
    specific_storage: Any = 0.0  # of the curve itself, as a share of the saturated content
    has_power_tail: bool = True

    @property
    def tail(self) -> Any:
        """The suction beyond which the curves fall as its powers."""
        return 2 * self.scale if self.has_power_tail else np.inf


@dataclass(frozen=True)
class Curve:
    """A `typical` value here is a default, used if neither the layer nor its texture gives one."""

    parameters: Mapping[str, Parameter]
    shape: Callable[[Values], Shape]


def _van_genuchten(v: Values) -> Shape:
    alpha, n, entry = v["alpha"], v["n"], v["air_entry_head"]
    at_entry = (1 + (-alpha * entry) ** n) ** (1 / n - 1)
    pores = 1 - (-alpha * entry) ** (n - 1) * at_entry
    rows = (alpha, n - 1, 1 - 1 / n, v["pore_connectivity"], 1 / at_entry, 1 / pores)
    return Shape(rows, 1 / alpha, entry, np.where(entry < 0, 1.0, np.minimum(n - 1, 1)))


def _brooks_corey(v: Values) -> Shape:
    entry, index = v["air_entry_head"], v["pore_size_index"]
    return Shape((-1 / entry, index, 3 * index + 2), -entry, entry)


def campbell_join(exponent: Floats, beta: Floats) -> tuple[Floats, Floats]:
    """p1 and gamma, which make the rounded wet end meet the power law smoothly."""
    join = (1 - exponent / 2) ** (-1 / exponent)
    for _ in range(8):  # Newton, from the root for beta = 0
        dry = (1 - exponent / 2) * join**exponent
        join = join - (dry + beta * join / 2 - 1) / (exponent * dry / join + beta / 2)
    return join, (-exponent * join ** (exponent - 1) - beta) / (2 * join)


def _campbell(v: Values) -> Shape:
    suction, exponent, beta = -v["air_entry_head"], v["campbell_exponent"], v["campbell_beta"]
    join, gamma = campbell_join(exponent, beta)
    of_conductivity = v.get("conductivity_exponent", 3 * exponent - 2)
    rows = (1 / suction, exponent, of_conductivity, beta, gamma, join)
    # It is rounded up to air entry, so an update may go that far at once.
    return Shape(rows, 4 * suction, specific_storage=beta / suction)


def _gardner(v: Values) -> Shape:
    return Shape((v["alpha"],), 1 / v["alpha"], has_power_tail=False)


def _haverkamp(v: Values) -> Shape:
    rows = [
        (np.log2(v[f"{of}_scale"]), v[f"{of}_exponent"]) for of in ("retention", "conductivity")
    ]
    scale = np.minimum(v["retention_scale"], v["conductivity_scale"])
    return Shape((*rows[0], *rows[1]), scale, cusp=np.minimum(v["conductivity_exponent"], 1))


def _arctangent(v: Values) -> Shape:
    rows: list[Floats] = []
    for of in ("retention", "conductivity"):
        offset, scale = v[f"{of}_offset"], v[f"{of}_scale"]
        rows += [offset, 1 / scale, 1 / (1 + ARCTANGENT_SLOPE * np.arctan(offset / scale))]
    return Shape(tuple(rows), v["retention_scale"], has_power_tail=False)  # it has a floor


_RESIDUAL = {"residual_water_content": Parameter("residual water content", "1", None, FRACTION)}
_ALPHA = {"alpha": Parameter("inverse scale of suction", "1/m", None, POSITIVE)}
_AIR_ENTRY = {"air_entry_head": Parameter("head at which air enters", "m", None, _NEGATIVE)}

CURVES = {
    "van_genuchten": Curve(
        {
            **_RESIDUAL,
            **_ALPHA,
            "n": Parameter("van Genuchten's n", "1", None, Limits(1, 50, above_low=True)),
            "pore_connectivity": Parameter("Mualem's exponent, l", "1", 0.5, Limits(-20, 20)),
            "air_entry_head": Parameter("head at which air enters", "m", 0.0, Limits(high=0)),
        },
        _van_genuchten,
    ),
    "brooks_corey": Curve(
        {
            **_RESIDUAL,
            **_AIR_ENTRY,
            "pore_size_index": Parameter("pore size index, lambda", "1", None, POSITIVE),
        },
        _brooks_corey,
    ),
    "campbell": Curve(
        {
            **_AIR_ENTRY,
            "campbell_exponent": Parameter(
                "exponent of water content", "1", None, Limits(-2, -0.02)
            ),
            "campbell_beta": Parameter("slope at saturation, beta", "1", 0.001, Limits(0, 0.005)),
            "conductivity_exponent": Parameter("exponent of conductivity", "1", None, _NEGATIVE),
        },
        _campbell,
    ),
    "gardner": Curve({**_RESIDUAL, **_ALPHA}, _gardner),
    "haverkamp": Curve(
        {
            **_RESIDUAL,
            "retention_scale": Parameter("suction at half saturation, a", "m", None, POSITIVE),
            "retention_exponent": Parameter("exponent of retention, beta", "1", None, POSITIVE),
            "conductivity_scale": Parameter("suction at half conductivity, b", "m", None, POSITIVE),
            "conductivity_exponent": Parameter(
                "exponent of conductivity, gamma", "1", None, POSITIVE
            ),
        },
        _haverkamp,
    ),
    "arctangent": Curve(
        {
            "retention_offset": Parameter("A of the retention curve", "m", 0.35052, ANY),
            "retention_scale": Parameter("B of the retention curve", "m", 0.70104, POSITIVE),
            "conductivity_offset": Parameter("A of the conductivity curve", "m", 0.50038, ANY),
            "conductivity_scale": Parameter("B of the conductivity curve", "m", 0.200152, POSITIVE),
        },
        _arctangent,
    ),
}
