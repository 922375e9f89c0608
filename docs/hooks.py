"""MkDocs hooks: references made from the code, and pages for linked files outside `docs/`."""

import contextlib
import io
import os
import posixpath
import re
import typing
from pathlib import Path
from unittest import mock

from markdown.extensions.toc import slugify
from mkdocs.exceptions import PluginError
from mkdocs.structure.files import File, InclusionLevel

from gilgai.ensemble.core.settings import Settings
from gilgai.ensemble.models import MODELS
from gilgai.ensemble.models.hillslope.settings import ChannelSettings, PlaneSettings
from gilgai.ensemble.studies import STUDIES
from gilgai.jobs import cli
from gilgai.jobs.execution.clusters.file import ClusterFile
from gilgai.jobs.spec.job_file import Job

ROOT = Path(__file__).resolve().parent.parent
LINK = re.compile(r"(?<=\]\()(?!\w+:)[^)#\s]+")
FENCE = re.compile(r"^```.*?^```", re.DOTALL | re.MULTILINE)

# The pages that may explain the keys of each study and model, the likeliest first.
STUDY_PAGES = {
    "simulate": [],
    "sweep": [],
    "calibrate": ["calibration"],
    "sensitivity": ["sensitivity"],
    "uncertainty": ["uncertainty"],
    "rainfall": ["rainfall"],
    "yield": ["yield", "rainfall", "floods"],
    "floods": ["floods", "yield", "rainfall"],
    "diagnose": ["diagnostics"],
    "design_rules": ["ungauged"],
    "land_use": ["ungauged"],
    "regionalise": ["catchments"],
}
MODEL_PAGES = {  # any other is on the page of the daily models
    "stanford": ["stanford"],
    "column": ["column"],
    "hillslope": ["hillslope", "column"],
    "perched": ["perched"],
}
# Tables that many studies share, and that are explained once.
TABLE_PAGES = {"targets": ["calibration"], "parameters_from": ["jobs", "uncertainty"]}


def model_pages(name):
    return MODEL_PAGES.get(name, ["daily-models"])


def printed(*arguments):
    with (
        mock.patch.dict(os.environ, COLUMNS="88"),
        contextlib.redirect_stdout(io.StringIO()) as output,
    ):
        if cli.main(list(arguments)):
            raise PluginError(f"gilgai {' '.join(arguments)} failed")
    text = re.sub(r"\x1b\[[\d;]*m", "", output.getvalue())
    return "\n".join(line.rstrip() for line in text.strip().splitlines())


def command_names():
    return [name for name in cli.app if not name.startswith("-")]


def commands():
    for name in command_names():
        text = re.sub(r"╭─ (\w+).*", r"\1:", printed(name, "--help"))
        text = re.sub(r"╰.*| *│$|^│", "", text, flags=re.MULTILINE)
        yield f"### {name}\n\n```text\n{text.strip()}\n```\n"


def parameters():
    for name in (*MODELS, "weather"):
        yield f"## {name}\n"
        for line in printed("models", name).splitlines():
            cells = re.split(r" {2,}", line.strip())
            if line.startswith("─"):
                yield "|---" * 5 + "|"
            elif len(cells) == 6:
                first = cells[0] if cells[0] == "parameter" else f"`{cells[0]}`<br>{cells[5]}"
                yield "| " + " | ".join([first, *cells[1:5]]) + " |"
            elif line and "gilgai models" not in line:
                yield f"\n{line.strip().removeprefix(f'{name}: ')}\n"


def meaning(key, pages):
    """The section that explains a key: by a table's row if there is one, or else in its text."""
    code = rf"`(?:[^`\n]*[ .\[])?{key}(?:[ .,\]][^`\n]*)?`"
    for pattern in (rf"^\| [^|]*`{key}`", rf"`{key}`", code):
        for page in pages:
            anchor = ""
            for line in FENCE.sub("", (ROOT / f"docs/{page}.md").read_text("utf-8")).splitlines():
                if line.startswith("##"):
                    anchor = "#" + slugify(line.lstrip("# "), "-")
                elif re.search(pattern, line):
                    return f"{page}.md{anchor}"
    raise PluginError(f"the key `{key}` is not explained in docs/: add it to one of {pages}")


def _tables_in(annotation):
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        yield annotation
    for argument in typing.get_args(annotation):
        yield from _tables_in(argument)


def key_rows(title, table, pages):
    links = (f"[`{key}`]({meaning(key, pages)})" for key in table.model_fields)
    yield f"| {title} | {', '.join(links)} |"
    for key, field in table.model_fields.items():
        for inner in dict.fromkeys(_tables_in(field.annotation)):
            if key not in TABLE_PAGES:
                yield from key_rows(f"{title} / `{key}`", inner, pages)
            elif title == "`simulate`":
                yield from key_rows(f"Any study / `{key}`", inner, TABLE_PAGES[key])


def keys():
    groups = {
        "Jobs and clusters": [
            ("A job", Job, ["jobs", "records", "catchments", "weather"]),
            ("A cluster file", ClusterFile, ["clusters"]),
        ],
        "Studies": [
            (f"`{kind}`", study.keys_type, [*STUDY_PAGES[kind], "studies", "jobs"])
            for kind, study in STUDIES.items()
        ],
        "Models": [
            (f"`{name}`", MODELS[name].settings_type, [*model_pages(name), "jobs", "weather"])
            for name in MODELS
        ],
        "Parts of a hillslope": [
            ("`planes`", PlaneSettings, ["hillslope"]),
            ("`channels`", ChannelSettings, ["hillslope"]),
        ],
    }
    for heading, tables in groups.items():
        rows = (row for table in tables for row in key_rows(*table))
        yield "\n".join([f"## {heading}\n", "| Table | Keys |", "|---|---|", *rows, ""])


GENERATED = {"commands": commands, "keys": keys, "parameters": parameters}


def _address(path):
    """Where a file of the repository is in the site."""
    if path.is_relative_to(ROOT / "docs"):
        return path.relative_to(ROOT / "docs").as_posix()
    name = path.relative_to(ROOT).as_posix()
    return "index.md" if name == "README.md" else name.removesuffix(".md") + ".md"


def _source(address):
    inside = ROOT / "docs" / address
    return inside if inside.exists() else ROOT / {"index.md": "README.md"}.get(address, address)


def on_files(files, config):
    """Add the README as the home page, and a page for each file outside `docs/` that is linked."""
    waiting = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    for path in waiting:
        text = path.read_text("utf-8")
        if path.suffix == ".md":
            linked = {(path.parent / target).resolve() for target in LINK.findall(text)}
            outside = {p for p in linked if p.is_file() and not p.is_relative_to(ROOT / "docs")}
            waiting.extend(sorted(outside - set(waiting)))
        else:
            text = f"# {path.relative_to(ROOT).as_posix()}\n\n```text\n{text}```\n"
        if files.get_file_from_path(_address(path)) is None:
            level = InclusionLevel.INCLUDED if path.suffix == ".md" else InclusionLevel.NOT_IN_NAV
            files.append(File.generated(config, _address(path), content=text, inclusion=level))
    return files


def on_page_markdown(markdown, page, **_):
    here = page.file.src_uri

    def relink(match):
        target = (_source(here).parent / match[0]).resolve()
        if not target.is_file():
            return match[0]
        return posixpath.relpath(_address(target), posixpath.dirname(here) or ".")

    markdown = LINK.sub(relink, markdown)
    return re.sub(r"<!-- generated: (\w+) -->", lambda m: "\n".join(GENERATED[m[1]]()), markdown)
