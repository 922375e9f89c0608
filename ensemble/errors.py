"""The error for settings that a user can correct."""

import difflib
from collections.abc import Iterable


class SettingsError(ValueError):
    """A model or study cannot run as asked. The message names the key and the remedy."""


def unknown(kind: str, name: str, known: Iterable[str]) -> str:
    """Say that a name is not known, with the nearest one or else the choice."""
    choices = list(known)
    nearest = difflib.get_close_matches(name.lower(), choices, n=1)
    remedy = f"did you mean '{nearest[0]}'?" if nearest else f"use one of: {', '.join(choices)}"
    return f"unknown {kind} '{name}'; {remedy}"
