"""The service's libraries are optional."""

import importlib.util

from gilgai.jobs.errors import JobError


def require(*modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise JobError(f"{module} is missing; install the extra: pip install '.[service]'")
