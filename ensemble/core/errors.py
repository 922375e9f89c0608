"""The error for settings that a user can correct."""

import contextlib
import difflib
from collections.abc import Collection, Iterable, Iterator


class SettingsError(ValueError):
    """A model or study cannot run as asked. The message names the key and the remedy."""

    def __init__(self, problem: str, key: str = "") -> None:
        super().__init__(problem, key)
        self.problem, self.key = problem, key

    def __str__(self) -> str:
        return f"{self.key}: {self.problem}" if self.key else self.problem


@contextlib.contextmanager
def under(key: str) -> Iterator[None]:
    """Place any error from this block beneath a key."""
    try:
        yield
    except SettingsError as error:
        raise SettingsError(error.problem, ".".join(filter(None, [key, error.key]))) from None


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is not known, with the nearest one or else the choice."""
    choices = list(known)
    nearest = difflib.get_close_matches(str(name).lower(), choices, n=1)
    remedy = f"did you mean '{nearest[0]}'?" if nearest else f"use one of: {', '.join(choices)}"
    return f"unknown {kind} '{name}'; {remedy}"


def check_known(kind: str, name: str, known: Collection[str], key: str = "") -> None:
    if name not in known:
        raise SettingsError(unknown(kind, name, known), key)


def idle_key(key: str, reason: str) -> SettingsError:
    return SettingsError(f"this has no effect, as {reason}; remove it", key)
