"""The cluster file: what one batch job of workers asks for, and how many there may be."""

import os
import re
from pathlib import Path
from typing import Annotated, Any, Self

from dask.utils import parse_bytes
from pydantic import AfterValidator, BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.quantities import to_number
from gilgai.ensemble.core.settings import ONE_OR_MORE, Count, Settings, one_of
from gilgai.jobs.errors import JobError
from gilgai.jobs.execution.clusters.directives import Request, follow_pbs, follow_slurm
from gilgai.jobs.spec.syntax import parse_text, read_bytes
from gilgai.kernels.home import gilgai_home

VARIABLE_NAME = r"[A-Za-z_][A-Za-z0-9_]*"
_LEAST_BYTES_PER_CORE = 400_000_000  # a worker's libraries take most of this


def _bytes(value: Any) -> int:
    if not re.fullmatch(r"\d{1,9}(\.\d+)? ?[MGT](i?B)?", str(value), re.IGNORECASE):
        raise SettingsError(f'{value!r} is not an amount of memory; write it like "16 GB"')
    return parse_bytes(value)


def _seconds(value: Any) -> int:
    if clock := re.fullmatch(r"(?:(\d{1,3})-)?(\d{1,4}):([0-5]\d):([0-5]\d)", str(value)):
        days, hours, minutes, seconds = (int(part or 0) for part in clock.groups())
        seconds += 60 * (minutes + 60 * (hours + 24 * days))
    elif re.fullmatch(r"[\d.]+ ?[a-z]+", str(value)):
        seconds = round(to_number(value, "s"))
    else:
        raise SettingsError(f'{value!r} is not a length of time; write it like "04:00:00" or "4 h"')
    if seconds < 60:
        raise SettingsError("workers need time to start; give a minute or more")
    return seconds


def _word(text: str) -> str:
    if not re.fullmatch(r"\w[\w.,@:+/-]*", text, re.ASCII):
        raise SettingsError(f"{text!r} is not a name; use letters, digits and _ . , @ : + / -")
    return text


def _directive(text: str) -> str:
    if not (text.startswith("-") and text.isprintable()):
        raise SettingsError(f'{text!r} is not one line of options; write it like "--qos=long"')
    if re.search(r"(^|\s)(-V(\s|$)|--export[= ]\W*ALL\b)", text, re.ASCII):
        remedy = "remove it, and name any that your own code needs in `variables`"
        raise SettingsError(f"{text!r} hands on every variable, secrets included; {remedy}")
    return text


def _variable(text: str) -> str:
    if not re.fullmatch(VARIABLE_NAME, text):
        raise SettingsError('give only the name of each variable, as "LM_LICENSE_FILE"')
    return text


_Word = Annotated[str, AfterValidator(_word)]
_Path = Annotated[str, Field(min_length=1, pattern=r"^[^\x00-\x1f]*$")]


class ClusterFile(Settings):
    system: Annotated[str, one_of("system", "slurm", "pbs")]
    cores: Annotated[Count, Field(le=1024)]
    memory: Annotated[int, BeforeValidator(_bytes)]
    walltime: Annotated[int, BeforeValidator(_seconds)] = 3600
    max_jobs: Annotated[Count, Field(le=10_000)] = 1
    queue: _Word | None = None
    account: _Word | None = None
    interface: _Word | None = None
    directives: Annotated[tuple[Annotated[str, AfterValidator(_directive)], ...], ONE_OR_MORE] = ()
    setup: Annotated[tuple[str, ...], ONE_OR_MORE] = ()
    variables: Annotated[tuple[Annotated[str, AfterValidator(_variable)], ...], ONE_OR_MORE] = ()
    python: _Path | None = None
    folder: _Path | None = None

    @model_validator(mode="after")
    def _request_suffices(self) -> Self:
        request = self.request()
        if request.memory < request.cores * _LEAST_BYTES_PER_CORE:
            least = f"{request.cores * _LEAST_BYTES_PER_CORE / 1e9:g} GB"
            key = "directives" if "memory" in request.keys else "memory"
            problem = f"a job's memory is shared by its {request.cores} cores"
            raise SettingsError(f"{problem}; give {least} or more", key)
        if request.walltime < 60:
            raise SettingsError("workers need time to start; give a minute or more", "directives")
        return self

    def request(self) -> Request:
        """What each job asks for: the keys, wherever the directives do not say otherwise."""
        request = Request(self.cores, self.memory, self.walltime, list(self.directives))
        follow = follow_slurm if self.system == "slurm" else follow_pbs
        follow(request)
        return request

    def shared_folder(self, file: Path) -> Path:
        """Where keys and logs go. Batch systems differ on quoting, so its name must need none."""
        if self.folder:
            given = os.path.expanduser(self.folder)  # noqa: PTH111 (it never raises)
            folder = (file.parent / given).absolute()
        else:
            folder = gilgai_home() / "clusters"
        if not re.fullmatch(r"[\w./@+-]+", str(folder)):
            remedy = "set it to a path of letters, digits and _ . / @ + -"
            raise SettingsError(f"a batch script cannot name '{folder}'; {remedy}", "folder")
        return folder


def read_cluster_file(file: Path) -> ClusterFile:
    content = read_bytes(file, "give a cluster file, as in deploy/")
    try:
        cluster = ClusterFile.parse(parse_text(file, content))
        cluster.shared_folder(file)
    except (SettingsError, RuntimeError) as error:  # the second is for an unknown home folder
        raise JobError(f"{file}: {error}") from None
    return cluster
