"""A user's own daily model, from one function."""

import inspect
import math
import types
from collections.abc import Callable, Mapping
from typing import Annotated, Any, ClassVar, Self

import numpy as np
from numba.core.errors import NumbaError
from pydantic import Field, model_validator

from gilgai.ensemble.core.errors import SettingsError, under
from gilgai.ensemble.core.parameters import Limits, Parameter
from gilgai.ensemble.core.settings import Settings
from gilgai.ensemble.models.base import BALANCE_OUTPUTS, Model
from gilgai.ensemble.models.conceptual.stores import DailyModel
from gilgai.ensemble.models.revision import revision_of
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.compiler import inline
from gilgai.kernels.contract import OUTCOME, TOTAL, Clock, row_names, store_outputs
from gilgai.kernels.daily.loop import unpacked_kernel
from gilgai.kernels.memory import lane_zeros
from gilgai.kernels.vector import LANES

_RESERVED = {*BALANCE_OUTPUTS, "rain", "pet", "storage", "status", "member", "time", "catchment"}
_End = Annotated[float, Field(allow_inf_nan=True)]


class _Described(Settings):
    typical: float
    unit: str = "1"
    meaning: str = ""
    search: tuple[float, float] | None = None
    limits: tuple[_End, _End] = (0.0, math.inf)

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        low, high = self.limits
        if not all(low <= value <= high for value in (self.typical, *(self.search or ()))):
            raise SettingsError(f"typical and search must lie from {low:g} to {high:g}", "limits")
        if self.search and self.search[0] >= self.search[1]:
            raise SettingsError("give the lower bound first", "search")
        return self


def daily_model(
    *, parameters: Mapping[str, Mapping[str, Any]], stores: Mapping[str, str]
) -> Callable[[Callable[..., Any]], type[Model]]:
    """Make a model of one day's equations. Offer it as an entry point of the group `gilgai.models`.

    The function takes `rain` and `pet`, then the parameters and then the stores, by name and in
    order. It returns runoff, evaporation, deep loss and then the stores, all in mm. Each argument
    holds many members, so it branches with `where`, `minimum` and `maximum` of `gilgai.kernels`.

    Parameters
    ----------
    parameters
        For each, its `typical` value; and optionally its `unit` and `meaning`, the `search` bounds
        over which studies vary it, and its physical `limits`, by default 0 and infinity.
    stores
        Each one's description. They start empty, unless a job gives a `start`.
    """

    def build(step: Callable[..., Any]) -> type[Model]:
        names = ["rain", "pet", *parameters, *stores]
        if list(inspect.signature(step).parameters) != names or not parameters:
            problem = f"give it at least one parameter, and the arguments ({', '.join(names)})"
            raise SettingsError(problem, step.__name__)
        if taken := [name for name in (*parameters, *stores) if name in _RESERVED]:
            raise SettingsError("the results have a use for this name; choose another", taken[0])
        described = {}
        for name, table in parameters.items():
            with under(f"parameters.{name}"):
                given = _Described.parse(table)
            words, limits = given.meaning or name.replace("_", " "), Limits(*given.limits)
            described[name] = Parameter(words, given.unit, given.typical, limits, given.search)
        physics = types.SimpleNamespace(
            PARAMETER=row_names(*parameters),
            STORE=row_names(*stores or ["unused"]),
            OUTPUT=store_outputs((), row_names(*stores)),
            advance=unpacked_kernel(inline(step), len(parameters), len(stores)),
        )
        description = {"parameters": parameters, "stores": stores}
        about = {
            "name": step.__name__,
            "title": (inspect.getdoc(step) or step.__name__).partition("\n")[0],
            "find_revision": staticmethod(lambda: revision_of(step, description)),
            "physics": physics,
            "parameters": described,
            "stores": dict(stores),
        }
        return type(step.__name__, (_Custom,), about)

    return build


class _Custom(DailyModel):
    find_revision: ClassVar[Callable[[], int]]

    def __init__(self, settings: Any) -> None:
        """The first use compiles it, since a module may define helpers below the model."""
        super().__init__(settings)
        kind = type(self)
        if "revision" not in vars(kind):
            _try_a_day(self)
            kind.revision = kind.find_revision()


def _try_a_day(model: _Custom) -> None:
    """Meet any fault in its equations before a job starts."""
    typical = {name: p.typical for name, p in model.parameters.items() if p.typical is not None}
    block = model.begin({name: np.full(LANES, value) for name, value in typical.items()}, DAY)
    forcing, kept = (np.ones((1, 1)), np.ones((1, 1))), np.full(len(model.outputs), -1)
    written = [lane_zeros(rows, LANES) for rows in (1, len(TOTAL), len(OUTCOME))]
    advance, clock = model.physics.advance, Clock(0, 0, DAY, 1)
    try:
        advance(block.setup, block.parameters, block.state, clock, forcing, kept, *written)
    except NumbaError as error:
        lines = [line.strip() for line in str(error).splitlines() if line.strip()]
        cause = [line for line in lines if not line.startswith("Failed in")][:3]
        raise SettingsError(
            f"{model.name} cannot be compiled ({' '.join(cause)}). Use arithmetic and the "
            "functions of gilgai.kernels, with `where` for `if`; "
            f"return {3 + len(model.stores)} values",
            "name",
        ) from error
