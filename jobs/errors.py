"""Errors that end a command with a message in place of a traceback."""

import importlib.util


class JobError(ValueError):
    """Bad input. The message names the place and the remedy."""


class RefusalError(JobError):
    """Bad input that only the work could show. All that does not depend on it is done."""


class RunError(RuntimeError):
    """Work stopped part way, or gave no result. What was finished is kept."""


def require_extra(extra: str, *modules: str) -> None:
    for module in modules:
        if importlib.util.find_spec(module) is None:
            raise JobError(f"{module} is missing; install the extra: pip install '.[{extra}]'")
