"""Reading a record that is named on the command line."""

import sys
import tomllib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import xarray as xr

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.errors import JobError
from gilgai.jobs.report import terminal
from gilgai.jobs.spec.catchments import read_catchments
from gilgai.jobs.spec.files import Noting
from gilgai.jobs.spec.job_file import Catchment, JobSource, as_list, opened_job
from gilgai.storage.errors import ImpossibleSeriesError, StorageError
from gilgai.storage.exports import export
from gilgai.storage.records.copies import copy_of
from gilgai.storage.records.reader import read_record
from gilgai.storage.records.summary import describe_record
from gilgai.storage.store.sources import Sources

_LISTED = """--with 'file = [{ file = "a.csv", columns = { rain = 1 } }, "b.csv"]'"""


class ImpossibleFilesError(JobError):
    """The files can be read, but a variable's values cannot be true."""

    def __init__(self, message: str, variable: str = "") -> None:
        super().__init__(message)
        self.variable = variable


def accepting(keys: dict[str, Any], variable: str) -> dict[str, Any]:
    return keys | {"accept": [*as_list(keys.get("accept") or []), variable]}


def catchment_keys(lines: Sequence[str]) -> dict[str, Any]:
    """From the values of --with."""
    try:
        return tomllib.loads("\n".join(lines))
    except (ValueError, RecursionError) as error:
        remedy = """write it like --with 'units = { flow = "m3/s" }'"""
        raise JobError(f"--with: this is not a line of TOML ({error}); {remedy}") from None


def _catchment_of(files: Sequence[Path], keys: dict[str, Any]) -> Catchment:
    has_weather = bool(keys.keys() & {"grid", "rain_gauges"})
    if (files and "file" in keys) or not (files or "file" in keys or has_weather):
        raise JobError(f"name a record's files, or else list them as in {_LISTED}, but not both")
    try:
        catchment = Catchment.parse({"file": files or None, **keys})
    except SettingsError as error:
        raise JobError(f"--with: {error}") from None
    if catchment.is_list:
        raise JobError("--with: these keys are for many catchments; put them in a job")
    return catchment


def _job_of(catchment: Catchment) -> dict[str, Any]:
    return {"catchments": {"record": catchment}}


def _read_job(source: JobSource) -> tuple[list[xr.Dataset], list[Path]]:
    """Its records, and the files that it names."""
    with opened_job(source, needs_studies=False) as (job, named):
        catchments = read_catchments(job, used := Noting(named))
    unread = [f"{name}: {why}" for name, why in catchments.unread.items()]
    for warning in catchments.warnings + unread:
        print(f"warning: {warning}", file=sys.stderr)
    return [*catchments.datasets.values()], [*used.files.values()]


def read_files(
    files: Sequence[Path], keys: dict[str, Any]
) -> tuple[list[dict[str, Any]], xr.Dataset]:
    """Each file with its own keys, and the record. `keys` may list the files instead."""
    catchment = _catchment_of(files, keys)
    entries = [entry.model_dump(exclude_none=True) for entry in catchment.file or ()]
    if not catchment.has_only_files:
        return entries, _read_job(_job_of(catchment))[0][0]
    try:
        return entries, read_record(entries, **catchment.reader_options())
    except ImpossibleSeriesError as error:
        hint = "" if keys else " Here, give such a line as --with 'LINE'."
        raise ImpossibleFilesError(f"{error}{hint}", error.variable) from None
    except StorageError as error:
        message, suggests_a_key = str(error), " = " in str(error)
        if suggests_a_key and not keys:
            message += " Here, give such a line as --with 'LINE'."
        if suggests_a_key and len(files) > 1:
            message += f" For keys of one file alone, drop the files' names and give {_LISTED}."
        raise JobError(message) from None


def _print_as_read(files: Sequence[Path], keys: dict[str, Any]) -> None:
    """The figures of a record that is about to be refused, which help to find the cause."""
    try:
        summary = describe_record(read_files(files, keys)[1])
    except ImpossibleFilesError as error:
        if error.variable not in keys["accept"]:  # a file's own `accept` replaces the shared one
            _print_as_read(files, accepting(keys, error.variable))
    else:
        notes = [note.replace("; it was accepted.", ".") for note in summary.notes]
        terminal.print_record(replace(summary, notes=notes))


def inspect_files(files: Sequence[Path], lines: Sequence[str], to: Path | None) -> None:
    if files and files[0].suffix.lower() in (".toml", ".json"):
        if len(files) > 1 or lines:
            raise JobError(f"{files[0]}: a job has its own files and keys; give it alone")
        found, read = _read_job(files[0])
        read.append(files[0])
    elif not (catchment := _catchment_of(files, keys := catchment_keys(lines))).has_only_files:
        found, read = _read_job(_job_of(catchment))
    else:
        try:
            entries, record = read_files(files, keys)
        except ImpossibleFilesError as error:
            _print_as_read(files, accepting(keys, error.variable))
            raise
        found, read = [record], [Path(entry["file"]) for entry in entries]
    if to is not None:
        if len(found) > 1:
            raise JobError(f"--to: {files[0]} has {len(found)} catchments; inspect a job with one")
        digests = frozenset(found[0].attrs["sha256"].split())
        copy = copy_of(found[0], holds_units=export.format_of(to) in ("nc", "parquet"))
        export.write_table(copy, to.expanduser(), Sources(frozenset(read), digests))
    for record in found:
        terminal.print_record(describe_record(record))
