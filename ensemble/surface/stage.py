"""A stage in front of a model: it takes forcing by name, and hands on other forcing by name."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Sequence
from typing import Any, NamedTuple, Protocol

from gilgai.ensemble.core.settings import Location
from gilgai.ensemble.core.terms import Component, Values
from gilgai.kernels.contract import Clock
from gilgai.kernels.memory import Floats


class ForcingTile(NamedTuple):
    """The weather of one tile, at the model's step."""

    series: dict[str, Floats]  # by name, each (steps, lanes), or (steps, 1) if members share it
    resolves_day: bool = False  # or else each step has its day's mean air and sunlight
    rain_step: int = 0  # seconds over which each depth of rain was measured or generated


class StageBlock(Protocol):
    """A stage's part of a block of members."""

    state: Floats
    saved_rows: Sequence[int]  # of the state: one for each of the stage's `state_names`
    totals: Floats  # as the lane contract's, with the water that it hands on as runoff

    def storage(self) -> Floats:
        """The water that it holds, mm over the whole area."""

    def advance(self, clock: Clock, forcing: ForcingTile) -> dict[str, Floats]:
        """Put what it gives into the forcing, and return its part of the outputs that are kept.

        An output that the model has too, such as `storage`, is added to the model's.
        """


class ForcingStage(Component, ABC):
    name: str
    gives: tuple[str, ...]  # any other forcing passes through unchanged
    replaces: tuple[str, ...] = ()  # parameters of the model that it leaves at zero
    state_names: Sequence[Any] = ()  # of its rows in an end state

    @abstractmethod
    def begin(
        self, values: Values, location: Location, step: int, kept: Collection[str]
    ) -> StageBlock:
        """`values` are padded to whole vectors, and `step` is the model's, in seconds."""
