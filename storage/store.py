"""The result store: a zarr hierarchy with a job's inputs, its studies and a ledger of tasks.

A group counts only once its closing attribute is there (`fingerprint` for a study, `checksum`
for an input), so a run that is killed while it sets up leaves nothing that could be misread.
"""

import contextlib
import functools
import hashlib
import json
import os
import re
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import zarr
from numpy.typing import NDArray
from zarr.storage import MemoryStore

from gilgai.storage.arrays import Declared, TaskResults, array_metadata, as_numbers, create_array
from gilgai.storage.checkpoint import Checkpoint
from gilgai.storage.chunks import StoredArray
from gilgai.storage.errors import StorageError
from gilgai.storage.ledger import LEDGER, Checksums, Ledger, Recorder
from gilgai.storage.places import LOCK, Folder, place_of

FORMAT = 1
INPUTS = "inputs"
_WRITERS = 4  # of records, which mostly wait for the disk or the network
Region = Mapping[str, int | slice]


def input_group(catchment: str) -> str:
    """A catchment's name may be any text, so it is escaped to make a folder's."""
    return f"{INPUTS}/" + re.sub(r"\.|^_", lambda m: f"%{ord(m[0]):X}", quote(catchment, safe=" "))


class Store:
    def __init__(self, location: str | os.PathLike[str]) -> None:
        self.place = place_of(location)
        self.name, self.location = self.place.name, self.place.location

    @property
    def path(self) -> Path | None:
        """Its folder, if it has one."""
        return self.place.path if isinstance(self.place, Folder) else None

    def attributes(self, group: str = "") -> dict[str, Any]:
        """A group's attributes; empty if it does not exist."""
        key = f"{group}/zarr.json".lstrip("/")
        try:
            content = self.place.read(key)
            return {} if content is None else dict(json.loads(content).get("attributes", {}))
        except StorageError:
            raise
        except (OSError, ValueError, AttributeError) as error:
            raise StorageError(
                f"{self.location}/{key}: unreadable ({error}); restore it, or use a new store"
            ) from None

    def exists(self) -> bool:
        """Whether there is a store here. One from a later release is refused."""
        version = self.attributes().get("gilgai_format")
        if version is not None and version > FORMAT:
            raise StorageError(f"{self.name}: a later release wrote this store; upgrade gilgai")
        return version is not None

    def require(self) -> None:
        if not self.exists():
            raise StorageError(f"{self.name}: no gilgai store is here; give the --out of a run")

    def check_writable(self) -> None:
        """Refuse a place that holds anything but a store, or where none can be made."""
        self.place.check_writable()
        if not self.exists() and self.place.names() and "_writer" not in self.place.names(LEDGER):
            problem = "this folder holds files and is not a gilgai store"
            raise StorageError(f"{self.name}: {problem}; choose a new or empty one for --out")

    @contextlib.contextmanager
    def lock(self, say: Callable[[str], None] = lambda _: None) -> Iterator[None]:
        """Be the one run that writes."""
        with self.place.lock(say):
            folder = LOCK.rpartition("/")[0]
            if "zarr.json" not in self.place.names(folder):
                create_array(self.group(LEDGER, "a"), Path(folder).name, {}, "uint8", {}, {})
            yield

    @contextlib.contextmanager
    def naming_damage(self) -> Iterator[None]:
        """Give the remedy for a chunk that fails its checksum in this block."""
        try:
            yield
        except ValueError as error:
            if "checksum do not match" not in str(error):  # zarr has no type of error for it
                raise
            problem = f"{self.name}: a file of this store is damaged"
            raise StorageError(f"{problem}; run `gilgai verify --repair` on it") from None

    def group(
        self, name: str = "", mode: Any = "r", written: Checksums | None = None
    ) -> zarr.Group:
        """`written` receives the checksums of what is written to the group."""
        files = self._files(mode, written)
        return zarr.open_group(files, path=name, mode=mode, zarr_format=3, use_consolidated=False)

    def array(
        self, group: str, name: str, mode: Any = "r", written: Checksums | None = None
    ) -> StoredArray:
        def through_zarr() -> Any:
            files = self._files(mode, written)
            return zarr.open_array(files, path=f"{group}/{name}", mode=mode, zarr_format=3)

        return StoredArray(self.place, f"{group}/{name}", through_zarr, written)

    def _files(self, mode: str, written: Checksums | None) -> Any:
        files = self.place.zarr(read_only=mode == "r")
        return files if written is None else Recorder(files, written)

    def describe(self, attributes: Mapping[str, Any]) -> None:
        """Record the job that the store holds."""
        self.group("", "a").update_attributes({"gilgai_format": FORMAT, **attributes})

    def _remove(self, group: str) -> None:
        self.place.delete(f"{group}/zarr.json")  # from here on, it does not count
        self.place.delete_folder(group)

    # Inputs

    def input_groups(self) -> list[str]:
        return [f"{INPUTS}/{name}" for name in self.place.names(INPUTS) if name != "zarr.json"]

    def has_input(self, catchment: str) -> bool:
        with contextlib.suppress(StorageError):
            return "checksum" in self.attributes(input_group(catchment))
        return False

    def remove_input(self, catchment: str) -> None:
        self._remove(input_group(catchment))

    def put_inputs(self, records: Mapping[str, Any]) -> None:
        """Hold exactly these records: datasets, by catchment, with a `checksum` attribute."""
        groups = {input_group(name): record for name, record in records.items()}
        for name in set(self.input_groups()) - groups.keys():
            self._remove(name)
        self.group(INPUTS, "a")
        with ThreadPoolExecutor(_WRITERS) as writers:
            list(writers.map(self._put_input, groups, groups.values()))

    def _put_input(self, group: str, record: Any) -> None:
        if self.attributes(group).get("checksum") == record.attrs["checksum"]:
            return
        self._remove(group)
        for name, series in record.variables.items():
            values, attrs = as_numbers(series.values, series.attrs)
            about = array_metadata(series.sizes, values.dtype.name, attrs)
            self.place.write(f"{group}/{name}/zarr.json", about)
            whole = self.array(group, name, "r+")
            for first in range(0, len(values), step := whole.chunks[0]):
                whole[first : first + step] = values[first : first + step]
        closing = {"attributes": record.attrs, "zarr_format": 3, "node_type": "group"}
        self.place.write(f"{group}/zarr.json", json.dumps(closing).encode())

    def read_input(self, catchment: str) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """A record's attributes and its arrays; `time` is in seconds from 1970."""
        about, arrays = self.open_input(catchment)
        return about, {name: array[:] for name, array in arrays.items()}

    def open_input(self, catchment: str) -> tuple[dict[str, Any], dict[str, StoredArray]]:
        group = input_group(catchment)
        if "checksum" not in (about := self.attributes(group)):
            raise StorageError(
                f"{self.name}: the record of '{catchment}' is lost; run the job again"
            )
        names = [name for name in self.place.names(group) if "." not in name]
        return about, {name: self.array(group, name) for name in names}

    def was_read_from(self, file: Path) -> bool:
        """Whether a file is, byte for byte, one of the job's records or tables."""
        if not file.is_file():
            return False
        with file.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        if digest in self.attributes().get("other_files", "").split():
            return True
        return any(
            digest in self.attributes(name).get("sha256", "") for name in self.input_groups()
        )

    def catchment_names(self) -> list[str]:
        """All those of the job that was last run, even if they were left out."""
        about = self.attributes()
        if "catchments" in about:
            return list(json.loads(about["catchments"]))
        return list(json.loads(about["job"])["catchments"])

    def left_out(self) -> dict[str, dict[str, str]]:
        """Why catchments are missing from studies: by catchment, and then by study."""
        return dict(json.loads(self.attributes().get("left_out", "{}")))

    # Studies

    def study_names(self) -> list[str]:
        """Those of the job that was last run, whether or not they have been laid out."""
        return list(json.loads(self.attributes().get("job", "{}")).get("studies", ()))

    def studies(self) -> dict[str, dict[str, Any]]:
        """Each study's attributes, in the job's order."""
        names = dict.fromkeys([*self.study_names(), *self.place.names()])
        found = {name: self.attributes(name) for name in names if "." not in name}
        return {name: attrs for name, attrs in found.items() if "fingerprint" in attrs}

    def remove_study(self, name: str) -> None:
        self._remove(name)
        self._remove(self.ledger(name).key)

    def create_study(
        self,
        name: str,
        variables: Mapping[str, Declared],
        owned: Mapping[str, int],
        tasks: int,
        attributes: Mapping[str, Any],
    ) -> None:
        """Lay a study out empty. `owned` is one task's extent along each divided dimension."""
        self.remove_study(name)
        written: Checksums = {}
        group = self.group(name, "a", written)
        _lay_out(group, variables, owned)
        of_arrays = {key: checksum for key, checksum in written.items() if key.count("/") > 1}
        self.ledger(name).create(tasks, of_arrays)
        group.update_attributes(dict(attributes))

    def restore_layout(
        self,
        name: str,
        variables: Mapping[str, Declared],
        owned: Mapping[str, int],
        keys: list[str],
    ) -> None:
        """Write some of a study's metadata and coordinates again, leaving its results alone."""
        fresh: dict[str, Any] = {}
        _lay_out(zarr.open_group(MemoryStore(fresh), path=name, zarr_format=3), variables, owned)
        for key in keys:
            self.place.write(key, fresh[key].to_bytes())

    def ledger(self, study: str) -> Ledger:
        return Ledger(self.place, study)

    def finished_tasks(self, study: str) -> set[int]:
        return self.ledger(study).finished()

    def results(self, study: str, region: Region, mode: str = "r") -> TaskResults:
        return TaskResults(functools.partial(self.array, study, mode=mode), region)

    @contextlib.contextmanager
    def task(self, study: str, task: int, region: Region) -> Iterator[TaskResults]:
        """A task's results. It is recorded as done if the block ends without an error."""
        written: Checksums = {}
        ledger = self.ledger(study)
        checkpoint = Checkpoint(self.place, ledger.checkpoint_key(task), written)
        arrays = functools.cache(functools.partial(self.array, study, mode="r+", written=written))
        results = TaskResults(arrays, region, checkpoint)
        yield results
        ledger.record(task, written)
        checkpoint.drop()


def _lay_out(
    group: zarr.Group, variables: Mapping[str, Declared], owned: Mapping[str, int]
) -> None:
    labels = [
        key
        for key, variable in variables.items()
        if variable.values is not None and len(variable.dims) == 1 and variable.dims != (key,)
    ]
    for key, variable in variables.items():
        attrs = {"units": variable.units, "long_name": variable.long_name, **variable.attrs}
        beside = [label for label in labels if variables[label].dims[0] in variable.dims]
        if beside and variable.values is None:
            attrs["coordinates"] = " ".join(beside)
        sizes, known = sizes_of(variable, variables), variable.values
        create_array(
            group, key, sizes, variable.dtype, attrs, owned if known is None else {}, known
        )


def sizes_of(variable: Declared, variables: Mapping[str, Declared]) -> dict[str, int]:
    """The length of each of a variable's dimensions, from their coordinates."""
    return {dim: len(np.asarray(variables[dim].values)) for dim in variable.dims}
