"""Feeding tasks to a Dask cluster, and telling a task that kills workers from bad luck."""

import concurrent.futures
import itertools
import time
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from distributed import KilledWorker, as_completed, get_worker
from distributed.comm import CommClosedError

from gilgai.jobs.errors import RunError
from gilgai.jobs.executors import COMPILING, Outcome, Work, relaying_compilation

_TASKS_PER_THREAD, _SECONDS_BETWEEN_COUNTS = 2, 2.0
_MOST_DEATHS_IN_A_ROW = 20
_LOST = "the connection to the Dask scheduler was lost"


def _on_worker(function: Work, task: int) -> None:
    worker = get_worker()
    with relaying_compilation(lambda message: worker.log_event(COMPILING, message)):
        function(task)


class Dispatcher:
    """An `Executor` that keeps a bounded window of tasks in flight, so that the scheduler's memory
    is bounded too. A cluster that grows on demand gives `most_threads`, to be offered enough."""

    def __init__(self, client: Any, say: Callable[[str], None], most_threads: int = 1) -> None:
        self._client, self._say, self._most_threads = client, say, most_threads
        self._window, self._counted = 1, -_SECONDS_BETWEEN_COUNTS
        client.subscribe_topic(COMPILING, lambda event: say(event[1]))

    def __call__(self, function: Work, tasks: Iterable[int]) -> Iterator[Outcome]:
        # Dask blames every task that a dead worker held, so each suspect is tried again alone.
        suspects, in_a_row = [], 0
        for task, killed in self._run(function, tasks, self._room):
            in_a_row = in_a_row + 1 if killed else 0
            if in_a_row > max(_MOST_DEATHS_IN_A_ROW, 2 * self._window):
                raise RunError(
                    "workers keep dying; give them more memory, or lower members_per_task"
                )
            if killed:
                suspects.append(task)
            else:
                yield task, False
        yield from self._run(function, suspects, lambda: 1)

    def _room(self) -> int:
        if time.monotonic() > self._counted + _SECONDS_BETWEEN_COUNTS:
            threads = sum(self._asking(self._client.nthreads).values())
            if not threads:
                self._say("Waiting for the scheduler to have workers.")
            self._window = _TASKS_PER_THREAD * max(threads, self._most_threads)
            self._counted = time.monotonic()
        return self._window

    def _asking(self, call: Callable[..., Any], *arguments: Any, **options: Any) -> Any:
        try:
            return call(*arguments, **options)
        except Exception as error:
            if isinstance(error, OSError | CommClosedError) or self._client.status != "running":
                raise RunError(_LOST) from error
            raise

    def _run(
        self, function: Work, tasks: Iterable[int], room: Callable[[], int]
    ) -> Iterator[Outcome]:
        waiting, running = iter(tasks), as_completed(loop=self._client.loop)
        numbers: dict[str, int] = {}
        while True:
            for task in itertools.islice(waiting, max(room() - len(numbers), 0)):
                future = self._asking(self._client.submit, _on_worker, function, task, pure=False)
                numbers[future.key] = task
                running.add(future)
            if not numbers:
                return
            for future in running.next_batch():
                yield numbers.pop(future.key), self._killed_workers(future)

    def _killed_workers(self, future: Any) -> bool:
        """A task's results are in the store, so there is nothing to fetch unless it failed."""
        if future.status in ("finished", "lost", "pending"):  # the last two: its worker died since
            return False
        try:
            future.result()
        except KilledWorker:
            return True
        except concurrent.futures.CancelledError as error:
            raise RunError(_LOST) from error
        return False
