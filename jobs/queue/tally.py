"""A running job's progress, as the queue records it."""

import contextlib
import threading
import time
from collections.abc import Callable, Iterator

from gilgai.jobs.errors import RunError
from gilgai.jobs.execution.progress import Progress
from gilgai.jobs.queue.database import Database
from gilgai.storage.store.store import Store

_SECONDS_BETWEEN_WRITES = 0.5


class Tally(Progress):
    """Counts tasks in memory, and writes from a thread, so that no task waits for the database."""

    def __init__(self, database: Database, job_id: str, store: Store) -> None:
        super().__init__()
        self._database, self._job_id, self._store = database, job_id, store
        self._columns: dict[str, int] = {}
        self._written: dict[str, int] = {}
        self._writing = threading.Lock()
        threading.Thread(target=self._keep_writing, daemon=True).start()

    def count(self) -> None:
        """Call it only once the store holds this job."""
        studies = self._store.studies()
        self._columns |= {
            "tasks_done": sum(len(self._store.finished_tasks(name)) for name in studies),
            "tasks_total": sum(study["tasks_total"] for study in studies.values()),
            "overwrite": False,  # it is spent: a later resume must not discard another job's work
        }

    @contextlib.contextmanager
    def study(self, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        with super().study(name, done, total) as advance:

            def advance_both(members: int) -> None:
                advance(members)
                done = self._columns["tasks_done"] + 1
                self._columns |= {"tasks_done": done, "fruitless_starts": 0}

            yield advance_both

    def write(self) -> None:
        with self._writing, contextlib.suppress(RunError):  # no cause to stop the work
            if (columns := dict(self._columns)) != self._written:
                self._database.change(self._job_id, "running", **columns)
                self._written = columns

    def _keep_writing(self) -> None:
        while True:
            time.sleep(_SECONDS_BETWEEN_WRITES)
            self.write()
