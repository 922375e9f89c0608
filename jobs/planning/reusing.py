"""Carrying finished results over from an outdated study to the one that takes its place.

The old files are set aside before the old study is removed. Each new task that they cover is then
written from them and marked in the ledger, just as if it had run. So at every moment the store has
the old study whole, or no study, or a new one that resumes.
"""

import contextlib
import json
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from typing import Any

import numpy as np

from gilgai.ensemble.studies.base import Stage
from gilgai.jobs.planning.growth import Growth
from gilgai.jobs.planning.tasks import Piece, stored_study
from gilgai.storage.errors import DamageError
from gilgai.storage.store.arrays import TIME_DIMS
from gilgai.storage.store.chunks import StoredArray
from gilgai.storage.store.ledger import Checksums
from gilgai.storage.store.set_aside import SetAside
from gilgai.storage.store.store import Store

_WRITERS, _TASKS_AT_ONCE = 4, 64


def _stands(stage: Stage, growth: Growth) -> bool:
    return "site" in stage.divides and ("member" in stage.divides or not growth.is_recounted)


def set_aside(store: Store, name: str, growth: Growth) -> SetAside | None:
    """Keep the stored study's finished tasks that may be of use. None if its ledger is lost."""
    ledger, entries = store.ledger(name), {}
    for task in sorted(ledger.finished()):
        stage, sites, members, _ = growth.old_tasks.locate(task)
        if _stands(stage, growth) and members.start < growth.members.get(sites[0], 0):
            with contextlib.suppress(DamageError):
                entries[task] = ledger.entry(task)
    try:
        return SetAside.save(store.place, name, growth.earlier, ledger.laid_out(), entries)
    except DamageError:
        return None


def reuse(store: Store, name: str, growth: Growth, old: SetAside) -> str:
    """Write the new study's tasks that the old one has done. Says what was reused."""
    transfer = _Transfer(store, name, growth, old)
    tasks, finished = transfer.tasks, store.finished_tasks(name)
    due = [task for stage in transfer.stages() for task in tasks.of(stage) if task not in finished]
    if due and not finished and "processors" in growth.earlier["attributes"]:
        # So that the run warns if the new tasks go to another kind.
        store.annotate(name, {"processors": growth.earlier["attributes"]["processors"]})
    with ThreadPoolExecutor(_WRITERS) as writers:
        for first in range(0, len(due), _TASKS_AT_ONCE):
            store.place.check_lock()
            list(writers.map(transfer.carry_over, due[first : first + _TASKS_AT_ONCE]))

    pieces = [tasks.locate(task) for task in store.finished_tasks(name)]
    if not pieces:
        return f"{name}: none of its stored tasks could be reused"
    said = f"{name}: reused {len(pieces):,} of {len(tasks):,} tasks"
    if tasks.sites > 1:
        sites = {piece.sites[0] for piece in pieces}
        said += f", for {len(sites):,} of {tasks.sites:,} {tasks.site_dim}s"
    if growth.is_recounted:
        count = max(piece.members.stop for piece in pieces)
        said += f", within the first {count:,} of {tasks.members:,} members"
    return said


