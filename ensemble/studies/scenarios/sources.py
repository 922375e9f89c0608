"""The `projections` key: where a study's climate projections come from."""

from typing import Annotated, Any, Self

from pydantic import BeforeValidator, Field, model_validator

from gilgai.ensemble.core.errors import SettingsError, idle_key
from gilgai.ensemble.core.settings import DISTINCT, Names, Settings, in_unit, one_of

MOST_PROJECTIONS = 500
LEAST_YEARS = 10
QUANTILE_MAPPING = "quantile_mapping"


def _years(given: Any) -> Any:
    is_pair = isinstance(given, list | tuple) and len(given) == 2
    if not (is_pair and all(len(str(year)) == 4 and str(year).isdecimal() for year in given)):
        raise SettingsError("give the first and last year, as [1981, 2010]")
    first, last = map(int, given)
    if last - first + 1 < LEAST_YEARS:
        problem = f"{first} to {last} is too short to tell a change of climate from chance"
        raise SettingsError(f"{problem}; give at least {LEAST_YEARS} years, and 30 if you can")
    return first, last


def _one_or_more_periods(given: Any) -> Any:
    is_list = isinstance(given, list | tuple)
    return given if is_list and all(isinstance(each, list | tuple) for each in given) else [given]


def _as_entries(given: Any) -> Any:
    entries = given if isinstance(given, list | tuple) else [given]
    return [{"file": entry} if isinstance(entry, str) else entry for entry in entries]


Years = Annotated[tuple[int, int], BeforeValidator(_years)]


class SeriesFiles(Settings):
    """Files of daily series, with what they do not say of themselves."""

    file: Annotated[Names, Field(min_length=1)]  # or patterns
    model: str | None = None
    pathway: str | None = None
    units: dict[str, str] = {}


class SeriesBoundary(Settings):
    """The polygon over which series that are grids are averaged."""

    file: str
    layer: str | None = None
    name_field: str | None = None
    feature: str | int | None = None
    crs: str | int | None = None


def _as_boundary(given: Any) -> Any:
    return {"file": given} if isinstance(given, str) else given


class ProjectionSource(Settings):
    table: str | None = None
    sheet: str | None = None
    series: Annotated[tuple[SeriesFiles, ...], BeforeValidator(_as_entries)] = ()
    boundary: Annotated[SeriesBoundary | None, BeforeValidator(_as_boundary)] = None
    baseline: Years | None = None
    horizons: Annotated[tuple[Years, ...], BeforeValidator(_one_or_more_periods), DISTINCT] = ()
    method: Annotated[str, one_of("method", "change_factors", QUANTILE_MAPPING)] = "change_factors"
    heavy_rain_per_degree: Annotated[float, Field(ge=0, le=0.3), in_unit("1")] = 0.0

    @model_validator(mode="after")
    def _keys_suit_source(self) -> Self:
        if bool(self.table) == bool(self.series):
            raise SettingsError("give either a `table` of change factors, or daily `series`")
        if self.table:
            if self.method == QUANTILE_MAPPING:
                raise SettingsError("this needs daily `series`; give those, or remove it", "method")
            for key in ("baseline", "horizons"):
                if getattr(self, key):
                    raise idle_key(key, "a table's changes are already between two periods")
            if self.boundary:
                raise idle_key("boundary", "it is for `series` that are grids")
        else:
            self._check_series_keys()
        return self

    def _check_series_keys(self) -> None:
        if self.sheet is not None:
            raise idle_key("sheet", "it is that of a `table`")
        if not self.baseline:
            raise SettingsError(
                "a climate model's change is measured from its own baseline period, and none is "
                "given; add the years that your record stands for, as baseline = [1981, 2010]",
                "baseline",
            )
        if not self.horizons:
            problem = "give the years of each future period, as horizons = [[2036, 2065]]"
            raise SettingsError(problem, "horizons")
        for first, last in self.horizons:
            if first <= self.baseline[1]:
                problem = f"{first} to {last} does not follow the baseline"
                raise SettingsError(f"{problem}; start it after {self.baseline[1]}", "horizons")
        if self.heavy_rain_per_degree and self.method == QUANTILE_MAPPING:
            problem = "quantile mapping takes the change in heavy rain from the model; remove this"
            raise SettingsError(problem, "heavy_rain_per_degree")


def as_source(given: Any) -> Any:
    """A lone name is that of a table."""
    return {"table": given} if isinstance(given, str) else given
