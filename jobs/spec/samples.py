"""The catchments in a folder of Caravan or CAMELS."""

import fnmatch
import glob
import hashlib
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import PurePath
from typing import Any

from gilgai.ensemble.core.errors import SettingsError, check_known, under
from gilgai.jobs.spec.files import Files, plain_name
from gilgai.jobs.spec.source_keys import Sample
from gilgai.storage.errors import StorageError
from gilgai.storage.records.attributes import attribute_values
from gilgai.storage.records.core.wording import listed
from gilgai.storage.records.listing import listing_bytes, read_listing
from gilgai.storage.records.parsing.values import decimal_marks
from gilgai.storage.records.samples.layouts import LAYOUTS, Layout

_DEEPEST = 7  # folders below the one that the job names; archives unpack into their own name


class SampleFolder:
    """Files are found by name at any depth, since people unpack the archives in different ways."""

    def __init__(self, sample: Sample, files: Files) -> None:
        self._sample, self._files, self._folder = sample, files, plain_name(sample.folder)
        self._by_name: dict[str, str] = {}  # the shallowest of each name
        for depth in range(_DEEPEST + 1):
            for file in files.matching(PurePath(glob.escape(self._folder), *"*" * (depth + 1))):
                self._by_name.setdefault(PurePath(file).name, file)
        self.layout = self._layout()
        self.warnings: list[str] = []
        self.digests: list[str] = []

    def _named(self, patterns: Iterable[str]) -> list[str]:
        names = (name for each in patterns for name in sorted(self._by_name) if _fits(name, each))
        return [self._by_name[name] for name in dict.fromkeys(names)]

    def _layout(self) -> Layout:
        found = [layout for layout in LAYOUTS if self._named(layout.places)]
        if len(found) > 1:
            problem = f"{self._folder} holds {listed([layout.name for layout in found])}"
            raise SettingsError(f"{problem}; give the folder of one")
        if not found:
            if not self._by_name:
                raise SettingsError(f"{self._folder}: there is no such folder, or it has no files")
            marks = ", ".join(f"{layout.places[0]} ({layout.name})" for layout in LAYOUTS)
            problem = f"{self._folder} has no table of catchments: {marks}"
            raise SettingsError(f"{problem}; unpack the attributes and the records into it")
        return found[0]

    def catchments(self) -> Iterator[tuple[str, dict[str, Any] | str]]:
        """Each one's name, with its keys or what it lacks."""
        attributes = self._attributes()
        ids = self._chosen([*attributes])
        sources = self._wide_series(ids) if self.layout.is_wide else self._own_files(ids)
        if all(isinstance(source, str) for source in sources.values()):
            others = ". No other catchment has a record either" if len(ids) > 1 else ""
            raise SettingsError(f"{sources[ids[0]]}{others}")
        for name in ids:
            if isinstance(source := sources[name], str):
                yield name, source
                continue
            known, columns = attributes[name], self.layout.place_columns
            place = {key: known[column] for key, column in columns.items() if column in known}
            yield name, {**self.layout.keys, **source, **place, "attributes": known}

    def _chosen(self, ids: list[str]) -> list[str]:
        if self._sample.only is None:
            return ids
        chosen: set[str] = set()
        for wanted in self._sample.only:
            if not (found := fnmatch.filter(ids, self._id(wanted))):
                problem = f"{self.layout.name} in {self._folder} has no catchment '{wanted}'"
                raise SettingsError(f"{problem}; its first are {listed(ids, 3)}", "only")
            chosen.update(found)
        return [name for name in ids if name in chosen]

    def _id(self, text: str) -> str:
        return text.zfill(self.layout.id_digits) if text.isdecimal() else text

    def _attributes(self) -> dict[str, dict[str, float]]:
        """By catchment. A fault in a further table loses only that table's attributes."""
        found: dict[str, dict[str, float]] = {}
        places = self._named(self.layout.places)
        for file in dict.fromkeys([*places, *self._named(self.layout.attributes)]):
            try:
                rows = self._table(file)
            except StorageError as error:
                if file in places:
                    raise SettingsError(f"{file}: {error}") from None
                self.warnings.append(f"{file}: its attributes are not used: {error}")
                continue
            for name, row in rows.items():
                if file in places or name in found:
                    found[name] = row | found.get(name, {})
        return found

    def _table(self, file: str) -> dict[str, dict[str, float]]:
        try:
            content = listing_bytes(self._files.file(file))
        except OSError as error:
            raise StorageError(f"cannot be read ({error.strerror}).") from None
        self.digests.append(hashlib.sha256(content).hexdigest())
        table = read_listing(content, [self.layout.id_column, "catchid", "id"])
        folded = [header.casefold() for header in table.headers]
        key = next(folded.index(h) for h in (self.layout.id_column, "catchid", "id") if h in folded)
        others = [n for n, header in enumerate(table.headers) if header and n != key]
        marks = decimal_marks(table, others)
        columns = {table.headers[n]: attribute_values(table, n, marks[n]).tolist() for n in others}
        return {
            self._id(name): {h: v[row] for h, v in columns.items() if not math.isnan(v[row])}
            for row, name in enumerate(table.columns[key])
        }

    def _forcing(self) -> Mapping[str, Sequence[str]]:
        """That which is asked for, or the first that the folder has."""
        forcings = self.layout.forcings
        if self._sample.forcing is not None:
            with under("forcing"):
                check_known("forcing", self._sample.forcing, forcings)
            return forcings[self._sample.forcing]
        for files in forcings.values():
            if all(self._named(n.format(id="*") for n in names) for names in files.values()):
                return files
        return next(iter(forcings.values()))

    def _own_files(self, ids: list[str]) -> dict[str, dict[str, Any] | str]:
        forcing = self._forcing()
        weather = [self._by_id(names) for names in forcing.values()]
        flow = self._by_id(self.layout.flow)
        found: dict[str, dict[str, Any] | str] = {}
        for name in ids:
            if all(name in files for files in weather):
                found[name] = {"file": [files[name] for files in [*weather, flow] if name in files]}
            else:
                wanted = next(iter(forcing.values()))[0].format(id=name)
                found[name] = f"{self._folder} has no file {wanted}; unpack the records into it"
        return found

    def _by_id(self, names: Sequence[str]) -> dict[str, str]:
        found: dict[str, str] = {}
        for name in names:
            form = re.escape(name).replace(r"\{id\}", "(.+?)").replace(r"\*", ".*")
            for match in filter(None, map(re.compile(form).fullmatch, self._by_name)):
                found.setdefault(match[1], self._by_name[match[0]])
        return found

    def _wide_series(self, ids: list[str]) -> dict[str, dict[str, Any] | str]:
        from gilgai.storage.records.samples.wide import read_wide

        series: dict[str, list[Any]] = {name: [] for name in ids}
        lacking: dict[str, dict[str, Any] | str] = {}
        for variable, names in {**self._forcing(), "flow": self.layout.flow}.items():
            if not (files := self._named(names)):
                problem = f"{self._folder} has no file {' or '.join(names)}"
                raise SettingsError(f"{problem}; unpack the records into it")
            try:
                found = read_wide(self._files.file(files[0]), variable, ids)
            except (StorageError, OSError) as error:
                raise SettingsError(f"{files[0]}: {error}") from None
            for name in ids:
                if name in found:
                    found[name].encoding["source"] = files[0]
                    series[name].append(found[name])
                elif variable != "flow":
                    lacking[name] = f"{files[0]} has no values for {name}"
        return {name: lacking.get(name) or {"data": series[name]} for name in ids}


def _fits(name: str, pattern: str) -> bool:
    return fnmatch.fnmatchcase(name.casefold(), pattern.casefold())
