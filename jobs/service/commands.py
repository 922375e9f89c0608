"""`gilgai serve`, and what `report` and `export` do with --server."""

import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

from cyclopts import Parameter

from gilgai.jobs.compute import LOCAL, ComputeFlags
from gilgai.jobs.queue.home import gilgai_home
from gilgai.jobs.service.client import Client
from gilgai.jobs.service.extra import require
from gilgai.jobs.service.limits import Limits
from gilgai.jobs.service.transport import Listener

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


def report(server: str, job_id: str, out: Path | None) -> None:
    page = out or Path(f"{job_id}.html")
    Client(server).report(job_id, page)
    print(f"Wrote {page}")


def export(
    server: str, job_id: str, study: str | None, out: Path, variables: Sequence[str]
) -> None:
    client = Client(server)
    state = client.status(job_id)["state"]
    if study is None:
        client.summary(job_id, out)
    else:
        client.export(job_id, study, out, variables=variables)
    print(f"Wrote {out}")
    if state != "done":
        print(f"warning: the job is {state}, so results may be missing", file=sys.stderr)
