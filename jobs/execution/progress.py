"""How a run is going: a bar on a terminal or in a notebook, and plain lines elsewhere."""

import contextlib
import sys
import threading
import time
from collections.abc import Callable, Iterator

from tqdm import tqdm

_SECONDS_BETWEEN_LINES = 10
_STATE = "{n}/{total} tasks{postfix}, {remaining} left"


class _Bar(tqdm):
    """The plain bar, which works in a notebook without widgets."""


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

    @contextlib.contextmanager
    def study(self, name: str, done: int, total: int) -> Iterator[Callable[[int], None]]:
        """Follow a study. Call the result as each task ends, with the members that it ran."""
        has_bar = not self._is_quiet and (sys.stderr.isatty() or in_notebook())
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
