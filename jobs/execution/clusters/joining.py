"""Joining a scheduler that is already running."""

import contextlib
import logging
from collections.abc import Callable, Iterator
from pathlib import Path

from distributed import Client

from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.execution.clusters.frozen import replacing_frozen_workers
from gilgai.jobs.execution.clusters.tls import client_keys
from gilgai.jobs.execution.dispatch import Dispatcher

_CONNECT_SECONDS = 10


@contextlib.contextmanager
def joined_cluster(
    address: str, tls_files: list[Path], say: Callable[[str], None]
) -> Iterator[Dispatcher]:
    """`tls_files` are the authority, the certificate and the key, or none."""
    security = client_keys(*tls_files) if tls_files else None
    if security and "://" not in address:
        address = f"tls://{address}"
    if security and address.startswith("tcp://"):
        raise JobError(f"--scheduler {address}: tcp:// would not use the TLS files; write tls://")
    # It reports, with a traceback, that closing cut short its search for a lost scheduler.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    try:
        client = Client(address, timeout=_CONNECT_SECONDS, security=security, set_as_default=False)
    except (OSError, ValueError, TypeError, RuntimeError) as error:
        remedy = "give the address of a running Dask scheduler, as tcp://HOST:8786"
        if address.startswith("tls://"):
            remedy = "check the address, and give its --tls-ca-file, --tls-cert and --tls-key"
        raise JobError(f"--scheduler {address}: cannot connect ({error}); {remedy}") from None
    with client, replacing_frozen_workers(client, say):
        yield checked_dispatcher(client, say, f"--scheduler {address}")


@contextlib.contextmanager
def users_cluster(client: Client, say: Callable[[str], None]) -> Iterator[Dispatcher]:
    with replacing_frozen_workers(client, say):
        yield checked_dispatcher(client, say, "client")


def checked_dispatcher(client: Client, say: Callable[[str], None], name: str) -> Dispatcher:
    dispatcher = Dispatcher(client, say)
    try:
        dispatcher.check_releases()
    except RunError as error:
        raise JobError(f"{name}: {error}") from None
    return dispatcher
