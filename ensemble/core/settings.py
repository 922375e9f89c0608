"""The base of every table in a job, and the kinds of value that tables share."""

import datetime
import functools
import itertools
import re
import typing
from collections.abc import Mapping
from typing import Annotated, Any, Self

import pydantic
from pydantic import AfterValidator, BeforeValidator, Field
from pydantic_core import to_jsonable_python

from gilgai.ensemble.core.errors import SettingsError, check_known
from gilgai.ensemble.core.quantities import to_number


class Settings(pydantic.BaseModel):
    """A table of keys. An unknown key is an error that suggests the nearest."""

    model_config = pydantic.ConfigDict(
        extra="forbid", frozen=True, allow_inf_nan=False, defer_build=True
    )

    @pydantic.model_validator(mode="before")
    @classmethod
    def _known_keys(cls, table: Any) -> Any:
        if isinstance(table, Mapping):
            for key in table:
                check_known("key", key, cls.model_fields, str(key))
        return table

    @classmethod
    def parse(cls, table: Any) -> Self:
        """Check a table, raising its first fault as a `SettingsError`."""
        try:
            return cls.model_validate(table)
        except pydantic.ValidationError as faults:
            raise _explain(faults.errors()[0]) from None

    @classmethod
    def restored(cls, table: Mapping[str, Any]) -> Self:
        """Settings as a store holds them: complete, and checked by the release that ran them.

        Nothing is refused, since today's rules may be stricter. A key that has since been removed
        is passed over, and one that has since been added takes its default.
        """
        values = {}
        for key, field in cls.model_fields.items():
            default = field.get_default(call_default_factory=True)
            if key in table and (field.is_required() or table[key] != to_jsonable_python(default)):
                values[key] = _restored_value(cls, key, table[key])
        return cls.model_construct(set(values), **values)

    def states(self, path: str) -> bool:
        """Whether a key, such as `reservoir.seepage`, differs from its default."""
        table: Any = self.stated()
        for key in path.split("."):
            if isinstance(table, list):
                table = {str(place): item for place, item in enumerate(table)}
            if (table := table.get(key)) is None:
                return False
        return True

    def stated(self) -> dict[str, Any]:
        """The keys that differ from their defaults, as JSON values."""
        return self.model_dump(mode="json", exclude_defaults=True)


def inner_table(annotation: Any) -> type[Settings] | None:
    """The kind of table that a key holds: alone, in a list, or under names."""
    if isinstance(annotation, type) and issubclass(annotation, Settings):
        return annotation
    return next(filter(None, map(inner_table, typing.get_args(annotation))), None)


@functools.cache
def _adapter(owner: type[Settings], key: str) -> pydantic.TypeAdapter[Any]:
    return pydantic.TypeAdapter(owner.model_fields[key].rebuild_annotation())


def _restored_value(owner: type[Settings], key: str, value: Any) -> Any:
    annotation = owner.model_fields[key].annotation
    inner, container = inner_table(annotation), typing.get_origin(annotation)
    if inner and isinstance(value, list):
        return (list if container is list else tuple)(map(inner.restored, value))
    if inner and isinstance(value, Mapping):
        if container is dict:
            return {name: inner.restored(table) for name, table in value.items()}
        return inner.restored(value)
    try:
        return _adapter(owner, key).validate_python(value)
    except pydantic.ValidationError:  # a job could no longer give this, but the store ran with it
        return tuple(value) if container is tuple else value


def _explain(fault: Any) -> SettingsError:
    path = [str(part) for part in fault["loc"]]
    if path[-3:] == ["file", "0", "file"]:  # a lone file is taken as a list of one table
        del path[-2:]
    cause = fault.get("ctx", {}).get("error")
    if isinstance(cause, SettingsError):
        return SettingsError(cause.problem, ".".join(filter(None, [*path, cause.key])))
    if fault["type"] == "missing":
        return SettingsError("this key is required; add it", ".".join(path))
    rule = {
        "dict_type": "should be a table of keys",
        "model_type": "should be a table of keys",
        "tuple_type": "should be a list in [brackets]",
        "too_short": "should not be empty",
    }.get(fault["type"], fault["msg"].removeprefix("Input ").removeprefix("Value error, "))
    return SettingsError(f"{rule}, but is {fault['input']!r:.80}; correct it", ".".join(path))


