"""What runs tasks, and running them in this process. For Dask, see `dispatch` and `clusters`."""

import contextlib
import logging
from collections.abc import Callable, Iterable, Iterator, Sequence
from typing import Any, NamedTuple, Protocol, TypeAlias

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.inference.cost import CostlySearchError, Generation

Work: TypeAlias = Callable[[int], None]


class Outcome(NamedTuple):
    task: int
    killed: bool = False  # whether it was given up for killing workers
    refusal: SettingsError | None = None
    costly: Generation | None = None  # if it is a search that has stopped, to be spread


class WorkersDiedError(Exception):
    """Part of a batch has been given up for killing workers."""


class Pool(Protocol):
    """Workers that several threads may call on at once."""

    def cores(self) -> int:
        """How many there are now, or would be if there were work for them."""

    def gather(self, task: int, calls: Sequence[Callable[[], Any]]) -> list[Any]:
        """Make these calls for a task, side by side, and wait for their small answers."""

    def watch(self) -> None:
        """Raise if waiting is in vain."""

    def cancel(self) -> None:
        """Make every `gather` raise, now and from now on."""


class Executor(Protocol):
    def __call__(self, function: Work, tasks: Iterable[int]) -> Iterator[Outcome]:
        """Do the work for each task, and give the outcomes as they come."""

    def take_processors(self) -> set[str]:
        """The kinds that have worked for it since this was last asked, or that do all its work."""

    def is_filled_by(self, tasks: int) -> bool:
        """Whether so many tasks surely leave no core idle. It is quicker than `most_cores`."""

    def most_cores(self, seconds: float) -> int:
        """That it would give to work that takes so long on one."""

    def pool(self, cores: int) -> Pool:
        """For work that can use so many. It is asked only if `most_cores` is above one."""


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


def in_this_process(function: Work, tasks: Iterable[int]) -> Iterator[Outcome]:
    for task in tasks:
        try:
            function(task)
        except SettingsError as refusal:
            yield Outcome(task, refusal=refusal)
        except CostlySearchError as search:
            yield Outcome(task, costly=search.generation)
        else:
            yield Outcome(task)
