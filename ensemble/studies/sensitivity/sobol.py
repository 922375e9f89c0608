"""Sobol's shares of variance, on Saltelli's design.

The order of members and the estimators are SALib's. Its bootstrap would hold a hundred copies of
the sample, so the intervals come from the delta method instead.
"""

from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Variable, coordinate
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.ensemble.studies.sensitivity.blocks import BlockMethod, margin, with_margin
from gilgai.ensemble.studies.sensitivity.method import BY_PARAMETER
from gilgai.kernels.memory import Floats


def saltelli_points(entropy: np.random.SeedSequence, count: int, blocks: range) -> Floats:
    """A block is A, A with each parameter from B, B with each from A, and B."""
    a, b = np.split(SAMPLERS["sobol"](entropy, 2 * count, blocks, 0), 2)
    own, none = np.eye(count, dtype=bool), np.zeros((count, 1), bool)
    return np.where(np.hstack([none, own, ~own, ~none])[:, None], b[..., None], a[..., None])


def sobol_indices(objective: Floats) -> dict[str, Floats]:
    """From (blocks, members of a block)."""
    rows = np.ascontiguousarray(((objective - objective.mean()) / objective.std()).T)
    a, b, (a_mixed, b_mixed) = rows[0], rows[-1], np.split(rows[1:-1], 2)
    centre = (a.mean() + b.mean()) / 2
    squares = ((a - centre) ** 2 + (b - centre) ** 2) / 2
    variance = squares.mean() or np.nan

    def share(terms: Floats) -> tuple[Floats, Floats]:
        index = terms.mean(axis=1) / variance
        return index, margin(terms - index[:, None] * squares) / variance

    alone = b * (a_mixed - a)
    pairs = np.full((2, len(alone), len(alone)), np.nan)
    for one in range(len(alone) - 1):
        later = slice(one + 1, None)
        together = b_mixed[one] * a_mixed[later] - a * b
        pairs[:, one, later] = pairs[:, later, one] = share(together - alone[one] - alone[later])
    found = {
        "first_order": share(alone),
        "total_order": share((a - a_mixed) ** 2 / 2),
        "second_order": (pairs[0], pairs[1]),
    }
    return {n + end: pair[i] for n, pair in found.items() for i, end in enumerate(("", "_margin"))}


class Sobol(BlockMethod):
    main_variable = "first_order"

    @property
    def block_size(self) -> int:
        return 2 * len(self.paths) + 2

    def check(self) -> list[str]:
        samples = self.study.sample_count
        warning = f"Sobol samples are best at a power of two, such as {1 << samples.bit_length()}."
        return super().check() + [warning] * (samples.bit_count() > 1)

    def points(self, blocks: range) -> Floats:
        return saltelli_points(self.entropy, len(self.paths), blocks)

    def index_layout(self, objective: Variable) -> Layout:
        share, pair = f"share of the variance of the {objective.long_name}", "other_parameter"
        alone = Variable(BY_PARAMETER, "1", f"{share} due to the parameter alone")
        total = Variable(BY_PARAMETER, "1", f"{share} due to the parameter and its interactions")
        second = Variable((*BY_PARAMETER, pair), "1", f"{share} due to the pair's interaction")
        return {
            pair: coordinate(pair, self.paths, "path of the second of a pair of parameters"),
            **with_margin("first_order", alone),
            **with_margin("total_order", total),
            **with_margin("second_order", second),
        }

    def indices(self, objective: Floats, used: Any) -> dict[str, Floats]:
        return sobol_indices(objective[used])
