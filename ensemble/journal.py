"""Checkpoints for any iterative method that is repeatable.

Only the results of its costly evaluations are kept. To resume, the method runs again from the
start on those, which is quick, and so reaches exactly the state that it had.
"""

import io
import time
import zipfile
import zlib
from collections.abc import Callable

import numpy as np

from gilgai.ensemble.layout import Results
from gilgai.kernels.memory import Floats

SECONDS_BETWEEN_CHECKPOINTS = 5.0
_WORK_FOR_EACH_SAVE = 50  # times as long as saving took


class Journal:
    """One for each task. It may serve several functions, if they are called in a fixed order."""

    def __init__(self, results: Results) -> None:
        self._results, self._calls = results, 0
        self._questions: list[int] = []  # a checksum of each call's points
        self._answers: list[Floats] = []
        self._due = time.monotonic() + SECONDS_BETWEEN_CHECKPOINTS
        if saved := results.restore():
            self._load(saved)

    def around(self, evaluate: Callable[[Floats], Floats]) -> Callable[[Floats], Floats]:
        """`evaluate` takes points as (dimensions, members), and gives (..., members)."""

        def remembered(points: Floats) -> Floats:
            call, question = self._calls, zlib.crc32(points.tobytes())
            if self._questions[call : call + 1] != [question]:
                del self._questions[call:], self._answers[call:]  # another processor may differ
                self._answers.append(np.array(evaluate(points), dtype=float))
                self._questions.append(question)
                if time.monotonic() >= self._due:
                    self._save()
            self._calls += 1
            return self._answers[call].copy()

        return remembered

    def _save(self) -> None:
        began, content = time.monotonic(), io.BytesIO()
        shapes = [(*answer.shape, -1, -1)[:3] for answer in self._answers]
        flat = np.concatenate([answer.ravel() for answer in self._answers])
        np.savez(content, questions=self._questions, shapes=shapes, answers=flat)
        self._results.checkpoint(content.getvalue())
        now = time.monotonic()
        self._due = now + max(SECONDS_BETWEEN_CHECKPOINTS, _WORK_FOR_EACH_SAVE * (now - began))

    def _load(self, saved: bytes) -> None:
        try:
            with np.load(io.BytesIO(saved)) as file:
                questions, shapes, flat = file["questions"], file["shapes"], file["answers"]
        except (zipfile.BadZipFile, ValueError, KeyError, OSError, EOFError, NotImplementedError):
            return  # a damaged checkpoint costs only time
        parts = np.split(flat, np.cumsum(abs(shapes).prod(axis=1))[:-1])
        self._questions = questions.tolist()
        self._answers = [p.reshape(s[s >= 0]) for p, s in zip(parts, shapes, strict=True)]