class _Transfer:
    def __init__(self, store: Store, name: str, growth: Growth, old: SetAside) -> None:
        self._store, self._name, self._growth, self._old = store, name, growth, old
        attributes = store.attributes(name)
        _, self.tasks = stored_study(attributes)
        self._writes: dict[str, list[str]] = json.loads(attributes["stages"])
        self._old_writes = json.loads(growth.earlier["attributes"]["stages"])
        self._old_places = {site: row for row, site in enumerate(growth.old_tasks.site_names)}
        self._old_arrays: dict[str, StoredArray] = {}
        self._is_same_axis = {self.tasks.site_dim: True, "member": True}  # these are matched apart
        self._shifts: dict[str, int] = {}  # where a changed time axis began, on the new one

    def stages(self) -> Iterator[Stage]:
        """Those whose tasks would write what they wrote before.

        All sites share the axes, so one that is added may lengthen them. A series is only padded
        further, but a sum over it may then be rounded otherwise.
        """
        unlike: set[str] = set()  # the stages whose readers must be redone
        for stage in self.tasks.stages:
            if unlike.intersection(stage.reads):
                unlike.add(stage.name)
                continue
            try:
                if not self._is_alike(stage.name, may_shift=False):
                    unlike.add(stage.name)
                if _stands(stage, self._growth) and self._is_alike(stage.name, may_shift=True):
                    yield stage
            except DamageError:
                unlike.add(stage.name)

    def _is_alike(self, stage: str, may_shift: bool) -> bool:
        if set(self._writes[stage]) != set(self._old_writes.get(stage, ())):
            return False
        for variable in self._writes[stage]:
            old = self._old_arrays[variable] = self._old.array(variable)
            new = self._store.array(self._name, variable)
            if (old.dims, old.dtype) != (new.dims, new.dtype):
                return False
            changed = [dim for dim in new.dims if not self._compare_axis(dim)]
            is_shifted = changed == [new.dims[-1]] and changed[0] in self._shifts
            if changed and not (may_shift and is_shifted):
                return False
        return True

    def _compare_axis(self, dim: str) -> bool:
        if dim not in self._is_same_axis:
            old, new = self._old.array(dim)[:], self._store.array(self._name, dim)[:]
            self._is_same_axis[dim] = np.array_equal(old, new)
            if dim in TIME_DIMS and not self._is_same_axis[dim]:
                shift = int(np.searchsorted(new, old[0]) - np.searchsorted(old, new[0]))
                first, stop = max(shift, 0), min(shift + len(old), len(new))
                shared = new[first:stop]
                if len(shared) and np.array_equal(shared, old[first - shift : stop - shift]):
                    self._shifts[dim] = shift
        return self._is_same_axis[dim]

    def carry_over(self, task: int) -> None:
        """A task is left to be run if any of its members was not done, or a file is damaged."""
        piece, old_tasks = self.tasks.locate(task), self._growth.old_tasks
        site = piece.sites[0]
        if piece.members.stop > self._growth.members.get(site, 0):
            return
        sources = old_tasks.covering(piece.stage, self._old_places[site], piece.members)
        if not all(source in self._old.tasks for source in sources):
            return
        keys: dict[str, list[str]] = {}
        for key in (key for source in sources for key in self._old.tasks[source]):
            keys.setdefault(key.split("/")[1], []).append(key)
        has_same_members = old_tasks.locate(sources[0]).members == piece.members
        written: Checksums = {}
        try:
            for variable in keys:
                old = self._old_arrays[variable]
                new = self._store.array(self._name, variable, written)
                if "member" not in new.dims and piece.members.start > 0:
                    continue  # the site's first task writes it
                is_same_chunk = has_same_members or "member" not in new.dims
                if is_same_chunk and old.chunks == new.chunks and new.dims[-1] not in self._shifts:
                    written |= self._put_back(keys[variable], new, piece)
                else:
                    self._rewrite(old, new, piece)
        except DamageError:
            return
        self._store.ledger(self._name).record(task, written)

    def _put_back(self, keys: list[str], new: StoredArray, piece: Piece) -> Checksums:
        """The same files, under the site's new place."""
        written = {}
        for key in keys:
            study, variable, _, *numbers = key.split("/")
            numbers[new.dims.index(self.tasks.site_dim)] = str(piece.region[self.tasks.site_dim])
            target = "/".join([study, variable, "c", *numbers])
            written[target] = self._old.put_back(key, target)
        return written

    def _rewrite(self, old: StoredArray, new: StoredArray, piece: Piece) -> None:
        """The same values, in other chunks. A series goes a chunk at a time."""
        old_region = {**piece.region, self.tasks.site_dim: self._old_places[piece.sites[0]]}
        source, target = _index(old, old_region), _index(new, piece.region)
        if new.dims[-1] not in TIME_DIMS:
            new[target] = old[source]
            return
        shift, length = self._shifts.get(new.dims[-1], 0), new.shape[-1]
        shape = np.broadcast_to(0, new.shape)[target].shape[:-1]
        for start in range(0, length, new.chunks[-1]):
            end = min(start + new.chunks[-1], length)
            values = np.full((*shape, end - start), new.fill_value)
            first, stop = max(start, shift), min(end, shift + old.shape[-1])
            if first < stop:
                known = old[(*source[:-1], slice(first - shift, stop - shift))]
                values[..., first - start : stop - start] = known
            new[(*target[:-1], slice(start, end))] = values


def _index(array: StoredArray, region: Mapping[str, Any]) -> tuple[Any, ...]:
    return tuple(region.get(dim, slice(None)) for dim in array.dims)
