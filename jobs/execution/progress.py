"""How a run is going: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator, Sequence

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10
_MANY_CATCHMENTS = 50
_STATE = "{n}/{total} tasks{postfix}, {remaining} left"


class _Bar(tqdm):
    """The plain bar, which works in a notebook without widgets."""

    monitor_interval = 0  # no thread, which would keep the process from forking


_Bar.set_lock(threading.RLock())  # tqdm's own is for processes, and may start one to watch it


def in_notebook() -> bool:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return hasattr(shell, "kernel")


class Progress:
    def __init__(self, quiet: bool = False, after_task: Callable[[], None] = lambda: None) -> None:
        self._is_quiet, self._after_task = quiet, after_task
        self._said: set[str] = set()

    def say(self, message: str) -> None:
        """Print a message, unless it has been printed: several workers may send the same one."""
        if not self._is_quiet and message not in self._said:
            self._said.add(message)
            _Bar.write(message, file=sys.stderr)

    @property
    def _has_bar(self) -> bool:
        return not self._is_quiet and (sys.stderr.isatty() or in_notebook())

    def reading(self, catchments: Sequence[str]) -> Iterator[str]:
        """Gives them in turn, and shows how many have been read if there are many."""
        total = len(catchments)
        if total < _MANY_CATCHMENTS:
            yield from catchments
        elif self._has_bar:
            layout = "reading: |{bar:24}| {n}/{total} catchments, {remaining} left"
            yield from _Bar(catchments, bar_format=layout, smoothing=0, leave=False)
        else:
            next_line = time.monotonic()
            for done, name in enumerate(catchments):
                if time.monotonic() >= next_line:
                    self.say(f"reading: {done}/{total} catchments")
                    next_line = time.monotonic() + _SECONDS_BETWEEN_LINES
                yield name

    @contextlib.contextmanager
    def study(self, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """Follow a study. Call the result as each task ends, with the members that it ran."""
        has_bar = self._has_bar
        began = last_line = time.monotonic()
        tasks, members = done, 0

        def advance(more_members: int) -> None:
            nonlocal tasks, members, last_line
            tasks, members, now = tasks + 1, members + more_members, time.monotonic()
            rate = _rate(members, now - began) if members else ""
            bar.set_postfix_str(rate, refresh=False)
            bar.update()
            self._after_task()
            if not has_bar and now - last_line > _SECONDS_BETWEEN_LINES:
                options = {"bar_format": _STATE, "postfix": rate, "initial": done}
                self.say(f"{name}: {_Bar.format_meter(tasks, total, now - began, **options)}")
                last_line = now

        if done:
            self.say(f"{name}: resuming with {done}/{total} tasks done")
        elif not has_bar:
            self.say(f"{name}: 0/{total} tasks")
        with _Bar(
            desc=name,
            initial=done,
            total=total,
            bar_format="{desc}: |{bar:24}| " + _STATE,
            miniters=1,
            smoothing=0,  # the time left goes by the mean pace
            leave=False,
            disable=not has_bar,
        ) as bar:
            yield advance
        seconds = time.monotonic() - began
        self.say(
            f"{name}: {tasks}/{total} tasks done in {seconds:.1f} s, {_rate(members, seconds)}"
        )


def _rate(members: int, seconds: float) -> str:
    per_second = members / seconds
    return f"{per_second:,.{0 if per_second >= 100 else 2}f} members/s"
