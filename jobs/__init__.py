"""Job files, and running them. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gilgai.jobs.job_file import Catchment, Job
    from gilgai.jobs.running import run
    from gilgai.jobs.service.client import Client

__all__ = ["Catchment", "Client", "Job", "run"]

# Loaded on first use: `gilgai --help` should not wait for the scientific stack.
_MODULES = {
    "Catchment": "job_file",
    "Client": "service.client",
    "Job": "job_file",
    "run": "running",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
