"""Understand units, and convert a column to the one that its variable is kept in.

pint knows their sizes. Here are the ways in which hydrologists spell them, many of which pint
would reject or misread, such as "cumecs", "cms", "points" and "ml".
"""

import functools
import math
import re
from dataclasses import dataclass, replace
from fractions import Fraction
from typing import Any

from gilgai.storage.errors import StorageError
from gilgai.storage.records.core.lines import plain_text
from gilgai.storage.records.core.table import Floats, Notes
from gilgai.storage.records.core.variables import VARIABLES
from gilgai.storage.records.core.wording import job_line, quoted

Measure = str  # "volume", or a key of `_KEPT_IN`

_KEPT_IN = {
    "depth": "mm",
    "temperature": "degC",
    "humidity": "%",
    "pressure": "kPa",
    "speed": "m/s",
    "radiation": "W/m2",
    "store": "mm",
    "level": "m",
    "content": "1",
}
# What a unit's scale counts. Radiation is energy over a period, or over the step.
_SCALED_TO = _KEPT_IN | {"volume": "ML", "radiation": "J/m**2"}
# The units of the agencies' layouts, for which pint need not be started. Stored records hold
# these very numbers, and pint's cubic foot differs in its last bit.
_USUAL_SIZES = {"inch": 25.4, "m**3": 1e-3, "ft**3": 0.3048**3 / 1000, "hPa": 0.1, "MJ/m**2": 1e6}


@functools.cache
def _registry(number_type: type = float) -> Any:
    import pint

    return pint.UnitRegistry(non_int_type=number_type)


def _exactly(amount: int, unit: str, target: str) -> Fraction:
    """In fractions, so that no rounding within pint can change a record."""
    return Fraction(_registry(Fraction).Quantity(Fraction(amount), unit).m_as(target))


@dataclass(frozen=True)
class Unit:
    measure: Measure
    name: str  # as pint writes it
    multiple: float = 1.0
    per_seconds: float | None = None  # for a rate; otherwise the amount is per step

    @property
    def scale(self) -> float:
        target = _SCALED_TO[self.measure]
        if self.name == target:
            return self.multiple
        if self.name in _USUAL_SIZES:
            return self.multiple * _USUAL_SIZES[self.name]
        size = _exactly(1, self.name, target) - _exactly(0, self.name, target)
        return self.multiple * float(size)

    @property
    def offset(self) -> float:
        if self.measure != "temperature" or self.name == "degC":
            return 0.0
        return float(_exactly(0, self.name, "degC"))

    def factor(self, step: int) -> float:
        if self.measure == "radiation":  # it is kept as a mean rate
            return self.scale / (self.per_seconds or step)
        return self.scale * (step / self.per_seconds if self.per_seconds else 1.0)


@dataclass(frozen=True)
class Converted:
    values: Floats
    units: str
    source_units: str


def _spellings(table: dict[str, Any]) -> dict[str, Any]:
    return {spelling: value for spellings, value in table.items() for spelling in spellings.split()}


