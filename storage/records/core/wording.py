"""Small pieces of messages."""

import json
from collections.abc import Iterable
from difflib import get_close_matches


def quoted(value: object) -> str:
    """Write a value as a job would, cut short if it is long."""
    if isinstance(value, str) and len(value) > 80:
        value = value[:77] + "..."
    return json.dumps(value, ensure_ascii=False, default=str)


def job_line(key: str, **entries: object) -> str:
    """Write a line for the job, such as `units = { flow = "m3/s" }`."""
    body = ", ".join(f"{name} = {quoted(value)}" for name, value in entries.items())
    return f"{key} = {{ {body} }}"


def suggestion(word: object, choices: Iterable[str]) -> str:
    """Offer the nearest of the choices, and list them."""
    by_lower_case = {choice.lower(): choice for choice in choices}
    nearest = get_close_matches(str(word).lower(), by_lower_case, n=1, cutoff=0.55)
    guess = f"Did you mean {quoted(by_lower_case[nearest[0]])}? " if nearest else ""
    return f"{guess}Choose from: {', '.join(by_lower_case.values())}."


def counted(count: int, noun: str) -> str:
    return f"{count} {noun}{'' if count == 1 else 's'}"


def duration(seconds: int) -> str:
    """Write a time step in its largest whole unit, such as "15 minutes"."""
    for noun, length in (("day", 86400), ("hour", 3600), ("minute", 60)):
        if seconds % length == 0:
            return counted(seconds // length, noun)
    return counted(seconds, "second")


def listed(names: list[str], most: int = 60) -> str:
    text = ", ".join(names[:most])
    if len(names) > most:
        text += f" and {len(names) - most:,} more"
    return text
