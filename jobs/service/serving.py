"""Running the service."""

import contextlib
import socket
import tempfile
import threading
import time
from pathlib import Path

import uvicorn

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.execution.compute import Compute
from gilgai.jobs.queue.database import Database
from gilgai.jobs.queue.runner import wake
from gilgai.jobs.service.backend import Backend
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.routes import build_app
from gilgai.jobs.service.transport import Listener, service_token, token_file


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


def serve(home: Path, listener: Listener, compute: Compute, limits: Limits) -> None:
    listener.check()
    backend, token = Backend(home, compute, limits), service_token(home)
    with _listen(listener.host, listener.port) as listening:
        tempfile.tempdir = str(backend.scratch)  # where large uploads wait while they are parsed
        wake(backend.queue.database)
        threading.Thread(target=_keep_a_runner, args=[backend.queue.database], daemon=True).start()
        address, port = listening.getsockname()[:2]
        if ":" in address:
            address = f"[{address}]"
        scheme = "https" if listener.https_cert else "http"
        print(f"Serving at {scheme}://{address}:{port}")
        print(f"The token is in {token_file(home)}. In a browser, it is the password.", flush=True)
        config = uvicorn.Config(
            build_app(backend, token),
            ssl_certfile=listener.https_cert,
            ssl_keyfile=listener.https_key,
            forwarded_allow_ips=["127.0.0.1", "::1"],  # only a proxy here may vouch for HTTPS
            ws="none",
            log_level="warning",
            timeout_graceful_shutdown=5,
        )
        with contextlib.suppress(KeyboardInterrupt):
            uvicorn.Server(config).run([listening])
