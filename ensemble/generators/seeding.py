"""The random numbers of replicates that are drawn side by side."""

from collections.abc import Sequence
from typing import NamedTuple

from gilgai.ensemble.core.seeds import keyed
from gilgai.kernels.random import RandomStates, seed_lanes


class ReplicateSeeds(NamedTuple):
    """A replicate's random numbers depend on its number, and not on its neighbours."""

    seed: int
    stream: str
    replicates: Sequence[int]
    draws: Sequence[int] | None = None  # each one's draw of the parameters; None for those fitted

    def lanes(self, purpose: str, site: str) -> RandomStates:
        key = int(self.seed), purpose, self.stream, site
        return seed_lanes([keyed(*key, int(number)) for number in self.replicates])
