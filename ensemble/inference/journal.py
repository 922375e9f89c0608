"""Checkpoints for any iterative method that is repeatable.

Only the results of its costly evaluations are kept. To resume, the method runs again from the
start on those, which is quick, and so reaches exactly the state that it had.
"""

import zlib
from collections.abc import Callable
from typing import Any

import numpy as np

from gilgai.ensemble.core.checkpoints import Checkpoints
from gilgai.ensemble.core.layout import Results
from gilgai.kernels.memory import Floats


class Journal:
    """One for each task. It may serve several functions, if they are called in a fixed order."""

    def __init__(self, results: Results) -> None:
        self._checkpoints, self._calls = Checkpoints(results), 0
        self._questions: list[int] = []  # a checksum of each call's points
        self._answers: list[Floats] = []
        if saved := results.restore():
            self._questions, shapes = saved["questions"].tolist(), saved["shapes"]
            parts = np.split(saved["answers"], np.cumsum(abs(shapes).prod(axis=1))[:-1])
            self._answers = [p.reshape(s[s >= 0]) for p, s in zip(parts, shapes, strict=True)]

    def around(self, evaluate: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """`evaluate` takes points as (dimensions, members), and gives (..., members)."""

        def remembered(points: Floats) -> Floats:
            call, question = self._calls, zlib.crc32(points.tobytes())
            if self._questions[call : call + 1] != [question]:
                del self._questions[call:], self._answers[call:]  # another processor may differ
                self._answers.append(np.array(evaluate(points), dtype=float))
                self._questions.append(question)
                self._checkpoints.offer(self._arrays)
            self._calls += 1
            return self._answers[call].copy()

        return remembered

    def _arrays(self) -> dict[str, Any]:
        return {
            "questions": self._questions,
            "shapes": [(*answer.shape, -1, -1)[:3] for answer in self._answers],
            "answers": np.concatenate([answer.ravel() for answer in self._answers]),
        }
