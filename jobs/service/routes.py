"""The service's routes."""

import base64
import dataclasses
import hashlib
import re
import tempfile
from collections.abc import Callable, Iterator
from importlib import metadata, resources
from pathlib import Path
from typing import Annotated, Any, Literal

from fastapi import Depends, FastAPI, File, Form, Query, Request, UploadFile
from fastapi.responses import HTMLResponse, JSONResponse, PlainTextResponse, StreamingResponse
from fastapi.security import HTTPBearer
from pydantic import create_model

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.errors import JobError, RunError
from gilgai.jobs.queue.database import UnknownJobError
from gilgai.jobs.queue.status import Status
from gilgai.jobs.results.caveats import Caveats
from gilgai.jobs.results.request import ExportRequest
from gilgai.jobs.service.backend import Backend
from gilgai.jobs.service.guard import Guard
from gilgai.jobs.service.limits import MOST_JOB_BYTES, MOST_MEMBERS, MOST_YEARS, TooLargeError
from gilgai.storage.errors import ChangedError, DamageError, StorageError

_CODES: dict[type[Exception], int] = {
    UnknownJobError: 404,
    TooLargeError: 413,
    JobError: 422,
    SettingsError: 422,
    StorageError: 422,
    DamageError: 409,
    ChangedError: 409,
}
_REPORT_POLICY = "default-src 'none'; img-src data:; style-src 'unsafe-inline'; sandbox"
_MEDIA_TYPES = {
    "csv": "text/csv",
    "xlsx": "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
    "parquet": "application/vnd.apache.parquet",
    "nc": "application/x-netcdf",
}
_Ending = Literal["csv", "xlsx", "parquet", "nc"]
_Format = Annotated[_Ending, Query(alias="format")]
_FIELDS: dict[str, Any] = {name: (kind, ...) for name, kind in Status.__annotations__.items()}
_Job: Any = create_model("Job", **_FIELDS)  # pydantic takes no typing.TypedDict in Python 3.11


def _explain(_: Request, error: Exception) -> JSONResponse:
    return JSONResponse({"detail": str(error)}, _CODES.get(type(error), 500))


def page() -> HTMLResponse:
    """The list of jobs, for a browser."""
    text = resources.files("gilgai.jobs.service").joinpath("page.html").read_text("utf-8")
    policy = "default-src 'none'; connect-src 'self'; img-src data:; frame-ancestors 'none'"
    for tag, content in re.findall(r"<(script|style)>(.*?)</\1>", text, re.DOTALL):
        digest = base64.b64encode(hashlib.sha256(content.encode()).digest()).decode()
        policy += f"; {tag}-src 'sha256-{digest}'"
    return HTMLResponse(text, headers={"Content-Security-Policy": policy})


def build_app(backend: Backend, token: str) -> FastAPI:
    app = FastAPI(
        title="gilgai",
        version=metadata.version("gilgai"),
        docs_url=None,  # these two pages load scripts from other sites
        redoc_url=None,
        generate_unique_id_function=lambda route: route.name,
    )
    app.add_middleware(Guard, token=token, limits=backend.limits)
    for kind in (*_CODES, RunError, OSError):
        app.add_exception_handler(kind, _explain)
    # This only describes the token. The guard demands it, for any route that is added.
    guarded: dict[str, Any] = {"dependencies": [Depends(HTTPBearer(auto_error=False))]}
    one_job = {"response_model": _Job, **guarded}
    as_text = {"response_class": PlainTextResponse, **guarded}
    one_table = {
        "response_class": StreamingResponse,
        "responses": {200: {"content": {kind: {} for kind in _MEDIA_TYPES.values()}}},
        **guarded,
    }

    def sent(name: str, write: Callable[[Path], Caveats]) -> StreamingResponse:
        """The file has no name by the time it is sent, so a broken download leaves nothing."""
        with tempfile.TemporaryDirectory(dir=backend.scratch) as folder:
            caveats = write(path := Path(folder, name))
            file = path.open("rb")

        def pieces() -> Iterator[bytes]:
            with file:
                while piece := file.read(2**20):
                    yield piece

        headers, ending = caveats.headers(), path.suffix[1:]
        if ending == "html":
            headers["Content-Security-Policy"] = _REPORT_POLICY
        elif caveats.is_partial:  # a browser shows no other header
            headers["Content-Disposition"] = f'attachment; filename="partial-{name}"'
        media_type = _MEDIA_TYPES.get(ending, "text/html")
        return StreamingResponse(pieces(), media_type=media_type, headers=headers)

    @app.get("/health")
    async def health() -> dict[str, str]:
        """Whether the service is up. It alone needs no token."""
        return {"status": "ok"}

    app.get("/", response_class=HTMLResponse, **guarded)(page)

    @app.get("/limits", **guarded)
    def limits() -> dict[str, float]:
        """The most that one job may ask for."""
        fixed = {
            "max_job_file_bytes": MOST_JOB_BYTES,
            "max_years": MOST_YEARS,
            "max_members": MOST_MEMBERS,
        }
        return dataclasses.asdict(backend.limits) | fixed

    @app.post("/jobs", status_code=201, **one_job)
    def submit(
        job: Annotated[UploadFile, File(description="The job file, in TOML or JSON.")],
        files: Annotated[
            list[UploadFile] | None,
            File(description="Each file that the job names, with that name, percent-encoded."),
        ] = None,
        out: Annotated[str | None, Form(description="A plain name for the store.")] = None,
        overwrite: Annotated[bool, Form()] = False,
    ) -> Any:
        """Check a job and queue it."""
        first, *rest = ((upload.filename or "job", upload.file) for upload in [job, *(files or ())])
        return backend.queue.status(backend.submit(first, rest, out, overwrite))

    app.get("/jobs", response_model=list[_Job], **guarded)(backend.queue.jobs)
    app.get("/jobs/{job_id}", **one_job)(backend.queue.status)
    app.get("/jobs/{job_id}/logs", **as_text)(backend.queue.logs)
    app.post("/jobs/{job_id}/cancel", **one_job)(backend.queue.cancel)
    app.post("/jobs/{job_id}/resume", **one_job)(backend.queue.resume)
    app.get("/jobs/{job_id}/sources", **guarded)(backend.sources)

    @app.get("/jobs/{job_id}/report", response_class=HTMLResponse, **guarded)
    def report(job_id: str) -> StreamingResponse:
        """A job's report, as one self-contained page."""
        return sent("report.html", lambda page: backend.write_report(job_id, page))

    @app.get("/jobs/{job_id}/export", **one_table)
    def export(
        job_id: str,
        study: str | None = None,
        variable: Annotated[list[str] | None, Query()] = None,
        long: bool = False,
        ending: Annotated[_Ending | None, Query(alias="format")] = None,
    ) -> StreamingResponse:
        """A study's results, by default as CSV. With no study, the whole job as one workbook."""
        asked = ExportRequest(study, variable or (), long=long)
        ending = ending or ("xlsx" if study is None else "csv")
        return sent(f"export.{ending}", lambda file: backend.write_export(job_id, asked, file))

    @app.get("/jobs/{job_id}/summary", **one_table)
    def summary(job_id: str, ending: _Format = "csv") -> StreamingResponse:
        """A row for each catchment."""
        asked = ExportRequest(summary=True)
        return sent(f"summary.{ending}", lambda file: backend.write_export(job_id, asked, file))

    return app
