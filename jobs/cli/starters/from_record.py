"""`gilgai new --from`: a starter that runs as it is on a user's record."""

import sys
import tomllib
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from gilgai.jobs.cli.inspecting import read_files
from gilgai.jobs.cli.starters import starter_of
from gilgai.jobs.cli.starters.dams import fit_dam
from gilgai.jobs.cli.starters.fitting import Fitting
from gilgai.jobs.errors import JobError
from gilgai.jobs.planning.planner import plan_job


def fitted_job(kind: str, files: Sequence[Path], keys: dict[str, Any]) -> str:
    """`keys` are the catchment's. Says on standard error what it had to assume."""
    _, starter = starter_of(kind)
    if starter.refusal:
        raise JobError(starter.refusal)
    entries, record = read_files(files, keys)
    fitting = Fitting(kind, entries, keys, record)
    if starter.is_dam:
        fit_dam(fitting)
    else:
        fitting.check_record()
        fitting.settle_period(fitting.settle_weather())
    if starter.examples:
        fitting.warnings.append(f"{starter.examples} are only examples; put your own in the job")
    text = fitting.job.as_string()
    try:
        plan_job(tomllib.loads(text))
    except JobError as error:
        problem = str(error).removeprefix("job: ")
        raise JobError(f"no {kind} job suits that record: {problem}") from None
    for warning in fitting.warnings:
        print(f"warning: {warning}", file=sys.stderr)
    return text
