"""A Dask preload that closes the HTTP port of a scheduler or worker.

Dask always opens one, even with no dashboard, and its TLS keys do not guard it.
"""

from typing import Any

# Until the port is closed, it is on loopback and serves nothing.
ADDRESS = "127.0.0.1:0"
NO_ROUTES: dict[str, list[str]] = {
    "distributed.scheduler.http.routes": [],
    "distributed.worker.http.routes": [],
}


def dask_setup(server: Any) -> None:
    server.http_server.stop()
