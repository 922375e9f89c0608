"""The result store: a zarr hierarchy with a job's inputs, its studies and a ledger of tasks.

A group counts only once its closing attribute is there (`fingerprint` for a study, `checksum`
for an input), so a run that is killed while it sets up leaves nothing that could be misread.
"""

import contextlib
import hashlib
import json
import os
import re
import shutil
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Any
from urllib.parse import quote

import numpy as np
import zarr
from numpy.typing import NDArray

from gilgai.storage.arrays import Declared, DurableStore, TaskResults, create_array
from gilgai.storage.errors import StorageError

FORMAT = 1
INPUTS, LEDGER = "inputs", "ledger"


def input_group(catchment: str) -> str:
    """A catchment's name may be any text, so it is escaped to make a folder's."""
    return f"{INPUTS}/" + re.sub(r"\.|^_", lambda m: f"%{ord(m[0]):X}", quote(catchment, safe=" "))


class Store:
    def __init__(self, path: str | os.PathLike[str]) -> None:
        if "://" in os.fspath(path):
            raise StorageError(f"{path}: a store must be a folder; give a path")
        self.name = os.fspath(path)  # as the user wrote it
        self.path = Path(path).expanduser().resolve()

    def attributes(self, group: str = "") -> dict[str, Any]:
        """A group's attributes; empty if it does not exist."""
        file = self.path / group / "zarr.json"
        try:
            return dict(json.loads(file.read_bytes()).get("attributes", {}))
        except (FileNotFoundError, NotADirectoryError):
            return {}
        except (OSError, ValueError, AttributeError) as error:
            raise StorageError(
                f"{file}: unreadable ({error}); restore it, or use a new store"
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
        nearest = next(path for path in (self.path, *self.path.parents) if path.exists())
        if not nearest.is_dir() or not os.access(nearest, os.W_OK | os.X_OK):
            raise StorageError(f"{self.name}: cannot write a folder there; choose another --out")
        if nearest == self.path and not self.exists():
            begun = (self.path / LEDGER / "_writer").is_dir()
            if not begun and any(self.path.iterdir()):
                problem = "this folder holds files and is not a gilgai store"
                raise StorageError(f"{self.name}: {problem}; choose a new or empty one for --out")

    @contextlib.contextmanager
    def lock(self) -> Iterator[None]:
        """Be the one run that writes. The system frees the lock if the process dies."""
        import filelock

        # The file sits in an empty array's folder, where zarr's listings do not look.
        folder = self.path / LEDGER / "_writer"
        try:
            folder.mkdir(parents=True, exist_ok=True)
            held = filelock.FileLock(folder / "lock").acquire(timeout=1)
        except filelock.Timeout:
            problem = "another run is writing to this store; wait for it, or choose another --out"
            raise StorageError(f"{self.name}: {problem}") from None
        except OSError as error:
            raise StorageError(f"{self.name}: {error.strerror}; choose another --out") from None
        with held:
            if not (folder / "zarr.json").exists():
                create_array(self.group(LEDGER, "a"), folder.name, {}, "uint8", {}, {})
            yield

    def group(self, name: str = "", mode: Any = "r") -> zarr.Group:
        files = DurableStore(self.path, read_only=mode == "r")
        return zarr.open_group(files, path=name, mode=mode, zarr_format=3, use_consolidated=False)

    def describe(self, attributes: Mapping[str, Any]) -> None:
        """Record the job that the store holds."""
        self.group("", "a").update_attributes({"gilgai_format": FORMAT, **attributes})

    def _remove(self, group: str) -> None:
        folder = self.path / group
        if folder.exists():
            (folder / "zarr.json").unlink(missing_ok=True)  # from here on, it does not count
            shutil.rmtree(folder)

    # Inputs

    def put_inputs(self, records: Mapping[str, Any]) -> None:
        """Hold exactly these records: datasets, by catchment, with a `checksum` attribute."""
        groups = {input_group(name): record for name, record in records.items()}
        for folder in (self.path / INPUTS).glob("*/"):
            if f"{INPUTS}/{folder.name}" not in groups:
                self._remove(f"{INPUTS}/{folder.name}")
        for name, record in groups.items():
            if self.attributes(name).get("checksum") != record.attrs["checksum"]:
                self._remove(name)
                group = self.group(name, "a")
                for key, series in record.variables.items():
                    create_array(
                        group, key, series.sizes, series.dtype, series.attrs, {}, series.values
                    )
                group.update_attributes(record.attrs)

    def read_input(self, catchment: str) -> tuple[dict[str, Any], dict[str, NDArray[Any]]]:
        """A record's attributes and its arrays; `time` is in seconds from 1970."""
        group = self.group(input_group(catchment))
        return dict(group.attrs), {name: np.asarray(array[:]) for name, array in group.arrays()}

    def was_read_from(self, file: Path) -> bool:
        """Whether a file is, byte for byte, one that a record came from."""
        records = [self.attributes(f"{INPUTS}/{f.name}") for f in (self.path / INPUTS).glob("*/")]
        if not file.is_file():
            return False
        with file.open("rb") as content:
            digest = hashlib.file_digest(content, "sha256").hexdigest()
        return any(record.get("sha256") == digest for record in records)

    # Studies

    def studies(self) -> dict[str, dict[str, Any]]:
        """Each study's attributes, in the job's order."""
        order = list(json.loads(self.attributes().get("job", "{}")).get("studies", ()))
        folders = sorted(path.parent.name for path in self.path.glob("*/zarr.json"))
        found = {name: self.attributes(name) for name in dict.fromkeys([*order, *folders])}
        return {name: attrs for name, attrs in found.items() if "fingerprint" in attrs}

    def remove_study(self, name: str) -> None:
        self._remove(name)
        self._remove(f"{LEDGER}/{name}")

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
        about = {"long_name": "1 where the task's results are written"}
        create_array(
            self.group(LEDGER, "a"),
            name,
            {f"{name}_task": tasks},
            "uint8",
            about,
            {f"{name}_task": 1},
        )
        group = self.group(name, "a")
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
        group.update_attributes(dict(attributes))

    def results(
        self, study: str, region: Mapping[str, int | slice], mode: str = "r+"
    ) -> TaskResults:
        return TaskResults(self.group(study, mode), region)

    def record_task(self, study: str, task: int) -> None:
        ledger: Any = self.group(LEDGER, "r+")[study]
        ledger[task] = 1

    def finished_tasks(self, study: str) -> set[int]:
        chunks = (self.path / LEDGER / study / "c").glob("*")
        return {int(chunk.name) for chunk in chunks if chunk.name.isdigit()}


def sizes_of(variable: Declared, variables: Mapping[str, Declared]) -> dict[str, int]:
    """The length of each of a variable's dimensions, from their coordinates."""
    return {dim: len(np.asarray(variables[dim].values)) for dim in variable.dims}
