"""The runner's hold on the process of one job."""

import contextlib
import os
import signal
import subprocess
import time
from typing import IO, Any

from gilgai.jobs.queue import environment
from gilgai.jobs.queue.database import Database
from gilgai.jobs.queue.scheduling import Claim

GRACE_SECONDS = 10  # for a job to release its cluster and its lock before it is killed


class JobProcess:
    def __init__(self, database: Database, claim: Claim, command: list[str], lock: IO[Any]) -> None:
        self.claim, self._began = claim, time.monotonic()
        self._stopped: float | None = None
        folder = database.folder_of(claim.id)
        with database.log_of(claim.id).open("a") as log:
            self._process = subprocess.Popen(
                [*command, claim.id],
                stdin=subprocess.PIPE,  # it stops when this closes, as it does if the runner dies
                stdout=log,
                stderr=log,
                cwd=folder,
                env=environment.restored(folder, claim.store) | {"GILGAI_HOME": str(database.home)},
                pass_fds=[lock.fileno()],
                start_new_session=True,
            )

    @property
    def seconds(self) -> float:
        return time.monotonic() - self._began

    @property
    def was_stopped(self) -> bool:
        return self._stopped is not None

    def stop(self) -> None:
        """Ask it to stop, without waiting."""
        if self._stopped is None:
            self._stopped = time.monotonic()
            assert self._process.stdin is not None
            self._process.stdin.close()

    def exit_status(self) -> int | None:
        """None while it runs. Once it has ended, or is late in stopping, its group is killed."""
        is_late = self._stopped is not None and time.monotonic() > self._stopped + GRACE_SECONDS
        if self._process.poll() is None and not is_late:
            return None
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(self._process.pid, signal.SIGKILL)  # with any workers that are left
        assert self._process.stdin is not None
        self._process.stdin.close()
        return self._process.wait()
