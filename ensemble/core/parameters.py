"""What a model says of each of its numbers, and what a job may say: a value or a distribution."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, check_known, under
from gilgai.ensemble.core.quantities import to_number
from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class Limits:
    """The physical range of a number."""

    low: float = -math.inf
    high: float = math.inf
    above_low: bool = False
    below_high: bool = False

    def hold(self, value: Any) -> Any:
        above = value > self.low if self.above_low else value >= self.low
        return above & (value < self.high if self.below_high else value <= self.high)

    def __str__(self) -> str:
        ends = {
            f"{'above' if self.above_low else 'at least'} {self.low:g}": self.low,
            f"{'below' if self.below_high else 'at most'} {self.high:g}": self.high,
        }
        finite = [text for text, end in ends.items() if math.isfinite(end)]
        return " and ".join(finite) or "any number"


ANY, POSITIVE, NOT_NEGATIVE, FRACTION = Limits(), Limits(0, above_low=True), Limits(0), Limits(0, 1)

# The numbers that each distribution takes.
_FORMS = {
    "uniform": ("low", "high"),
    "log_uniform": ("low", "high"),
    "normal": ("mean", "standard deviation"),
    "log_normal": ("median", "standard deviation of the natural logarithm"),
    "triangular": ("low", "mode", "high"),
    "values": (),
}
_SCALES: dict[str, tuple[Any, Any]] = {
    "uniform": (np.positive, np.positive),
    "log_uniform": (np.log, np.exp),
    "asinh_uniform": (np.arcsinh, np.sinh),  # a model's own choice, for ranges that span zero
}


@dataclass(frozen=True)
class Distribution:
    """How a number varies. Unbounded forms are truncated at the physical limits."""

    form: str
    numbers: tuple[float, ...]
    limits: Limits = ANY

    def quantile(self, share: Floats) -> Floats:
        """The values below which these shares of the distribution lie."""
        if self.form == "values":
            count = len(self.numbers)
            return np.array(self.numbers)[np.minimum((share * count).astype(int), count - 1)]
        if self.form == "triangular":
            low, mode, high = self.numbers
            rising = low + np.sqrt(share * (high - low) * (mode - low))
            falling = high - np.sqrt((1 - share) * (high - low) * (high - mode))
            return np.where(share * (high - low) < mode - low, rising, falling).clip(low, high)
        if self.form in _SCALES:
            forward, back = _SCALES[self.form]
            low, high = forward(self.numbers)
            return np.clip(back(low + share * (high - low)), self.numbers[0], self.numbers[1])
        from scipy.special import ndtri

        below, above = self._allowed_shares()
        allowed = below + np.clip(share, 1e-12, 1 - 1e-12) * (above - below)
        deviate = self.numbers[1] * ndtri(allowed)
        if self.form == "normal":
            return self.numbers[0] + deviate
        return self.numbers[0] * np.exp(deviate)

    def share(self, values: Floats) -> Floats:
        """The inverse of `quantile`, by bisection. A listed value gives the start of its part."""
        low, high = np.zeros(np.shape(values)), np.ones(np.shape(values))
        for _ in range(52):
            middle = (low + high) / 2
            below = self.quantile(middle) < values
            low, high = np.where(below, middle, low), np.where(below, high, middle)
        return high

    @property
    def truncated_share(self) -> float:
        below, above = self._allowed_shares() if self.form.endswith("normal") else (0, 1)
        return 1 - (above - below)

    def _allowed_shares(self) -> list[float]:
        centre, spread = self.numbers
        ends = [self.limits.low - centre, self.limits.high - centre]
        if self.form == "log_normal":
            ratios = (self.limits.low / centre, self.limits.high / centre)
            ends = [math.log(ratio) if ratio > 0 else -math.inf for ratio in ratios]
        return [math.erfc(-end / spread / math.sqrt(2)) / 2 for end in ends]


Given: TypeAlias = Mapping[str, float | Distribution]  # what a job gives, by parameter path


def middle(given: float | Distribution) -> float:
    """A number, or the median of its distribution."""
    return float(given.quantile(np.array([0.5]))[0]) if isinstance(given, Distribution) else given


@dataclass(frozen=True)
class Parameter:
    """One number in a model.

    `typical` is None where the model derives the default from its other parameters. A parameter
    with `search` bounds is free: studies that search or sample vary it unless the job names it.
    """

    long_name: str
    unit: str
    typical: float | None
    limits: Limits = NOT_NEGATIVE
    search: tuple[float, float] | None = None
    scale: str = "uniform"
    choices: tuple[str, ...] = ()  # if it is given by name, and held as the name's index

    @property
    def flags(self) -> dict[str, Any]:
        """CF attributes that turn a stored index back into its name."""
        if not self.choices:
            return {}
        return {"flag_values": [*range(len(self.choices))], "flag_meanings": " ".join(self.choices)}

    def allows(self, values: Floats) -> Any:
        return self.limits.hold(values) & np.isfinite(values)

    def parse(self, given: Any) -> float | Distribution:
        """Check what a job gives for this parameter."""
        if isinstance(given, list | tuple):
            raise SettingsError("say what the list is: { uniform = [...] } or { values = [...] }")
        if not isinstance(given, Mapping):
            return self._value(given)
        if len(given) != 1:
            raise SettingsError(f"give a number, or exactly one of: {', '.join(_FORMS)}")
        [(form, numbers)] = given.items()
        check_known("distribution", form, _FORMS)
        with under(form):
            return Distribution(form, self._numbers(form, numbers), self.limits)

    def _value(self, given: Any) -> float:
        if self.choices:
            name = str(given).strip().lower().replace(" ", "_")
            check_known("name", name, self.choices)
            return float(self.choices.index(name))
        value = to_number(given, self.unit)
        if not self.limits.hold(value):
            unit = "" if self.unit == "1" else f" {self.unit}"
            raise SettingsError(f"{value:g}{unit} is out of range; make it {self.limits}{unit}")
        return value

    def _numbers(self, form: str, given: Any) -> tuple[float, ...]:
        names = _FORMS[form]
        if self.choices and names:
            raise SettingsError("names have no range; list them, as { values = [...] }")
        count = len(given) if isinstance(given, list | tuple | np.ndarray) else 0
        if count == 0 or (names and count != len(names)):
            raise SettingsError(f"give a list: [{', '.join(names) or 'one or more numbers'}]")
        if form.endswith("normal"):
            spread = to_number(given[1], self.unit if form == "normal" else "1")
            if spread <= 0:
                raise SettingsError("make the standard deviation above zero, or give one number")
            numbers: tuple[float, ...] = (self._value(given[0]), spread)
        else:
            numbers = tuple(map(self._value, given))
            if names and not (numbers[0] < numbers[-1] and list(numbers) == sorted(numbers)):
                raise SettingsError(f"{list(given)} must increase, as [{', '.join(names)}]")
        if form.startswith("log") and numbers[0] <= 0:
            raise SettingsError(f"make the {names[0]} above zero, or use {form[4:]}")
        return numbers
