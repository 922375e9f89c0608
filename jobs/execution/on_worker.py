"""What a Dask worker is sent: a task, and the check that the worker is fit to run it."""

import functools
import importlib.metadata
import os
import pickle
import socket
from collections.abc import Callable
from typing import Any, NamedTuple

from distributed import get_worker

from gilgai.ensemble.models import MODELS
from gilgai.ensemble.studies import STUDIES
from gilgai.jobs.errors import RunError
from gilgai.jobs.execution.executors import COMPILING, relaying_compilation
from gilgai.jobs.execution.processors import this_processor
from gilgai.kernels.cache import source_hash
from gilgai.storage.errors import StorageError
from gilgai.storage.store.places import place_of

PROCESSORS = "gilgai.processor"  # the Dask topic on which workers say what kind they have


class _Call(NamedTuple):
    function: Callable[..., Any]
    arguments: tuple[Any, ...]

    def __reduce__(self) -> Any:
        return self.function, self.arguments


def sealed(function: Callable[..., Any], *arguments: Any) -> bytes:
    """A call that `pickle.loads` makes. The scheduler sees only bytes, so it needs no gilgai, and
    a worker that lacks gilgai raises an error in place of dying on the message."""
    return pickle.dumps(_Call(function, arguments))


@functools.cache
def release() -> str:
    """Two builds of one version may differ in their kernels, or in the revisions of methods."""
    revisions = sum(study.revision for study in STUDIES.values())
    revisions += sum(model.revision for model in MODELS.values())
    build = f"kernels {source_hash()[:12]}, methods {revisions}"
    return f"gilgai {importlib.metadata.version('gilgai')} ({build})"


def check_release(wanted: str) -> None:
    if release() != wanted:
        problem = f"a worker on {socket.gethostname()} has {release()}, but this is {wanted}"
        raise RunError(f"{problem}; install the same on both")


@functools.lru_cache(maxsize=8)
def check_worker(wanted: str, location: str, probe: str) -> None:
    """`probe` is a file that the driver has just written, which no copy of the store would have."""
    check_release(wanted)
    who, reply = f"a worker on {socket.gethostname()}", f"{probe}-{os.urandom(8).hex()}"
    try:
        place = place_of(location)
        if place.read(probe) is None:
            remedy = "put it on a file system that all nodes mount at that path, or in S3"
            raise RunError(f"{who} does not see the store at {location}; {remedy}")
        place.write(reply, b"")
        place.delete(reply)
    except (OSError, StorageError) as error:
        remedy = "give workers the driver's rights to it"
        raise RunError(f"{who} cannot write to {location} ({error}); {remedy}") from None


@functools.lru_cache(maxsize=8)
def _announce(worker: Any, token: str) -> None:
    """Once for each token. It reaches the driver before the outcome of the task does."""
    worker.log_event(PROCESSORS, (token, this_processor()))


def work(check: tuple[str, str, str] | None, token: str, function: bytes, *arguments: Any) -> Any:
    if check:
        check_worker(*check)
    worker = get_worker()
    _announce(worker, token)
    with relaying_compilation(lambda message: worker.log_event(COMPILING, message)):
        return pickle.loads(function)(*arguments)
