"""Fitted generators as a study stores them. Months run from the first of the water year."""

import functools
import json
from dataclasses import asdict, dataclass
from typing import Any, Self, TypeAlias

import pydantic

from gilgai.ensemble.core.errors import SettingsError

_FORMAT = 3
Matrix: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class DailyProcess:
    """The days of one calendar month. Its states are dry, then each wet class.

    The top class has no upper bound, and a month that never had rain has no class at all.
    """

    class_lower_bounds_mm: tuple[float, ...]
    class_means_mm: tuple[float, ...]
    top_class_standard_deviation_mm: float
    transition_probabilities: Matrix  # [yesterday's state][today's]
    # In place of a gamma: the share and mean of each of two exponentials.
    top_class_mixture: Matrix | None = None
    storm_carry: float = 0.0  # the chance that a top-class day's depth sets the next day's state


@dataclass(frozen=True)
class MonthNesting:
    """How one calendar month is nested. The pilot's moments are of the square roots of totals."""

    pilot_mean: float
    pilot_standard_deviation: float
    lag_one_correlation: float
    stretch: float  # of the spread of the square roots
    scale: float  # of the totals, which gives them the record's mean
    mixing: tuple[float, ...] = (1.0,)  # the weight of each site's standardised total


@dataclass(frozen=True)
class AnnualRain:
    """Annual totals as a shifted lognormal distribution, whose normal scores persist."""

    mean_mm: float
    standard_deviation_mm: float
    shape: float  # the deviation of the logarithm; about a third of the skew
    lag_one_correlation: float
    decay: float  # of the correlation, with each further year


@dataclass(frozen=True)
class YearNesting:
    """How years are nested. The pilot's moments are of totals raised to the `power`."""

    rain: AnnualRain
    power: float
    pilot_mean: float
    pilot_standard_deviation: float
    mixing: tuple[float, ...] = (1.0,)


@dataclass(frozen=True)
class Tail:
    """A broken line from the depths of heavy days to those that they become.

    Its second point is the threshold. Every day is first scaled, so that the mean rain is kept.
    """

    generated_mm: tuple[float, ...]
    mapped_mm: tuple[float, ...]
    shape: float
    scale: float


@dataclass(frozen=True)
class WeatherProcess:
    """One variable that goes with rain, as `kernels.rainfall.weather` takes it."""

    name: str
    moments: tuple[Matrix, ...]
    daily_weights: tuple[float, ...]
    annual_weights: tuple[float, ...]


@dataclass(frozen=True)
class FittedGenerator:
    """One site's generator. It has no daily processes if its rain is supplied."""

    site: str
    daily_processes: tuple[DailyProcess, ...]
    monthly_nesting: tuple[MonthNesting, ...] = ()
    annual_nesting: YearNesting | None = None
    tail: Tail | None = None
    weather: tuple[WeatherProcess, ...] = ()


@dataclass(frozen=True)
class WeatherFit:
    """All that is needed to generate the weather of one site, or of several together."""

    generators: tuple[FittedGenerator, ...]
    first_month: int = 1
    # The normal correlations between sites, of states and then of depths, by month.
    daily_correlations: tuple[tuple[Matrix, ...], ...] = ()

    @property
    def sites(self) -> list[str]:
        return [generator.site for generator in self.generators]

    def to_json(self) -> str:
        return json.dumps({"format": _FORMAT, **asdict(self)}, allow_nan=False)

    @classmethod
    @functools.lru_cache(maxsize=4)
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text)
        if (saved := fields.pop("format", None)) != _FORMAT:
            raise SettingsError(
                f"the rainfall generator was saved in format {saved}, and this version reads "
                f"format {_FORMAT}; fit it again or upgrade gilgai"
            )
        return pydantic.TypeAdapter(cls).validate_python(fields)


def as_tuples(values: Any) -> Any:
    """An array as nested tuples."""
    return tuple(map(as_tuples, values)) if getattr(values, "ndim", 0) else float(values)
