"""The keys that take a catchment's weather or outline from elsewhere than a record's own files."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.settings import Names, Settings, in_unit
from gilgai.jobs.spec.reader_keys import ReaderKeys, RecordFile

Longitude = Annotated[float, Field(ge=-180, le=360), in_unit("degree")]


def _as_text(given: Any) -> Any:
    return str(given) if type(given) is int else given


_Text = Annotated[str, BeforeValidator(_as_text)]  # a gauge's number or an EPSG code may be bare


def as_table(key: str) -> BeforeValidator:
    """A bare name stands for a table with that key alone."""
    return BeforeValidator(lambda v: v if isinstance(v, Mapping | Settings) else {key: v})


class BoundaryFile(Settings):
    file: Path
    layer: str | None = None
    name_field: str | None = None
    feature: _Text | None = None
    crs: _Text | None = None


class GridFiles(ReaderKeys):
    """`file` may have wildcards."""

    file: Path
    variables: Names | None = None
    crs: _Text | None = None
    least_cover: Annotated[float, Field(gt=0, le=1), in_unit("1")] | None = None


class RainGauge(RecordFile):
    weight: Annotated[float, Field(ge=0), in_unit("1")] | None = None
    latitude: Annotated[float, Field(ge=-90, le=90), in_unit("degree")] | None = None
    longitude: Longitude | None = None

    @model_validator(mode="after")
    def _has_both_coordinates(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise SettingsError("give both latitude and longitude, or neither")
        return self


def _as_texts(given: Any) -> Any:
    return [*map(_as_text, given if isinstance(given, list | tuple) else [given])]


class Sample(Settings):
    folder: Path
    only: Annotated[list[str], Field(min_length=1), BeforeValidator(_as_texts)] | None = None
    forcing: str | None = None
