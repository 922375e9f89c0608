"""What the descriptions of models made of named stores share."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, ClassVar

from gilgai.ensemble.core.errors import SettingsError, unknown
from gilgai.ensemble.core.parameters import Parameter
from gilgai.ensemble.models.base import BALANCE_OUTPUTS, Model, ModelSettings, Output, Rule, Values
from gilgai.kernels.memory import Floats, lane_zeros


class StoreSettings(ModelSettings):
    start: dict[str, Any] = {}


class StoreModel(Model):
    """Each store is an output, and has a starting depth that a job may give."""

    longest_spin_up_pass = 16
    own_parameters: ClassVar[Mapping[str, Parameter]]
    fluxes: ClassVar[Mapping[str, Output]] = {}  # the outputs between the balance and the stores
    stores: ClassVar[Mapping[str, str]]  # long names, in row order

    def __init__(self, table: Mapping[str, Any]) -> None:
        starts = {
            f"start.{store}": Parameter(f"{long_name} at the start", "mm", None)
            for store, long_name in self.stores.items()
        }
        self.parameters = {**self.own_parameters, **starts}
        states = {**self.stores, "storage": "water in all stores"}
        self.outputs = {**BALANCE_OUTPUTS, **self.fluxes} | {
            name: Output(f"{long_name} at the end of the step", is_flux=False)
            for name, long_name in states.items()
        }
        super().__init__(table)

    def numbers(self) -> Iterator[tuple[str, Any]]:
        yield from super().numbers()
        for store, value in self.settings.start.items():
            if store not in self.stores:
                raise SettingsError(unknown("store", store, self.stores), f"start.{store}")
            yield f"start.{store}", value

    def capacities(self, values: Values) -> Values:
        """The most that stores can hold, for those that have a limit."""
        return {}

    def rules(self, values: Values) -> Iterator[Rule]:
        for store, capacity in self.capacities(values).items():
            if (path := f"start.{store}") in values:
                yield Rule(values[path] > capacity, path, "make it at most the store's capacity")


def stack(rows: Sequence[Any], width: int) -> Floats:
    """Rows of numbers or arrays as one aligned array."""
    table = lane_zeros(len(rows), width)
    for index, row in enumerate(rows):
        table[index] = row
    return table
