"""What the descriptions of models made of named stores share, and of the daily ones."""

from collections.abc import Iterator, Mapping
from typing import Any, ClassVar

import numpy as np

from gilgai.ensemble.core.errors import check_known
from gilgai.ensemble.core.lanes import stack
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.core.terms import Output, Rule, Values
from gilgai.ensemble.models.base import BALANCE_OUTPUTS, Block, Model
from gilgai.ensemble.models.keys import ModelSettings
from gilgai.kernels.memory import Floats

_ROUNDING = 1e-9  # mm, by which a full store may pass its capacity


class StoreSettings(ModelSettings):
    start: dict[str, Any] = {}


class StoreModel(Model):
    """Each store is an output, and has a starting depth that a job may give."""

    longest_spin_up_pass = 16
    fluxes: ClassVar[Mapping[str, Output]] = {}  # besides those of the balance
    stores: ClassVar[Mapping[str, str]]  # long names, by the kernel's `STORE` names
    capacity_of: ClassVar[Mapping[str, str]] = {}  # by store: a parameter, or a derived number

    def __init__(self, settings: Any) -> None:
        starts = {
            f"start.{store}": Parameter(f"{long_name} at the start", "mm", None)
            for store, long_name in self.stores.items()
        }
        self.parameters = {**self.parameters, **starts}
        states = {**self.stores, "storage": "water in all stores"}
        self.outputs = {**BALANCE_OUTPUTS, **self.fluxes} | {
            name: Output(f"{long_name} at the end of the step", is_flux=False)
            for name, long_name in states.items()
        }
        super().__init__(settings)
        for store in settings.start:
            check_known("store", store, self.stores, f"start.{store}")
        self.nested_numbers = {f"start.{store}": depth for store, depth in settings.start.items()}

    def capacities(self, values: Values) -> Values:
        """The most that stores can hold, for those that have a limit."""
        return {
            store: values[name] if name in self.parameters else self.derived(values)[name]
            for store, name in self.capacity_of.items()
        }

    def rules(self, values: Values) -> Iterator[Rule]:
        for store, capacity in self.capacities(values).items():
            if (path := f"start.{store}") in values:
                yield Rule(values[path] > capacity, path, "make it at most the store's capacity")

    def resume(self, block: Block, state: Floats, values: Values) -> None:
        """A store that this member has too little room for starts full."""
        block.state[...] = state
        for store, capacity in self.capacities(values).items():
            depth = block.state[getattr(self.physics.STORE, store)]
            np.copyto(depth, capacity, where=depth > capacity + _ROUNDING)


class DailyModel(StoreModel):
    """A model whose kernel module has `PARAMETER` row names and a daily `advance`."""

    settings_type: ClassVar[type[ModelSettings]] = StoreSettings

    lanes = 1008  # a member costs so little that setting up a narrower block would show
    tile_values = 2**17  # and so would the Python between shorter tiles

    def __init__(self, settings: Any) -> None:
        super().__init__(settings)
        self.state_rows = len(self.physics.STORE)

    def begin(self, values: Values, step: int) -> Block:
        known = {**self.derived(values), **values}
        coefficients = [known[name] for name in self.physics.PARAMETER._fields]
        starts = [known.get(f"start.{store}", 0.0) for store in self.physics.STORE._fields]
        width = len(coefficients[0])
        return Block(0, stack(coefficients, width), stack(starts, width))

    def storage(self, block: Block) -> Floats:
        return sum(block.state, np.zeros(block.state.shape[1]))
