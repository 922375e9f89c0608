"""`gilgai serve`, and what `report` and `export` do with --server."""

import contextlib
import sys
import warnings
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from gilgai.jobs.execution.compute import LOCAL, ComputeFlags
from gilgai.jobs.service.client import Client
from gilgai.jobs.service.extra import require
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.transport import Listener
from gilgai.kernels.home import gilgai_home

_ON_LOOPBACK, _USUAL_LIMITS = Listener(), Limits()


def serve(
    *,
    listener: Annotated[Listener, Parameter(name="*")] = _ON_LOOPBACK,
    compute: ComputeFlags = LOCAL,
    limits: Annotated[Limits, Parameter(name="*")] = _USUAL_LIMITS,
) -> None:
    """Offer the queue over HTTP or HTTPS, to those who have its token."""
    require("fastapi", "uvicorn", "python_multipart")
    from gilgai.jobs.service import serving

    compute.check_files()
    serving.serve(gilgai_home(), listener, compute, limits)


@contextlib.contextmanager
def _printing_warnings() -> Iterator[list[str]]:
    """Print Python's warnings, and those that are added to the list, as the command's own."""
    lines: list[str] = []
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        yield lines
    for line in (*(str(warning.message) for warning in caught), *lines):
        print(f"warning: {line}", file=sys.stderr)


def report(server: str, job_id: str, out: Path | None) -> None:
    page = out or Path(f"{job_id}.html")
    with _printing_warnings():
        Client(server).report(job_id, page)
        print(f"Wrote {page}")


def export(
    server: str, job_id: str, study: str | None, out: Path, variables: Sequence[str]
) -> None:
    client = Client(server)
    with _printing_warnings() as lines:
        if study is None:
            lines += client.summary(job_id, out)
        else:
            lines += client.export(job_id, study, out, variables=variables)
        print(f"Wrote {out}")
