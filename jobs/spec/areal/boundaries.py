"""Which polygon of which file is each catchment's boundary."""

from __future__ import annotations

import contextlib
import hashlib
from collections.abc import Iterator
from pathlib import PurePath
from typing import TYPE_CHECKING

from gilgai.ensemble.core.errors import SettingsError
from gilgai.jobs.errors import require_extra
from gilgai.jobs.spec.files import Files, plain_name
from gilgai.jobs.spec.source_keys import BoundaryFile
from gilgai.storage.errors import StorageError
from gilgai.storage.records.attributes import bare_words
from gilgai.storage.records.core.wording import listed, quoted

if TYPE_CHECKING:
    from gilgai.storage.records.grids.boundaries import Boundary, Features

# Fields that often name catchments, the likeliest first.
_NAME_FIELDS = (
    "name gaugeid stationid catchid catchmentid basinid hruid gageid siteno idstring "
    "catchment basin station gauge site id"
)


@contextlib.contextmanager
def _naming(given: BoundaryFile) -> Iterator[None]:
    try:
        yield
    except StorageError as error:
        raise SettingsError(f"{plain_name(given.file)}: {error}") from None


def _comparable(label: str) -> str:
    """A field of numbers has lost the zeros that lead a gauge's number."""
    return label.lstrip("0") if label.isdecimal() else label.casefold()


class Boundaries:
    """Reads each file once."""

    def __init__(self, files: Files) -> None:
        self._files = files
        self._read: dict[tuple[object, ...], Features] = {}
        self._indices: dict[tuple[int, str], dict[str, list[int]]] = {}
        self.digests: list[str] = []

    def features(self, given: BoundaryFile) -> Features:
        if (key := (given.file, given.layer, given.crs)) not in self._read:
            require_extra("grids", "exactextract", "pyogrio", "pyproj", "shapely")
            from gilgai.storage.records.grids.boundaries import file_bytes, read_features

            def companion(ending: str) -> bytes | None:
                for each in (ending, ending.upper()):
                    with contextlib.suppress(SettingsError, StorageError):
                        return file_bytes(self._files.file(PurePath(given.file).with_suffix(each)))
                return None

            with _naming(given):
                content = file_bytes(self._files.file(given.file))
                self._read[key] = features = read_features(content, companion, *key[1:])
                self.digests.append(hashlib.sha256(content).hexdigest())
                if given.name_field is not None:
                    features.labels(given.name_field)
        return self._read[key]

    def names(self, given: BoundaryFile) -> tuple[str, list[str]]:
        """The field that names the features, and each one's name."""
        features = self.features(given)
        with _naming(given):
            for field in [given.name_field] if given.name_field else _likely_fields(features):
                labels = features.labels(field)
                if given.name_field or (all(labels) and len({*labels}) == len(labels)):
                    return field, labels
            raise StorageError(
                f"no field plainly names its features. Choose one of {_fields(features)}, as in "
                '{ file = "...", name_field = "..." }.'
            )

    def find(self, name: str, given: BoundaryFile) -> Boundary:
        """The feature that is asked for, or the only one, or that of the catchment's name."""
        features = self.features(given)
        with _naming(given):
            if given.feature is None and len(features.shapes) == 1:
                return features.boundary([0])
            wanted = name if given.feature is None else given.feature
            fields = dict.fromkeys([*_likely_fields(features), *features.fields])
            for field in [given.name_field] if given.name_field else fields:
                found = self._index(features, field).get(_comparable(wanted), [])
                if len(found) == 1 or (found and given.name_field):
                    return features.boundary(found)
                if found:
                    raise StorageError(
                        f"{len(found)} features have the {field} {quoted(wanted)}. To join them, "
                        f'write {{ file = "...", name_field = {quoted(field)} }}.'
                    )
            raise StorageError(_not_found(features, wanted, given.name_field))

    def only(self, given: BoundaryFile) -> Boundary:
        """The feature that is asked for, or the only one."""
        if given.feature is None and (count := len(self.features(given).shapes)) > 1:
            raise SettingsError(
                f"{plain_name(given.file)}: it has {count:,} features. Name one, as in "
                'boundary = { file = "...", feature = "NAME" }.'
            )
        return self.find("", given)

    def _index(self, features: Features, field: str) -> dict[str, list[int]]:
        if (key := (id(features), field)) not in self._indices:
            index = self._indices[key] = {}
            for place, label in enumerate(features.labels(field)):
                index.setdefault(_comparable(label), []).append(place)
        return self._indices[key]


def _likely_fields(features: Features) -> list[str]:
    fields = {bare_words(field): field for field in features.fields}
    return [fields[words] for words in _NAME_FIELDS.split() if words in fields]


def _fields(features: Features) -> str:
    return listed([*features.fields], 12) or "its fields, of which it has none"


def _not_found(features: Features, wanted: str, name_field: str | None) -> str:
    problem = f"none of its {len(features.shapes):,} features is named {quoted(wanted)}"
    field = name_field or next(iter([*_likely_fields(features), *features.fields]), None)
    if field is None:
        return f"{problem}, since they have no fields. Name them, or save the one polygon alone."
    labels = features.labels(field)
    return (
        f"{problem}. The field {field} has {listed(labels, 5)}. Choose one, as in boundary = "
        f'{{ file = "...", feature = {quoted(labels[0])} }}, or make each a catchment with '
        "`boundaries`."
    )
