"""Checkpoints for any search that is repeatable.

Only the answers to its batches are kept. To resume, the search runs again from the start on those,
which is quick, and so reaches exactly the state that it had.
"""

import zlib
from typing import Any

import numpy as np

from gilgai.ensemble.core.checkpoints import Checkpoints
from gilgai.ensemble.core.layout import Results
from gilgai.ensemble.inference.batches import Batch, Evaluator
from gilgai.ensemble.inference.cost import CostlySearchError
from gilgai.kernels.memory import Floats


class Journal:
    """An evaluator that remembers another's answers. A task has one, which its searches share."""

    def __init__(self, evaluate: Evaluator, results: Results) -> None:
        self._evaluate, self._checkpoints, self._calls = evaluate, Checkpoints(results), 0
        self._results = results
        self._questions: list[int] = []  # a checksum of each batch's points
        self._answers: list[Floats] = []
        if saved := results.restore():
            self._questions, shapes = saved["questions"].tolist(), saved["shapes"]
            parts = np.split(saved["answers"], np.cumsum(abs(shapes).prod(axis=1))[:-1])
            self._answers = [p.reshape(s[s >= 0]) for p, s in zip(parts, shapes, strict=True)]

    def __call__(self, batch: Batch) -> Floats:
        call, question = self._calls, zlib.crc32(batch.points.tobytes())
        if self._questions[call : call + 1] != [question]:
            del self._questions[call:], self._answers[call:]  # another processor may differ
            try:
                self._answers.append(np.array(self._evaluate(batch), dtype=float))
            except CostlySearchError:
                self._results.checkpoint(self._arrays())
                raise
            self._questions.append(question)
            self._checkpoints.offer(self._arrays)
        self._calls += 1
        return self._answers[call].copy()

    def _arrays(self) -> dict[str, Any]:
        return {
            "questions": self._questions,
            "shapes": [(*answer.shape, -1, -1)[:3] for answer in self._answers],  # -1: no such axis
            "answers": np.concatenate([answer.ravel() for answer in self._answers]),
        }
