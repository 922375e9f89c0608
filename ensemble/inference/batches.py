"""What a search asks for: a batch of points to be evaluated, wherever that may be done.

A batch is plain data. The evaluator that answers it holds the model and the record, and is never
sent anywhere: a worker builds its own from the study's keys and the site. Since no member's result
depends on its neighbours, a batch may be split in any way, and its parts' answers joined.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, TypeAlias

from numpy.typing import NDArray

from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class Batch:
    points: Floats  # of the unit cube, as (dimensions, members)
    shared: Mapping[str, int] = field(default_factory=dict)  # by all members, such as a fold
    by_member: Mapping[str, NDArray[Any]] = field(default_factory=dict)  # such as a surface's cell

    def split(self, size: int) -> list["Batch"]:
        """In order, into parts of at most so many members."""
        parts = []
        for first in range(0, self.points.shape[1], size):
            members = slice(first, first + size)
            by_member = {name: values[members] for name, values in self.by_member.items()}
            parts.append(Batch(self.points[:, members], self.shared, by_member))
        return parts


# Its answer has the members along the last axis.
Evaluator: TypeAlias = Callable[[Batch], Floats]