_AMOUNTS: dict[str, Unit] = _spellings(
    {
        "mm millimetre millimetres millimeter millimeters kg/m2 kgm-2": Unit("depth", "mm"),
        "cm": Unit("depth", "cm"),
        "m metre meter metres meters": Unit("depth", "m"),
        'in in. ins inch inches "': Unit("depth", "inch"),
        "point points pts": Unit("depth", "inch", 0.01),
        "l litres liters": Unit("volume", "liter"),
        "m3 kl cubicmetre cubicmeter cubicmetres cubicmeters": Unit("volume", "m**3"),
        # No river is gauged in millilitres, so letter case does not matter.
        "ml megalitre megalitres megaliters 1000m3": Unit("volume", "ML"),
        "gl": Unit("volume", "GL"),
        "ft3 cuft cubicfeet": Unit("volume", "ft**3"),
        # pint's is of the US survey foot.
        "acreft acre-ft acrefeet acre-feet": Unit("volume", "ft**3", 43560),
    }
)
_PERIODS: dict[str, int] = _spellings(
    {"s sec second": 1, "min minute": 60, "h hr hour": 3600, "d day": 86400}
)
_NAMED: dict[str, Unit] = _spellings(
    {
        "cumec cumecs cms": Unit("volume", "m**3", per_seconds=1),
        "cfs cusec cusecs": Unit("volume", "ft**3", per_seconds=1),
        "lps": Unit("volume", "liter", per_seconds=1),
        "c °c oc degc degreec degreesc celsius degreescelsius": Unit("temperature", "degC"),
        "degcelsius degreecelsius °celsius centigrade gradc": Unit("temperature", "degC"),
        "f °f degf degreef degreesf fahrenheit degreesfahrenheit": Unit("temperature", "degF"),
        "k °k degk degreesk kelvin": Unit("temperature", "kelvin"),
    }
)
_ENERGIES = {
    name.lower().replace("**", ""): name
    for name in ("MJ/m**2", "kJ/m**2", "J/m**2", "J/cm**2", "kWh/m**2", "Wh/m**2")
}
_ENERGIES |= {"kw-hr/m2": "kWh/m**2", "ly": "langley", "langley": "langley", "cal/cm2": "langley"}
_ENERGIES |= {"mj/mm": "MJ/m**2"}  # the Bureau writes "MJ/m*m"
_LENGTHS = _spellings(
    {
        "m metre metres meter meters": "m",
        "km kilometres kilometers": "km",
        "cm": "cm",
        "ft feet": "ft",
        "mi mile miles": "mile",
    }
)
_TIMES = {1: "s", 60: "minute", 3600: "hour", 86400: "day"}
# These are looked up only for a variable that they fit: "ms" or "pa" could mean anything elsewhere.
_OF_AIR: dict[str, Unit] = {
    **_spellings(
        {
            "% percent perc pct": Unit("humidity", "%"),
            "1 fraction": Unit("humidity", "%", 100),
            "kpa": Unit("pressure", "kPa"),
            "hpa mb mbar mbars millibar millibars hectopascal": Unit("pressure", "hPa"),
            "pa pascal pascals": Unit("pressure", "Pa"),
            "mmhg": Unit("pressure", "mmHg"),
            "inhg": Unit("pressure", "inHg"),
            "ms mps msec": Unit("speed", "m/s"),
            "kmh kph kmph kmhr": Unit("speed", "km/hour"),
            "kn kt kts knot knots": Unit("speed", "knot"),
            "mph": Unit("speed", "mph"),
            "w/m2 wm2 watt/m2 watts/m2": Unit("radiation", "J/m**2", per_seconds=1),
        }
    ),
    **{
        f"{spelling}/{period}": Unit("speed", f"{length}/{_TIMES[seconds]}")
        for spelling, length in _LENGTHS.items()
        for period, seconds in _PERIODS.items()
    },
    **{spelling: Unit("radiation", name) for spelling, name in _ENERGIES.items()},
    **{
        f"{spelling}/{period}": Unit("radiation", name, per_seconds=seconds)
        for spelling, name in _ENERGIES.items()
        for period, seconds in _PERIODS.items()
    },
}
_CONTENTS = _spellings({"1 fraction m3/m3 m3m-3 cm3/cm3 v/v": 1.0, "% percent vol%": 0.01})
# Covers mm/h, mm/15min and mm/step, once blanks and the like are taken out.
_RATE = re.compile(
    rf"(?P<amount>{'|'.join(map(re.escape, _AMOUNTS))})"
    rf"(?:/(?P<count>[1-9]\d*)?(?P<period>{'|'.join(_PERIODS)})s?|/(?:time)?step)?"
)
_INVERSE = re.compile(rf"\.?({'|'.join(_PERIODS)})-1$")  # as in "mm h-1"
# Only these may drop the slash: in "points" or "MLs" the last letter is not for seconds.
_RUN_TOGETHER = re.compile(r"(mm|ml|gl|in|m3)(d|day|h|hr)|(m3|ft3|l)(s|sec)")
# As in "0.1 mm", "1/10 °C" and "tenths of a mm".
_FRACTION = re.compile(
    r"(?:(0[.,]1(?!\d)|1/10(?!\d)|tenths?)|0[.,]01|1/100|hundredths?)( of( an?)? )?"
)
_OF_WATER = re.compile(r"[ _](?:of )?(?:water(?:[ _]eq\w*\.?)?|[sl]?w\.?e\.?|h2o)(?![a-z])")
_FITTING: dict[str, tuple[tuple[Measure, ...], list[str]]] = {
    "depth": (("depth",), ["mm", "mm/day", "mm/h", "in", "points"]),
    "flow": (("depth", "volume"), ["m3/s", "ML/d", "ft3/s", "L/s", "mm", "mm/day"]),
    "temperature": (("temperature",), ["degC", "degF", "K"]),
    "humidity": (("humidity",), ["%", "1"]),
    "pressure": (("pressure",), ["kPa", "hPa", "Pa"]),
    "speed": (("speed",), ["m/s", "km/h", "km/day", "knots"]),
    "radiation": (("radiation",), ["W/m2", "MJ/m2/day", "MJ/m2", "J/cm2"]),
    "store": (("store",), ["mm", "cm", "in"]),
    "level": (("level",), ["m", "cm", "mm"]),
    "content": (("content",), ["1", "%"]),
}


