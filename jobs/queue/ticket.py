"""Whose a job is, and what they said of it when they queued it."""

from collections.abc import Sequence
from dataclasses import dataclass

from gilgai.jobs.errors import JobError
from gilgai.jobs.queue.database import ADMIN

_MOST_PRIORITY, _MOST_LABELS, _MOST_CHARACTERS = 100, 20, 100


@dataclass(frozen=True)
class Ticket:
    owner: str = ADMIN
    labels: Sequence[str] = ()
    priority: int = 0

    def __post_init__(self) -> None:
        if abs(self.priority) > _MOST_PRIORITY:
            remedy = f"give a whole number from -{_MOST_PRIORITY} to {_MOST_PRIORITY}"
            raise JobError(f"--priority {self.priority}: {remedy}")
        if len(self.labels) > _MOST_LABELS:
            raise JobError(f"--label: a job has at most {_MOST_LABELS}; give fewer")
        for label in self.labels:
            if not (label.strip() and label.isprintable() and len(label) <= _MOST_CHARACTERS):
                remedy = f"give 1 to {_MOST_CHARACTERS} printable characters"
                raise JobError(f"--label {label!r:.120}: {remedy}")


PLAIN = Ticket()
