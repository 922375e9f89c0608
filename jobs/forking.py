"""Sharing out a loop of the command's own among its cores, with no cluster."""

import contextlib
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Generator, Iterator, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from concurrent.futures.process import BrokenProcessPool, ProcessPoolExecutor
from time import monotonic
from typing import Any, TypeVar

from gilgai.jobs import process
from gilgai.jobs.errors import RunError

Item = TypeVar("Item")
Result = TypeVar("Result")

_WORTH_SECONDS = 0.5  # of work left
_BATCH_SECONDS = 0.05
_MOST_PROCESSES = 8  # the parent could take in the results of no more
_MOST_THREADS = 4  # they share one process's memory
_inherited: list[Callable[[Any], Any]] = []  # in a child, its function


def shared_map(
    function: Callable[[Item], Result], items: Sequence[Item]
) -> Generator[Result, None, None]:
    """As `map`. Once the items prove slow, forks of this process take the rest, if that is safe.
    So the function's side effects may be lost."""
    for done, item in enumerate(items):
        began = monotonic()
        result = function(item)
        seconds, rest = monotonic() - began, len(items) - done - 1
        yield result
        # The first item also pays for imports.
        if done and rest > 1 and seconds * rest > _WORTH_SECONDS and (cores := _usable_cores()) > 1:
            batch = max(int(_BATCH_SECONDS / seconds), 1)
            yield from _in_forks(function, items[done + 1 :], min(cores, rest), batch)
            return


def _usable_cores() -> int:
    if not (process.CAN_FORK and process.is_ours and threading.active_count() == 1):
        return 1
    return min(len(os.sched_getaffinity(0)), _MOST_PROCESSES)


def _in_forks(
    function: Callable[[Item], Result], items: Sequence[Item], count: int, batch: int
) -> Iterator[Result]:
    with _forks(count, function) as pool:
        yield from pool.map(_call, items, chunksize=batch)


def pool_of_cores() -> contextlib.AbstractContextManager[Executor]:
    """Forks of this process if that is safe, and otherwise threads."""
    if (cores := _usable_cores()) > 1:
        return _forks(cores)
    return ThreadPoolExecutor(min(os.cpu_count() or 1, _MOST_THREADS))


@contextlib.contextmanager
def _forks(count: int, *functions: Callable[[Any], Any]) -> Iterator[Executor]:
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("fork"), _begin, functions)
    try:
        yield pool
    except BrokenProcessPool:
        raise RunError("a process of this command was killed; it may need more memory") from None
    finally:
        # Cut short by a second Ctrl-C, this would leave the forks waiting for work for ever.
        handler = signal.signal(signal.SIGINT, signal.SIG_IGN)
        pool.shutdown(cancel_futures=True)
        signal.signal(signal.SIGINT, handler)


def _begin(*functions: Callable[[Any], Any]) -> None:
    _inherited.extend(functions)
    signal.signal(signal.SIGINT, signal.SIG_IGN)  # the parent acts on it
    threading.Thread(target=_end_with_the_parent, daemon=True).start()


def _end_with_the_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os._exit(1)


def _call(item: Any) -> Any:
    return _inherited[0](item)
