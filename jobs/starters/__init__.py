"""Commented jobs to start from: `_common.toml`, then one file for each kind of study."""

from importlib import resources

from gilgai.ensemble.errors import unknown
from gilgai.jobs.errors import JobError


def starter_job(kind: str) -> str:
    files = {file.name.removesuffix(".toml"): file for file in resources.files(__name__).iterdir()}
    kinds = sorted(name for name in files if not name.startswith("_"))
    if kind not in kinds:
        raise JobError(unknown("kind of study", kind, kinds))
    return "\n".join(files[name].read_text(encoding="utf-8") for name in ("_common", kind))
