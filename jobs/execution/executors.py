"""What runs tasks, and running them in this process. For Dask, see `dispatch` and `clusters`."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator
from typing import Any, NamedTuple, TypeAlias

from gilgai.ensemble.core.errors import SettingsError

Work: TypeAlias = Callable[[int], None]


class Outcome(NamedTuple):
    task: int
    killed: bool = False  # whether it was given up for killing workers
    refusal: SettingsError | None = None


# Does the work for each task, and gives the outcomes as they come.
Executor: TypeAlias = Callable[[Work, Iterable[int]], Iterator[Outcome]]

COMPILING = "gilgai.compile"  # a logger, and the Dask topic that carries its messages


class _Relay(logging.Handler):
    def __init__(self, send: Callable[[str], Any]) -> None:
        super().__init__()
        self._send = send

    def emit(self, record: logging.LogRecord) -> None:
        self._send(record.getMessage())


@contextlib.contextmanager
def relaying_compilation(send: Callable[[str], Any]) -> Iterator[None]:
    logger, relay = logging.getLogger(COMPILING), _Relay(send)
    logger.setLevel(logging.INFO)
    logger.addHandler(relay)
    try:
        yield
    finally:
        logger.removeHandler(relay)


@contextlib.contextmanager
def this_process(say: Callable[[str], None]) -> Iterator[Executor]:
    def execute(function: Work, tasks: Iterable[int]) -> Iterator[Outcome]:
        for task in tasks:
            try:
                function(task)
            except SettingsError as refusal:
                yield Outcome(task, refusal=refusal)
            else:
                yield Outcome(task)

    with relaying_compilation(say):
        yield execute
