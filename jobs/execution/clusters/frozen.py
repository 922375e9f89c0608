"""Noticing a worker that has stopped without dying, so that its tasks run elsewhere.

Dask's own check takes five to ten minutes, and cannot be changed on a scheduler that is running.
A worker that is only busy still sends heartbeats, since kernels and the compiler free the GIL.
"""

import asyncio
import contextlib
import time
from collections.abc import Callable, Iterator
from typing import Any

from distributed.scheduler import heartbeat_interval

SILENT_SECONDS = 50.0
_LOOKS = 10  # in that time
_NANNY_SECONDS = 10  # for its nanny to kill it; one that is frozen too is dropped after this


@contextlib.contextmanager
def replacing_frozen_workers(client: Any, say: Callable[[str], None]) -> Iterator[None]:
    watching = asyncio.run_coroutine_threadsafe(_watch(client, say), client.loop.asyncio_loop)
    try:
        yield
    finally:
        watching.cancel()


async def _watch(client: Any, say: Callable[[str], None]) -> None:
    """Silence is counted in looks, so that time for which the driver slept does not count."""
    heard: dict[str, tuple[float, int]] = {}  # each one's last heartbeat, and the look that saw it
    look = 0
    while client.status == "running":
        await asyncio.sleep(pause := SILENT_SECONDS / _LOOKS)
        look += 1
        with contextlib.suppress(OSError):  # the dispatcher reports a lost scheduler
            workers = (await client.scheduler.identity(n_workers=-1))["workers"]
            heard = {address: heard[address] for address in workers if address in heard}
            for address, worker in workers.items():
                if address not in heard or heard[address][0] != worker["last_seen"]:
                    heard[address] = worker["last_seen"], look
            # In a very large cluster, heartbeats are many seconds apart.
            limit = max(_LOOKS, 5 * heartbeat_interval(len(workers)) / pause)
            if silent := [address for address in heard if look - heard[address][1] >= limit]:
                await _replace(client.scheduler, silent, say)


async def _replace(scheduler: Any, silent: list[str], say: Callable[[str], None]) -> None:
    """The cluster may be shared, so a worker that holds no task of gilgai's is left alone."""
    held = await scheduler.processing()
    frozen = [a for a in silent if any(str(key).startswith("gilgai") for key in held.get(a, ()))]
    for address in frozen:
        say(f"warning: the worker at {address} has stopped answering; its tasks will run elsewhere")
    if frozen:
        await scheduler.restart_workers(
            workers=frozen,
            timeout=_NANNY_SECONDS,
            wait_for_workers=False,
            on_error="return",
            stimulus_id=f"gilgai-frozen-{time.time()}",
        )
