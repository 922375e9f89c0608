"""A fitted rainfall generator: a daily process, and the levels that it is nested in."""

import json
from dataclasses import asdict, dataclass
from typing import Any, Self

from gilgai.ensemble.errors import SettingsError

_FORMAT = 1


@dataclass(frozen=True)
class Recipe:
    """What a generator is made of."""

    class_lower_bounds_mm: tuple[float, ...]
    nests_months: bool
    nests_years: bool


# The two-state Markov chain with gamma depths is a transition matrix with one wet class.
RECIPES = {
    "nested_transition_matrix": Recipe((0.1, 1.0, 3.0, 7.0, 15.0, 31.0), True, True),
    "markov_gamma": Recipe((0.1,), False, False),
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
    transition_probabilities: tuple[tuple[float, ...], ...]  # [yesterday's state][today's]


@dataclass(frozen=True)
class Nesting:
    """What the totals of a month or year should be like, and what they are like before nesting."""

    mean_mm: float
    standard_deviation_mm: float
    lag_one_correlation: float
    pilot_mean_mm: float
    pilot_standard_deviation_mm: float


@dataclass(frozen=True)
class Generator:
    """All that is needed to generate rain. Months run from January."""

    name: str
    complete_years: int
    daily_processes: tuple[DailyProcess, ...]
    monthly_nesting: tuple[Nesting, ...] | None = None
    annual_nesting: Nesting | None = None

    def to_json(self) -> str:
        return json.dumps({"format": _FORMAT, **asdict(self)}, indent=1, allow_nan=False)

    @classmethod
    def from_json(cls, text: str) -> Self:
        fields = json.loads(text, object_hook=lambda raw: {k: _frozen(v) for k, v in raw.items()})
        if fields.get("format") != _FORMAT:
            raise SettingsError(
                f"the rainfall generator was saved in format {fields.get('format')}, and this "
                f"version reads format {_FORMAT}; fit it again or upgrade gilgai"
            )
        months, year = fields["monthly_nesting"], fields["annual_nesting"]
        return cls(
            fields["name"],
            fields["complete_years"],
            tuple(DailyProcess(**month) for month in fields["daily_processes"]),
            None if months is None else tuple(Nesting(**month) for month in months),
            None if year is None else Nesting(**year),
        )


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
