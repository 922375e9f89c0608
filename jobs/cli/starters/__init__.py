"""Commented jobs to start from: `_common.toml`, then one file for each kind of study."""

from importlib import resources

from gilgai.ensemble.core.errors import unknown
from gilgai.jobs.errors import JobError


def _text(name: str) -> str:
    return resources.files(__name__).joinpath(f"{name}.toml").read_text(encoding="utf-8")


def own_part(kind: str) -> str:
    names = (file.name for file in resources.files(__name__).iterdir())
    kinds = sorted(name[:-5] for name in names if name.endswith(".toml") and name[0] != "_")
    if kind not in kinds:
        raise JobError(unknown("kind of study", kind, kinds))
    return _text(kind)


def starter_job(kind: str) -> str:
    return f"{_text('_common')}\n{own_part(kind)}"
