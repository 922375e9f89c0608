"""Running the service."""

import contextlib
import multiprocessing.forkserver
import os
import signal
import socket
import tempfile
import threading
import time
from pathlib import Path

import uvicorn

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.process import CAN_FORK
from gilgai.jobs.queue.database import Database
from gilgai.jobs.queue.runner import wake
from gilgai.jobs.service.backend import Backend
from gilgai.jobs.service.connections import closing_when_stalled
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.routes import build_app
from gilgai.jobs.service.scratch import using_scratch
from gilgai.jobs.service.transport import Listener, service_token, token_file

_PRELOADED = ["gilgai.jobs.cli", "gilgai.jobs.service.writing", "gilgai.jobs.report.page"]
_PRELOADED += ["dask.base", "pint"]  # xarray imports these on first use


def _keep_a_runner(database: Database) -> None:
    while True:
        time.sleep(5)
        with contextlib.suppress(RunError, OSError):  # the next request will report it
            wake(database)


def _listen(host: str, port: int) -> socket.socket:
    try:
        family = socket.AF_INET6 if ":" in host else socket.AF_INET
        return socket.create_server((host, port), family=family)
    except (OSError, OverflowError) as error:
        raise JobError(f"--host {host} --port {port}: {error}; choose another") from None


def _start_method() -> str:
    """A fork server imports the science once, and has none of the service's threads or sockets."""
    os.environ["PYTHONSAFEPATH"] = "1"  # nothing is imported from the working folder
    if not CAN_FORK:
        return "spawn"
    multiprocessing.set_forkserver_preload(_PRELOADED)
    # Before temporary files move to the scratch folder, whose path may be too long for a socket.
    multiprocessing.forkserver.ensure_running()
    return "forkserver"


def serve(home: Path, listener: Listener, compute: Compute, limits: Limits) -> None:
    listener.check()
    backend, token = Backend(home, compute, limits), service_token(home)
    with _listen(listener.host, listener.port) as listening, using_scratch(backend.database.home):
        start_method = _start_method()
        tempfile.tempdir = str(backend.scratch)  # where large uploads wait while they are parsed
        wake(backend.database)
        threading.Thread(target=_keep_a_runner, args=[backend.database], daemon=True).start()
        address, port = listening.getsockname()[:2]
        if ":" in address:
            address = f"[{address}]"
        scheme = "https" if listener.https_cert else "http"
        print(f"Serving at {scheme}://{address}:{port}")
        print(f"The administrator's token is in {token_file(home)}.")
        print("In a browser, a token is the password.", flush=True)
        config = uvicorn.Config(
            build_app(backend, token, start_method),
            ssl_certfile=listener.https_cert,
            ssl_keyfile=listener.https_key,
            forwarded_allow_ips=["127.0.0.1", "::1"],  # only a proxy here may vouch for HTTPS
            http=closing_when_stalled(listener.stall_seconds),
            ws="none",
            log_level="warning",
            timeout_graceful_shutdown=5,
        )
        signal.signal(signal.SIGTERM, signal.default_int_handler)  # so that it tidies up
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listening])
