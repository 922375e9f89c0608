"""What the descriptions of daily models share."""

from typing import Any, ClassVar

import numpy as np

from gilgai.ensemble.core.lanes import stack
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.base import Block
from gilgai.ensemble.models.conceptual.stores import StoreModel, StoreSettings
from gilgai.ensemble.models.keys import ModelSettings
from gilgai.kernels.memory import Floats


class DailyModel(StoreModel):
    """A model whose kernel module has `PARAMETER` row names and a daily `advance`."""

    settings_type: ClassVar[type[ModelSettings]] = StoreSettings

    lanes = 1008  # a member costs so little that setting up a narrower block would show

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
