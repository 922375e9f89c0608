"""Morris's elementary effects, along trajectories through a grid of four levels."""

from typing import Any

import numpy as np

from gilgai.ensemble.core.layout import Layout, Variable
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.ensemble.studies.sensitivity.blocks import BlockMethod, margin, with_margin
from gilgai.ensemble.studies.sensitivity.method import BY_PARAMETER
from gilgai.kernels.memory import Floats

_LEVELS, _JUMP = 4, 2


class Morris(BlockMethod):
    main_variable = "mu_star"

    @property
    def block_size(self) -> int:
        return len(self.paths) + 1

    def _trajectories(self, blocks: range) -> tuple[Any, Any, Any]:
        """Each parameter's first level, its jump, and its turn to move, by block."""
        draw, total = SAMPLERS["latin_hypercube"], self.study.sample_count
        place, order = np.split(draw(self.entropy, 2 * len(self.paths), blocks, total), 2)
        start = np.minimum((place * _LEVELS).astype(int), _LEVELS - 1)
        return start, np.where(start < _JUMP, _JUMP, -_JUMP), order.argsort(axis=0).argsort(axis=0)

    def points(self, blocks: range) -> Floats:
        start, jump, turn = (part[..., None] for part in self._trajectories(blocks))
        level = start + jump * (np.arange(self.block_size) > turn)
        endless = np.array([d.form.endswith("normal") for d in self.design.varied.values()])
        return np.where(endless[:, None, None], (level + 0.5) / _LEVELS, level / (_LEVELS - 1))

    def index_layout(self, objective: Variable) -> Layout:
        def effect(statistic: str) -> Variable:
            long_name = f"{statistic} effect of the parameter's range on the {objective.long_name}"
            return Variable(BY_PARAMETER, objective.units, long_name)

        return {
            **with_margin("mu_star", effect("mean absolute")),
            "mu": effect("mean"),
            "sigma": effect("standard deviation of the"),
        }

    def indices(self, objective: Floats, used: Any) -> dict[str, Floats]:
        _, jump, turn = (part[:, used] for part in self._trajectories(range(len(used))))
        changes = np.take_along_axis(np.diff(objective[used]).T, turn, axis=0)
        effects = changes * (_LEVELS - 1) / jump
        return {
            "mu_star": abs(effects).mean(axis=1),
            "mu_star_margin": margin(abs(effects)),
            "mu": effects.mean(axis=1),
            "sigma": effects.std(axis=1, ddof=1),
        }
