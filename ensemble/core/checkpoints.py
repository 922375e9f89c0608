"""Saving a task's progress now and then, at little cost to the task."""

import time
from collections.abc import Callable, Mapping
from typing import Any

from gilgai.ensemble.core.layout import Results

SECONDS_BETWEEN = 5.0
_WORK_FOR_EACH_SAVE = 50  # times as long as saving took


class Checkpoints:
    def __init__(self, results: Results) -> None:
        self._results, self._due = results, time.monotonic() + SECONDS_BETWEEN

    def offer(self, arrays: Callable[[], Mapping[str, Any]]) -> None:
        """Save these, if it is time to."""
        if (began := time.monotonic()) >= self._due:
            self._results.checkpoint(arrays())
            now = time.monotonic()
            self._due = now + max(SECONDS_BETWEEN, _WORK_FOR_EACH_SAVE * (now - began))
