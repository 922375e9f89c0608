"""The kinds of processor that have worked on a study. Only on one kind are its bits repeatable."""

import functools
import json
import platform
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from gilgai.storage.store.store import Store


@functools.cache
def this_processor() -> str:
    """As the compiler knows it, such as "x86_64 znver3"."""
    from llvmlite import binding

    return f"{platform.machine()} {binding.get_host_cpu_name()}"


class Processors:
    """A study's `processors` attribute, for the run that holds the lock."""

    def __init__(self, store: "Store", study: str) -> None:
        self._store, self._study = store, study
        self._kinds = set(json.loads(store.attributes(study).get("processors", "[]")))

    def add(self, kinds: set[str]) -> None:
        if not kinds <= self._kinds:
            self._kinds |= kinds
            self._store.annotate(self._study, {"processors": json.dumps(sorted(self._kinds))})
