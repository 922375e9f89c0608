"""What the words in a table of change factors mean: its variables, months and units."""

import re
from dataclasses import dataclass

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.wording import quoted

Months = tuple[int, ...]  # January is 0
YEAR: Months = tuple(range(12))
MONTH_NAMES = (
    *("January", "February", "March", "April", "May", "June", "July", "August", "September"),
    *("October", "November", "December"),
)
PERCENT, FACTOR, CELSIUS, FAHRENHEIT = "%", "factor", "°C", "°F"


def _meanings(**names: str) -> dict[str, str]:
    return {name: meaning for meaning, text in names.items() for name in text.split()}


# Whole headers, without their spaces and marks.
_ROLES = _meanings(
    model="model models gcm gcms esm climatemodel modelname gcmname sourceid modelid "
    "globalclimatemodel drivingmodel cmip5model cmip6model",
    run="member run variant variantlabel memberid ensemble ensemblemember realisation realization",
    downscaling="rcm regionalmodel downscaling downscalingmethod",
    pathway="pathway scenario ssp rcp experiment experimentid emissions emissionscenario "
    "emissionsscenario emissionspathway emissionpathway",
    horizon="horizon timehorizon year futureyear period timeperiod futureperiod timeslice epoch "
    "decade warminglevel gwl",
    months="month months season seasons monthseason",
    variable="variable var parameter variableid climatevariable",
    unit="unit units",
)
_VARIABLES = _meanings(
    rain="rain rainfall precipitation precip prcp ppt pr p",
    evaporation="evaporation evap evapotranspiration pet apet pe et eto et0 etp evspsblpot",
    warming="warming temperature temp tas tmean tavg t dt",
    tmin="tmin tasmin",
    tmax="tmax tasmax",
)
_UNITS = {
    **dict.fromkeys(("%", "percent", "percentage", "pct", "pc", "perc"), PERCENT),
    **dict.fromkeys(("factor", "factors", "ratio", "multiplier", "scaling", "cf", "x"), FACTOR),
    **dict.fromkeys(("c", "degc", "oc", "celsius", "k", "kelvin"), CELSIUS),
    **dict.fromkeys(("f", "degf", "fahrenheit"), FAHRENHEIT),
}
_EXTREMES = {"min": "tmin", "minimum": "tmin", "max": "tmax", "maximum": "tmax"}
_YEAR_WORDS = {"annual", "ann", "year", "yearly", "all"}
_CHANGE_WORDS = {"change", "changes", "delta", "δ", "anomaly", "increase", "rise", "warming", "dt"}
_IDLE_WORDS = {"mean", "average", "potential", "areal", "reference", "air", "in", "of", "to"}
_IDLE_WORDS |= {"deg", "degree", "degrees", "value", "values", "relative", "total", "per"}
_NAMED_SEASONS = {"summer", "autumn", "fall", "winter", "spring", "wet", "dry", "cool", "warm"}
_INITIALS = "".join(name[0].lower() for name in MONTH_NAMES) * 2
_MONTHS = {
    name: month
    for month, full in enumerate(MONTH_NAMES)
    for name in (full.lower(), full[:3].lower(), str(month + 1), f"{month + 1:02}")
} | {"sept": 8}


@dataclass(frozen=True)
class Meaning:
    """What a header or a cell says of a number. What it leaves unsaid is empty."""

    variable: str = ""
    months: Months = ()
    unit: str = ""
    is_change: bool = False  # in so many words, so that a temperature is no absolute one
    unknown: tuple[str, ...] = ()

    def __or__(self, other: "Meaning") -> "Meaning":
        return Meaning(
            self.variable or other.variable,
            self.months or other.months,
            self.unit or other.unit,
            self.is_change or other.is_change,
            self.unknown + other.unknown,
        )


def role_of(header: str) -> str | None:
    """Of a column that labels its rows."""
    return _ROLES.get(re.sub(r"[\W_]", "", header.casefold()))


def meaning_of(text: str) -> Meaning:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z])", " ", text).casefold().replace("per cent", "%")
    words = re.findall(r"%|δ|et0|[^\W\d_]+|\d+", spaced)
    variables = [_VARIABLES[word] for word in words if word in _VARIABLES]
    if "warming" in variables:
        variables = [_EXTREMES[word] for word in words if word in _EXTREMES] or variables
        words = [word for word in words if word not in _EXTREMES]
    units = {_UNITS[word] for word in words if word in _UNITS}
    rest = [
        word
        for word in words
        if word not in {*_VARIABLES, *_UNITS, *_CHANGE_WORDS, *_IDLE_WORDS, *_YEAR_WORDS}
    ]
    months = _months_in([word for word in rest if word not in _NAMED_SEASONS])
    unknown = [] if months else rest
    if len(set(variables)) > 1:
        unknown += [word for word in words if word in _VARIABLES][1:]
    if len(units) > 1:  # "change factor (%)" is a percentage, and "°C %" is nothing
        units.discard(FACTOR)
        unknown += sorted(units)[1:]
    if not months and _YEAR_WORDS.intersection(words):
        months = YEAR
    is_change = bool(_CHANGE_WORDS.intersection(words))
    variable, unit = next(iter(variables), ""), min(units, default="")
    return Meaning(variable, months, unit, is_change, tuple(unknown))


def _months_in(words: list[str]) -> Months:
    """From one month, the first and the last, or the initials of three or more."""
    if len(words) in (1, 2) and all(word in _MONTHS for word in words):
        first, last = _MONTHS[words[0]], _MONTHS[words[-1]]
        return _months_from(first, (last - first) % 12 + 1)
    if len(words) == 1 and 3 <= len(words[0]) <= 12 and words[0] in _INITIALS:
        return _months_from(_INITIALS.index(words[0]), len(words[0]))
    return ()


def _months_from(first: int, count: int) -> Months:
    return tuple(sorted((first + later) % 12 for later in range(count)))


def check_understood(meaning: Meaning, text: str) -> None:
    if not meaning.unknown:
        return
    word = meaning.unknown[0]
    if word in _NAMED_SEASONS:
        raise StorageError(
            f"the months of {quoted(word)} in {quoted(text)} differ from place to place. Name "
            "them, as djf or nov-apr."
        )
    if word in ("mm", "cm", "inch", "inches"):
        raise StorageError(
            f"{quoted(text)} is a depth, and not a relative change. Give factors or percentage "
            "changes, or remove it."
        )
    raise StorageError(
        f"{quoted(word)} in {quoted(text)} is not a month, a season or a unit. Write it like "
        "rain_jan, rain_djf (%) or warming, or remove it."
    )
