"""Fitted generators. Months run from the first of the water year."""

import functools
import json
from dataclasses import asdict, dataclass
from typing import Any, Self, TypeAlias

import pydantic

from gilgai.ensemble.errors import SettingsError

_FORMAT = 2
Matrix: TypeAlias = tuple[tuple[float, ...], ...]


@dataclass(frozen=True)
class Recipe:
    """What a generator is made of."""

    class_lower_bounds_mm: tuple[float, ...]
    nests_months: bool = False
    nests_years: bool = False
    persists: bool = False  # from year to year


_CLASSES = (0.1, 1.0, 3.0, 7.0, 15.0, 31.0)
# The two-state Markov chain is a transition matrix with one wet class, and Boughton's adjustment
# is annual nesting without persistence.
RECIPES = {
    "nested_transition_matrix": Recipe(_CLASSES, True, True, True),
    "transition_matrix": Recipe(_CLASSES, nests_years=True),
    "nested_markov": Recipe((0.1,), True, True, True),
    "markov_gamma": Recipe((0.1,)),
}
GENERATORS = tuple(RECIPES)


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


@dataclass(frozen=True)
class Nesting:
    """What the totals of a month or year should be like, and what they are like before nesting."""

    mean_mm: float
    standard_deviation_mm: float
    lag_one_correlation: float
    pilot_mean_mm: float
    pilot_standard_deviation_mm: float
    mixing: tuple[float, ...] = (1.0,)  # the weight of each site's standardised total


@dataclass(frozen=True)
class Tail:
    """A broken line from the depths of heavy days to those that they become."""

    generated_mm: tuple[float, ...]
    mapped_mm: tuple[float, ...]
    shape: float


@dataclass(frozen=True)
class WeatherProcess:
    """One variable that goes with rain, as `kernels.rainfall.weather` takes it."""

    name: str
    moments: tuple[Matrix, ...]
    daily_weights: tuple[float, ...]
    annual_weights: tuple[float, ...]


@dataclass(frozen=True)
class Generator:
    """One site's. It has no daily processes if its rain is supplied."""

    site: str
    daily_processes: tuple[DailyProcess, ...]
    monthly_nesting: tuple[Nesting, ...] = ()
    annual_nesting: Nesting | None = None
    tail: Tail | None = None
    weather: tuple[WeatherProcess, ...] = ()


@dataclass(frozen=True)
class Climate:
    """All that is needed to generate the weather of one site, or of several together."""

    generators: tuple[Generator, ...]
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


def frozen(values: Any) -> Any:
    """An array as nested tuples."""
    return tuple(map(frozen, values)) if getattr(values, "ndim", 0) else float(values)
