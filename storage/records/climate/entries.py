"""The numbers in a table of change factors: whether each is a factor, a percentage or degrees."""

import math
import statistics
from collections.abc import Sequence
from dataclasses import dataclass

from gilgai.storage.errors import StorageError
from gilgai.storage.records.climate.words import CELSIUS, FACTOR, FAHRENHEIT, PERCENT, Meaning
from gilgai.storage.records.core.wording import quoted

# The least and greatest factors that anyone would mean: for the median month, and for any month.
_TYPICAL = {"rain": (0.4, 2.0), "evaporation": (0.5, 1.5)}
_POSSIBLE = {"rain": (0.01, 5.0), "evaporation": (0.25, 5.0)}
_WARMING = (-10, 15)  # °C
_GREATEST_UNNAMED_WARMING = 7  # °C; more, under a header that names no change, is a temperature
_LIKE_FACTORS = 1.5  # percentages that all lie within this may be factors or shares
_LIKE_WHOLES = 60  # percentages that typically pass this may be of the baseline
_MISSING_CODES = (-99, -99.9, -99.99)


@dataclass(frozen=True)
class Entry:
    meaning: Meaning
    text: str
    number: float
    place: str  # its line and column

    @property
    def has_percent_sign(self) -> bool:
        return self.text.endswith("%")

    @property
    def is_percent(self) -> bool:
        return self.has_percent_sign or self.meaning.unit == PERCENT

    def error(self, problem: str) -> StorageError:
        return StorageError(f"{self.place}: {quoted(self.text)} {problem}")


def check_forms(entries: Sequence[Entry]) -> None:
    """Refuse numbers that could be read in two ways. It takes all the models' to tell."""
    known = [entry for entry in entries if math.isfinite(entry.number)]
    for variable in _TYPICAL:
        given = [entry for entry in known if entry.meaning.variable == variable]
        plain = [entry for entry in given if not entry.meaning.unit and not entry.is_percent]
        if plain and any(entry.has_percent_sign for entry in given):
            raise plain[0].error("has no % sign, as others do. Write them all in one way.")
        percentages = [entry for entry in given if entry.is_percent and entry.number]
        if not percentages:
            continue
        first, numbers = percentages[0], [entry.number for entry in percentages]
        if not first.has_percent_sign and max(map(abs, numbers)) <= _LIKE_FACTORS:
            raise first.error(
                "is headed as a percentage, but all are so small that they may be factors, or "
                "shares in cells that a spreadsheet shows as percentages. Give factors, as 0.95 "
                "for 5% less, under a header with no %."
            )
        if statistics.median(numbers) >= _LIKE_WHOLES:
            raise first.error(
                "may be a percentage of the baseline, and not a change. Write 5% less as -5, or "
                "as 0.95 under a header with no %."
            )
    for entry in known:
        is_named = entry.meaning.variable in _TYPICAL or entry.meaning.is_change
        if not is_named and _degrees(entry) > _GREATEST_UNNAMED_WARMING:
            raise entry.error(
                "may be a temperature, and not a change. Give the change from the baseline, "
                "under the header warming."
            )


def as_changes(entries: Sequence[Entry]) -> list[float]:
    """Factors or °C, from one projection's entries for one variable."""
    for entry in entries:
        if not math.isfinite(entry.number) or entry.number in _MISSING_CODES:
            raise entry.error("is not a change. Give one, or remove this model's rows.")
    variable = entries[0].meaning.variable
    if variable not in _TYPICAL:
        return [_warming(entry) for entry in entries]
    factors = [_factor(entry) for entry in entries]
    middle = statistics.median_low(factors)
    limited = [(factors.index(middle), _TYPICAL), *((n, _POSSIBLE) for n in range(len(factors)))]
    for index, limits in limited:
        least, greatest = limits[variable]
        if not least <= factors[index] <= greatest:
            raise _beyond(entries[index])
    return factors


def _beyond(entry: Entry) -> StorageError:
    if entry.is_percent:
        return entry.error("is beyond any likely percentage change. Correct it.")
    return entry.error(
        "is beyond any likely factor. Write 5% less as 0.95 or, if these are percentage changes, "
        "put % in the header."
    )


def _factor(entry: Entry) -> float:
    unit = entry.meaning.unit
    if unit in (CELSIUS, FAHRENHEIT):
        raise entry.error(f"is in {unit}. Give a factor or a percentage change.")
    if unit == FACTOR and entry.has_percent_sign:
        raise entry.error("is headed as a factor. Write 5% less as 0.95.")
    # Rounded, so that -7% and 0.93 are the same study.
    return round(1 + entry.number / 100 if entry.is_percent else entry.number, 10)


def _degrees(entry: Entry) -> float:
    return entry.number / 1.8 if entry.meaning.unit == FAHRENHEIT else entry.number


def _warming(entry: Entry) -> float:
    if entry.is_percent or entry.meaning.unit == FACTOR:
        raise entry.error("is no change in temperature. Give the warming in °C.")
    if not _WARMING[0] <= _degrees(entry) <= _WARMING[1]:
        raise entry.error("is beyond any likely warming. Give the change from the baseline in °C.")
    return round(_degrees(entry), 10)