def air_unit(name: str, text: str) -> Unit | None:
    """Look up a unit of humidity, pressure, wind, radiation or content that fits a variable."""
    text, multiple = _whole(text)
    text = re.sub(r"(?:sq|square)(c?m)(?:etre|eter)?", r"\g<1>2", re.sub(r"[\s_^*·.]", "", text))
    if VARIABLES[name].measure == "content":
        return Unit("content", "1", _CONTENTS[text]) if text in _CONTENTS else None
    text = re.sub(rf"({'|'.join(_PERIODS)})-1$", r"/\1", re.sub(r"(c?m)-2", r"/\g<1>2", text))
    unit = _OF_AIR.get(text)
    return _times(unit, multiple) if unit and unit.measure == VARIABLES[name].measure else None


def _whole(text: str) -> tuple[str, float]:
    """A unit in lower case, less any fraction that opens it, and that fraction."""
    text = re.sub(r"[\s_]per[\s_]", "/", plain_text(text).lower().strip())
    if fraction := _FRACTION.match(text):
        return text[fraction.end() :], 0.1 if fraction[1] else 0.01
    return text, 1.0


def _times(unit: Unit, multiple: float) -> Unit:
    return replace(unit, multiple=unit.multiple * multiple)


def common_unit(text: str) -> Unit | None:
    """Look a unit up among the usual spellings."""
    text, multiple = _whole(text)
    text = re.sub(r"[\s_^*·]", "", _OF_WATER.sub("", text))
    if text in _NAMED:
        return _times(_NAMED[text], multiple)
    if together := _RUN_TOGETHER.fullmatch(text):
        text = "/".join(filter(None, together.groups()))
    rate = _RATE.fullmatch(_INVERSE.sub(r"/\1", text))
    if not rate:
        return None
    amount = _times(_AMOUNTS[rate["amount"]], multiple)
    if not rate["period"]:
        return amount
    return replace(amount, per_seconds=_PERIODS[rate["period"]] * int(rate["count"] or 1))


def is_unit(text: str) -> bool:
    """Whether a cell is a usual unit of any variable."""
    return text != "1" and bool(common_unit(text) or any(air_unit(n, text) for n in VARIABLES))


def _rare_unit(text: str) -> Unit | None:
    # Only words and small powers go to pint, which would otherwise evaluate any arithmetic.
    text = re.sub(r"(?<=[A-Za-z])(?:\^|\*\*)?(-?[1-3])\b", r"^\1", plain_text(text).strip())
    if len(text) > 40 or not re.fullmatch(r"(?:[A-Za-z_]+(?:\^-?\d)?(?:[ /*]+|$)){1,4}", text):
        return None
    registry = _registry()
    try:
        quantity = registry.Quantity(1.0, registry.parse_units(text))
    except Exception:  # pint's parser has no single type of error
        return None
    for measure in ("depth", "volume"):
        target = _SCALED_TO[measure]
        for divisor, per_seconds in (("", None), ("/s", 1)):
            if quantity.is_compatible_with(target + divisor):
                return Unit(measure, target, quantity.m_as(target + divisor), per_seconds)
    return None


