"""Putting the page together, and writing it."""

import json
import os
import re
from collections.abc import Collection, Sequence
from pathlib import Path

import jinja2
import xarray as xr

from gilgai.ensemble.core.answer import few_of
from gilgai.jobs.report.page.provenance import attached_inputs, describe_input
from gilgai.jobs.report.page.sections import build_sections, comparisons, first_few
from gilgai.jobs.report.page.tables import numeric_columns, parts, pieces
from gilgai.jobs.report.panels.base import Table
from gilgai.jobs.spec.catchments import left_out_lines
from gilgai.storage.errors import StorageError
from gilgai.storage.exports.output import check_output, replacing_file
from gilgai.storage.store.damage import missing_files
from gilgai.storage.store.results import open_input, store_of
from gilgai.storage.store.sources import sources_of
from gilgai.storage.store.store import Store, input_group

_MOST_INPUTS, _MOST_WARNINGS, _MOST_JOB_CHARACTERS = 50, 30, 100_000
_MOST_LEFT_OUT = 5  # a table lists the rest
_NOT_STARTED = "it has not been started, or is lost; run the job again"
_NUMBER_LIST = re.compile(r"\[\n([-+\de.,\s]+)\]")  # which would take a line for each number


def write_report(
    store: str | os.PathLike[str] | xr.DataTree, out: str | os.PathLike[str] | None = None
) -> Path:
    """Write a store's report, as one self-contained HTML page.

    Parameters
    ----------
    store
        The store's folder, or s3://BUCKET/NAME, or the tree from `jobs.run` or `open_results`.
    out
        The page. By default it is beside the store, with the ending .html.

    Returns
    -------
    pathlib.Path
        The page.
    """
    return write_page(store_of(store), None if out is None else Path(out))


def write_page(store: Store, out: Path | None) -> Path:
    store.require()
    page = out.expanduser() if out is not None else _beside(store)
    check_output(page)
    if page.suffix.lower() not in (".html", ".htm"):
        raise StorageError(f"{page}: the report is a web page; end the name with .html")
    with replacing_file(page, sources_of(store)) as partial, store.reading():
        partial.write_bytes(_render(store).encode())
    return page


def _beside(store: Store) -> Path:
    named = Path(store.name).expanduser()
    if store.path is None:
        named = Path(named.name)
    path = store.path if store.path and named.name in ("", "..") else named
    return path.with_name(f"{path.name.removesuffix('.zarr')}.html")


def _render(store: Store) -> str:
    about = store.attributes()
    job = json.loads(about["job"])
    records = {name: store.attributes(input_group(name)) for name in store.catchment_names()}
    records = {name: record for name, record in records.items() if "checksum" in record}
    attached = attached_inputs(store)
    listed = list(records)[:_MOST_INPUTS] + attached[:_MOST_INPUTS]
    records |= {name: store.attributes(input_group(name)) for name in attached}
    across, sections = build_sections(store)
    warnings = {f"Study {section.name}": section.warnings for section in sections}
    warnings["Store"] = _lost_files(store)
    warnings["Records"] = [f"{name}: {w}" for name, r in records.items() for w in r["warnings"]]
    warnings["Catchments"] = first_few(left_out_lines(store.left_out()), _MOST_LEFT_OUT, "lines")
    for name in store.study_names():
        warnings.setdefault(f"Study {name}", [_NOT_STARTED])
    job_text = json.dumps(job, indent=2, ensure_ascii=False)
    job_text = _NUMBER_LIST.sub(lambda found: f"[{' '.join(found[1].split())}]", job_text)
    template = _templates().get_template("page.html")
    return template.render(
        title=Path(store.location).name,
        across=across,
        sections=sections,
        comparisons=comparisons(sections),
        warnings={
            source: first_few(_merged(lines, records), _MOST_WARNINGS, "warnings")
            for source, lines in warnings.items()
            if lines
        },
        inputs=[describe_input(open_input(store, name)) for name in listed],
        records=len(records),
        seed=about["seed"],
        versions=json.loads(about["versions"]),
        job=job_text[:_MOST_JOB_CHARACTERS],
        job_is_cut=len(job_text) > _MOST_JOB_CHARACTERS,
    )


def _lost_files(store: Store) -> list[str]:
    """The page needed none of these, or it could not have been made."""
    lost = [key for study in store.studies() for key in missing_files(store, study)]
    if not lost:
        return []
    remedy = "run the job again, or run `gilgai verify --repair` on the store"
    return [f"Files are missing: {few_of(lost, 3)}. This page does not use them; {remedy}."]


def _merged(lines: Sequence[str], names: Collection[str]) -> list[str]:
    """A warning that several catchments share is given once, after their names."""
    sharing: dict[tuple[str, bool], list[str]] = {}
    for line in lines:
        name, _, text = line.partition(": ")
        sharing.setdefault((text, True) if name in names else (line, False), []).append(name)
    return [
        f"{few_of(named)}: {text}" if is_named else text
        for (text, is_named), named in sharing.items()
    ]


def _templates() -> jinja2.Environment:
    templates = jinja2.Environment(
        loader=jinja2.PackageLoader(__name__, "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    templates.filters |= {f.__name__: f for f in (numeric_columns, parts, pieces)}
    templates.tests["table"] = lambda panel: isinstance(panel, Table)
    return templates
