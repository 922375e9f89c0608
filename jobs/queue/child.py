"""The process in which one queued job runs. It leads a process group, with its Dask workers."""

import functools
import gc
import json
import os
import signal
import sys
import threading
import time
import traceback
from typing import Any

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.private import write_private
from gilgai.jobs.queue.database import REFUSED, Database
from gilgai.jobs.queue.runner import FAILED, GRACE_SECONDS, INTERRUPTED
from gilgai.kernels.home import gilgai_home
from gilgai.storage.errors import StorageError


def _interrupt(*_: Any) -> None:
    signal.signal(signal.SIGTERM, lambda *_: None)  # a second would cut the tidying short
    raise KeyboardInterrupt


def _stop_when_the_runner_lets_go() -> None:
    os.read(0, 1)
    signal.pthread_kill(threading.main_thread().ident or 0, signal.SIGTERM)
    time.sleep(GRACE_SECONDS)
    os.killpg(os.getpid(), signal.SIGKILL)


def _run(database: Database, job_id: str) -> None:
    from gilgai.jobs.execution.running import execute_job
    from gilgai.jobs.queue.snapshot import open_snapshot, original_files
    from gilgai.jobs.queue.submission import compute_from_json
    from gilgai.jobs.queue.tally import Tally
    from gilgai.jobs.report import terminal
    from gilgai.storage.store.sources import note_sources
    from gilgai.storage.store.store import Store

    row = database.job(job_id)
    job, store = open_snapshot(database.folder_of(job_id)), Store(row["store"])
    tally = Tally(database, job_id, store)

    def claim_results() -> None:
        """Until now, whatever the store held was another job's."""
        write_private(database.fingerprints_of(job_id), json.dumps(store.fingerprints))
        note_sources(store, original_files(database.folder_of(job_id)))
        tally.count()
        tally.write()

    compute = compute_from_json(row["compute"])
    show = functools.partial(terminal.print_answers, store)
    try:
        execute_job(job, store, compute, bool(row["overwrite"]), tally, show, claim_results)
    finally:
        tally.write()


def main(job_id: str) -> int:
    database = Database(gilgai_home())
    try:
        signal.signal(signal.SIGTERM, _interrupt)
        threading.Thread(target=_stop_when_the_runner_lets_go, daemon=True).start()
        _run(database, job_id)
    except KeyboardInterrupt:
        return INTERRUPTED
    except Exception as error:
        if not isinstance(error, JobError | StorageError | RunError | OSError):
            traceback.print_exc()
        message = str(error) or type(error).__name__
        if isinstance(error, JobError):
            message = REFUSED + message
        database.change(job_id, "running", error=message)
        return FAILED
    return 0


if __name__ == "__main__":
    gc.set_threshold(100_000)
    status = main(sys.argv[1])
    gc.freeze()
    sys.exit(status)
