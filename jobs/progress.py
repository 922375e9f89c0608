"""Telling the user how a run is going: a bar on a terminal, and plain lines elsewhere."""

import contextlib
import datetime
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

_SECONDS_BETWEEN_LINES = 10


class Progress:
    def __init__(self, quiet: bool = False) -> None:
        self._console = Console(
            stderr=True, markup=False, emoji=False, highlight=False, quiet=quiet
        )
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        """Print a message, unless it has been printed: several workers may send the same one."""
        if message not in self._said:
            self._said.add(message)
            self._console.print(message, soft_wrap=True)

    @contextlib.contextmanager
    def study(self, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """Follow a study. Call the result as each task ends, with the members that it ran."""
        began = last_line = time.monotonic()
        before, members = done, 0
        bar = bars.Progress(
            bars.SpinnerColumn(),
            bars.TextColumn("{task.description}", markup=False),
            bars.BarColumn(bar_width=24),
            bars.TextColumn("{task.fields[state]}"),
            console=self._console,
            transient=True,
        )
        row = bar.add_task(name, completed=done, total=total, state=f"{done}/{total} tasks")

        def advance(count: int) -> None:
            nonlocal done, members, last_line
            done, members, now = done + 1, members + count, time.monotonic()
            left = datetime.timedelta(
                seconds=round((now - began) * (total - done) / (done - before))
            )
            state = f"{done}/{total} tasks"
            if members:
                state += f", {_rate(members / (now - began))}, {left} left"
            bar.update(row, completed=done, state=state)
            if not self._console.is_terminal and now - last_line > _SECONDS_BETWEEN_LINES:
                self.say(f"{name}: {state}")
                last_line = now

        if done:
            self.say(f"{name}: resuming with {done}/{total} tasks done")
        elif not self._console.is_terminal:
            self.say(f"{name}: 0/{total} tasks")
        with bar if self._console.is_terminal else contextlib.nullcontext():
            yield advance
        seconds = time.monotonic() - began
        self.say(
            f"{name}: {done}/{total} tasks done in {seconds:.1f} s, {_rate(members / seconds)}"
        )


def _rate(per_second: float) -> str:
    return f"{per_second:,.{0 if per_second >= 100 else 2}f} members/s"
