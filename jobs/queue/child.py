"""The process in which one queued job runs. It leads a process group, with its Dask workers."""

import gc
import os
import signal
import sys
import threading
import time
import traceback
from typing import Any

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.process import importing_for_a_job, set_up_process
from gilgai.jobs.queue.database import REFUSED, Database
from gilgai.jobs.queue.job_process import GRACE_SECONDS
from gilgai.jobs.queue.runner import FAILED, INTERRUPTED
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


def main(job_id: str) -> int:
    database = Database(gilgai_home())
    try:
        signal.signal(signal.SIGTERM, _interrupt)
        threading.Thread(target=_stop_when_the_runner_lets_go, daemon=True).start()
        # The import is slow, and the job may be stopped meanwhile.
        with importing_for_a_job():
            from gilgai.jobs.queue.running import run_queued_job

        run_queued_job(database, job_id)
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
    set_up_process()
    status = main(sys.argv[1])
    gc.freeze()
    sys.exit(status)
