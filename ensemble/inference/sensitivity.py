"""Indices of global sensitivity: the points that each method needs, and its estimators.

A sample is a run of consecutive members, which are compared with each other. Points of the unit
cube are (parameters, samples, members of a sample), and objectives (samples, members of a sample).
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.kernels.memory import Floats

_LEVELS, _JUMP = 4, 2  # of Morris's grid
# Fewer would give wide intervals, and more would waste the evenness of a long Sobol sequence.
_SEQUENCES = 8


def _margin(terms: Floats) -> Floats:
    """Half the width of the 95% interval of a mean along the last axis."""
    from scipy.special import stdtrit  # slow to load

    count = terms.shape[-1]
    return stdtrit(count - 1, 0.975) * terms.std(axis=-1, ddof=1) / np.sqrt(count)


@dataclass(frozen=True)
class Sobol:
    """Shares of variance, on Saltelli's design.

    The order of members and the estimators are SALib's. The points of a Sobol sequence are not
    independent, so their scatter says little of the error. The samples are therefore dealt in turn
    from several sequences, each scrambled apart, and the intervals are a jackknife's over those.
    """

    ranges: Sequence[Distribution]
    samples: int
    entropy: np.random.SeedSequence

    @property
    def sample_members(self) -> int:
        return 2 * len(self.ranges) + 2

    def _base_points(self, samples: range) -> Floats:
        dimensions, seed = 2 * len(self.ranges), self.entropy.generate_state(4)
        points = np.empty((dimensions, len(samples)))
        for offset, sample in enumerate(samples[:_SEQUENCES]):
            first, sequence = divmod(sample, _SEQUENCES)
            places = range(first, first + len(samples[offset::_SEQUENCES]))
            entropy = np.random.SeedSequence(seed.tolist(), spawn_key=[sequence])
            points[:, offset::_SEQUENCES] = SAMPLERS["sobol"](entropy, dimensions, places, 0)
        return points

    def points(self, samples: range) -> Floats:
        """A sample is A, A with each parameter from B, B with each from A, and B."""
        count = len(self.ranges)
        a, b = np.split(self._base_points(samples), 2)
        one, none = np.eye(count, dtype=bool), np.zeros((count, 1), bool)
        return np.where(np.hstack([none, one, ~one, ~none])[:, None], b[..., None], a[..., None])

    def indices(self, objective: Floats, used: NDArray[np.bool]) -> dict[str, Floats]:
        objective = objective[used]
        rows = np.ascontiguousarray(((objective - objective.mean()) / objective.std()).T)
        a, b, (a_mixed, b_mixed) = rows[0], rows[-1], np.split(rows[1:-1], 2)
        centre = (a.mean() + b.mean()) / 2
        squares = ((a - centre) ** 2 + (b - centre) ** 2) / 2
        variance = squares.mean() or np.nan
        sequence = np.flatnonzero(used) % _SEQUENCES
        all_but_one = (sequence[:, None] != np.unique(sequence)).astype(float)

        def share(terms: Floats) -> tuple[Floats, Floats]:
            with np.errstate(invalid="ignore", divide="ignore"):  # the rest may all be alike
                partial = np.einsum("ts,sq->tq", terms, all_but_one)
                partial /= np.einsum("s,sq->q", squares, all_but_one)
                margin = (all_but_one.shape[1] - 1) * _margin(partial)
            return terms.mean(axis=1) / variance, margin

        alone = b * (a_mixed - a)
        pairs = np.full((2, len(alone), len(alone)), np.nan)
        for one in range(len(alone) - 1):
            later = slice(one + 1, None)
            together = b_mixed[one] * a_mixed[later] - a * b
            interaction = share(together - alone[one] - alone[later])
            pairs[:, one, later] = pairs[:, later, one] = interaction
        found = {"second_order": pairs[0], "second_order_margin": pairs[1]}
        found["first_order"], found["first_order_margin"] = share(alone)
        found["total_order"], found["total_order_margin"] = share((a - a_mixed) ** 2 / 2)
        return found


@dataclass(frozen=True)
class Morris:
    """Elementary effects. Each sample is a trajectory through a grid of four levels."""

    ranges: Sequence[Distribution]
    samples: int
    entropy: np.random.SeedSequence

    @property
    def sample_members(self) -> int:
        return len(self.ranges) + 1

    def _trajectories(self, samples: range) -> tuple[Any, Any, Any]:
        """Each parameter's first level, its jump, and its turn to move, by sample."""
        draw = SAMPLERS["latin_hypercube"]
        place, order = np.split(draw(self.entropy, 2 * len(self.ranges), samples, self.samples), 2)
        start = np.minimum((place * _LEVELS).astype(int), _LEVELS - 1)
        return start, np.where(start < _JUMP, _JUMP, -_JUMP), order.argsort(axis=0).argsort(axis=0)

    def points(self, samples: range) -> Floats:
        start, jump, turn = (part[..., None] for part in self._trajectories(samples))
        level = start + jump * (np.arange(self.sample_members) > turn)
        endless = np.array([spread.form.endswith("normal") for spread in self.ranges])
        return np.where(endless[:, None, None], (level + 0.5) / _LEVELS, level / (_LEVELS - 1))

    def indices(self, objective: Floats, used: NDArray[np.bool]) -> dict[str, Floats]:
        _, jump, turn = (part[:, used] for part in self._trajectories(range(self.samples)))
        changes = np.take_along_axis(np.diff(objective[used]).T, turn, axis=0)
        effects = changes * (_LEVELS - 1) / jump
        return {
            "mu_star": abs(effects).mean(axis=1),
            "mu_star_margin": _margin(abs(effects)),
            "mu": effects.mean(axis=1),
            "sigma": effects.std(axis=1, ddof=1),
        }