def in_unit(unit: str) -> BeforeValidator:
    """Accept a bare number in this unit, or text that carries another."""
    return BeforeValidator(functools.partial(to_number, unit=unit))


def one_of(kind: str, *choices: str) -> AfterValidator:
    def check(name: str) -> str:
        check_known(kind, name, choices)
        return name

    vars(check)["choices"] = choices  # for the schema
    return AfterValidator(check)


def _distinct(values: tuple[Any, ...]) -> tuple[Any, ...]:
    for index, value in enumerate(values):
        if value in values[:index]:
            raise SettingsError(f"{value!r} is listed twice; remove one")
    return values


def _as_list(value: Any) -> Any:
    return [value] if isinstance(value, str | int | float) else value


def by_month(value: Any) -> Any:
    values = _as_list(value)
    if isinstance(values, list | tuple) and len(values) not in (1, 12):
        raise SettingsError(f"this has {len(values)} numbers; give one, or twelve from January")
    return values


def _period(value: Any) -> tuple[datetime.date, datetime.date]:
    def day(given: Any, month_and_day: tuple[int, int]) -> datetime.date:
        text = str(given)
        if len(text) == 4:
            return datetime.date(int(text), *month_and_day)
        if len(text) <= 10:
            return datetime.date.fromisoformat(text)
        if (time := datetime.datetime.fromisoformat(text)).tzinfo:
            raise ValueError  # a record has only its own clock
        return time

    try:
        first, last = value
        first, last = day(first, (1, 1)), day(last, (12, 31))
    except (TypeError, ValueError):
        example = (
            '["1960-01-01", "1979-12-31"], [1960, 1979] or with times such as "1960-01-01 09:00"'
        )
        raise SettingsError(f"give the first and last day or year, as {example}") from None
    if first.isoformat()[: len(last.isoformat())] > last.isoformat():
        raise SettingsError(f"{first} is after {last}; put the earlier date first")
    return first, last


def _cumulative(points: tuple[tuple[float, float], ...]) -> tuple[tuple[float, float], ...]:
    pairs = itertools.pairwise([(0, 0), *(point for point in points if point != (0, 0))])
    if not points or points[-1][1] != 1 or any(b[0] <= a[0] or b[1] < a[1] for a, b in pairs):
        raise SettingsError("give rising [depth, share of roots above it] pairs that end at 1")
    return points


def _time_of_day(value: Any) -> str:
    clock = re.fullmatch(r"([01]?\d|2[0-3]):([0-5]\d)(?::00)?", str(value).strip())
    if not clock:
        raise SettingsError(f'{value!r} is not a time of day; write it like "12:40"')
    return f"{int(clock[1]):02}:{clock[2]}"


def check_path_part(name: str) -> None:
    """Refuse a table's name that could not be part of a stored variable's."""
    if not re.fullmatch(r"[\w-]{1,40}", name):
        raise SettingsError("rename it with up to 40 letters, digits, _ and -", name)


DISTINCT = AfterValidator(_distinct)
ONE_OR_MORE = BeforeValidator(_as_list)
BY_MONTH = BeforeValidator(by_month)

Count = Annotated[int, Field(ge=1), in_unit("1")]
Days = Annotated[int, Field(ge=0, le=10**7), in_unit("day")]
Names = Annotated[tuple[str, ...], ONE_OR_MORE, DISTINCT]
Period = Annotated[tuple[Any, Any], BeforeValidator(_period)]  # dates, or times
Metres = Annotated[float, in_unit("m")]
RootProfile = Annotated[tuple[tuple[Metres, float], ...], AfterValidator(_cumulative)]


class Location(Settings):
    """Where a record's weather applies."""

    latitude: Annotated[float, Field(ge=-90, le=90), in_unit("degree")] | None = None
    elevation: Annotated[float, Field(ge=-500, le=9000), in_unit("m")] | None = None
    solar_noon: Annotated[str, BeforeValidator(_time_of_day)] | None = None  # by its clock
    wind_height: Annotated[float, Field(ge=0.5, le=200), in_unit("m")] | None = None

    @property
    def clock_lead(self) -> int:
        """Seconds by which the record's clock is ahead of the sun."""
        hours, minutes = (self.solar_noon or "12:00").split(":")
        return (int(hours) - 12) * 3600 + int(minutes) * 60