def fitting_unit(name: str, text: str) -> Unit | None:
    measure = VARIABLES[name].measure
    unit = air_unit(name, text) or common_unit(text) or _rare_unit(text)
    if unit is None:
        return None
    if measure in ("store", "level") and unit.measure == "depth" and unit.per_seconds is None:
        return Unit(measure, _KEPT_IN[measure], unit.scale / (1000 if measure == "level" else 1))
    return unit if unit.measure in _FITTING[measure][0] else None


def _choose_unit(
    name: str, label: str, stated: list[str], given: str | None, step: int, notes: Notes
) -> tuple[Unit, str] | None:
    """Reconcile what the job and the file say, and give the unit with its spelling."""
    examples = _FITTING[VARIABLES[name].measure][1]
    advice = f"as in {job_line('units', **{name: examples[0]})} (or {', '.join(examples[1:])})"
    readings = [(fitting_unit(name, text), text) for text in stated]
    known = [(unit, text) for unit, text in readings if unit]
    if given is not None:
        unit = fitting_unit(name, given)
        if not unit:
            raise StorageError(
                f"units.{name}: {quoted(given)} is not a unit of {name}. Give one, {advice}."
            )
        known.append((unit, given))
    for unit, text in readings:
        if unit:
            continue
        if not known:
            raise StorageError(
                f"{quoted(text)}, which heads {quoted(label)}, is not a unit of {name}. State the "
                f"unit, {advice}, or leave the column out with {job_line('columns', **{name: ''})}."
            )
        notes.add(f"{quoted(text)}, which heads {quoted(label)}, was not taken as a unit.")
    if not known:
        return None

    chosen, spelling = known[0]
    for index, (unit, text) in enumerate(known):
        same_size = math.isclose(unit.factor(step), chosen.factor(step), rel_tol=1e-6)
        if same_size and (unit.measure, unit.offset) == (chosen.measure, chosen.offset):
            continue
        if given is not None and index == len(known) - 1:
            raise StorageError(
                f"units.{name}: {quoted(text)} contradicts the file, which gives {quoted(label)} "
                f"in {quoted(spelling)}. Remove the entry, or correct the header."
            )
        raise StorageError(
            f"{quoted(label)} is headed both {quoted(spelling)} and {quoted(text)}. Remove one."
        )
    return chosen, spelling


def convert(
    values: Floats,
    name: str,
    *,
    label: str,
    stated: list[str],
    given: str | None,
    step: int,
    area_km2: float | None,
    notes: Notes,
) -> Converted:
    """Convert a column whose header says `stated` and whose job says `given`."""
    chosen = _choose_unit(name, label, stated, given, step, notes)
    if chosen is None:
        measure = VARIABLES[name].measure
        if measure == "flow":
            line = job_line("units", flow="m3/s")
            notes.add(f"flow has no stated unit, and was not converted. State it, as in {line}.")
            return Converted(values, "unknown", "unknown")
        if measure in ("pressure", "radiation"):  # their usual units give numbers that look alike
            first, *others = _FITTING[measure][1]
            raise StorageError(
                f"{quoted(label)} gives no unit for {name}. State it, as in "
                f"{job_line('units', **{name: first})} (or {', '.join(others)})."
            )
        units = _KEPT_IN[measure]
        words = "mm per step" if measure == "depth" else units
        notes.add(f"{name} has no stated unit, and was taken as {words}.")
        return Converted(values, units, units)

    unit, spelling = chosen
    values = values * unit.factor(step) + unit.offset
    if unit.measure != "volume":
        return Converted(values, _KEPT_IN[unit.measure], spelling)
    if area_km2 is None:
        notes.add(f"{name} is in ML per step; area_km2 would turn it into mm.")
        return Converted(values, "ML", spelling)
    return Converted(values / area_km2, "mm", spelling)  # 1 ML over 1 km2 is 1 mm
