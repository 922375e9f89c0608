"""How a run is going: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import contextlib
import datetime
import html
import importlib
import sys
import time
from collections.abc import Callable, Iterator

from rich import progress as bars
from rich.console import Console

_SECONDS_BETWEEN_LINES, _SECONDS_BETWEEN_DRAWINGS = 10, 0.2


class _Tally:
    def __init__(self, done: int, total: int) -> None:
        self.done, self._before, self._total = done, done, total
        self._members, self._began = 0, time.monotonic()

    def add(self, members: int) -> str:
        """Count a task, and say how things stand."""
        self.done, self._members = self.done + 1, self._members + members
        seconds, state = time.monotonic() - self._began, f"{self.done}/{self._total} tasks"
        left = round(seconds * (self._total - self.done) / (self.done - self._before))
        if self._members:
            state += f", {_rate(self._members / seconds)}, {datetime.timedelta(seconds=left)} left"
        return state

    def ending(self) -> str:
        seconds = time.monotonic() - self._began
        return (
            f"{self.done}/{self._total} tasks done in {seconds:.1f} s, "
            f"{_rate(self._members / seconds)}"
        )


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
            self._print(message)

    def _print(self, message: str) -> None:
        self._console.print(message, soft_wrap=True)

    @contextlib.contextmanager
    def study(self, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """Follow a study. Call the result as each task ends, with the members that it ran."""
        tally, last_line = _Tally(done, total), time.monotonic()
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
            nonlocal last_line
            state, now = tally.add(count), time.monotonic()
            bar.update(row, completed=tally.done, state=state)
            if not self._console.is_terminal and now - last_line > _SECONDS_BETWEEN_LINES:
                self.say(f"{name}: {state}")
                last_line = now

        if done:
            self.say(f"{name}: resuming with {done}/{total} tasks done")
        elif not self._console.is_terminal:
            self.say(f"{name}: 0/{total} tasks")
        with bar if self._console.is_terminal else contextlib.nullcontext():
            yield advance
        self.say(f"{name}: {tally.ending()}")


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class NotebookProgress(Progress):
    """A bar that is redrawn in place, and needs no widgets."""

    def _print(self, message: str) -> None:
        print(message, file=sys.stderr)

    @contextlib.contextmanager
    def study(self, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        tally, drawn = _Tally(done, total), time.monotonic()

        def bar(state: str) -> dict[str, str]:
            meter, text = (
                f'<progress value="{tally.done}" max="{total}"></progress>',
                f"{name}: {state}",
            )
            return {"text/plain": text, "text/html": f"{meter} {html.escape(text)}"}

        display = importlib.import_module("IPython.display").display
        shown = display(bar(f"{done}/{total} tasks"), raw=True, display_id=True)

        def advance(count: int) -> None:
            nonlocal drawn
            state = tally.add(count)
            if time.monotonic() - drawn > _SECONDS_BETWEEN_DRAWINGS:
                shown.update(bar(state), raw=True)
                drawn = time.monotonic()

        yield advance
        shown.update(bar(tally.ending()), raw=True)


def _rate(per_second: float) -> str:
    return f"{per_second:,.{0 if per_second >= 100 else 2}f} members/s"
