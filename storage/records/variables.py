"""The variables that a record can hold, and the plain headers that name them."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Variable:
    long_name: str
    measure: Literal["depth", "flow", "temperature"]
    fills: tuple[str, ...]
    plain_headers: str  # in lower case, without spaces or punctuation


_EVAPORATION_FILLS = ("interpolate", "monthly_mean", "zero")
_TEMPERATURE_FILLS = ("interpolate", "monthly_mean")

VARIABLES = {
    "rain": Variable(
        "rainfall",
        "depth",
        ("zero", "spread", "monthly_mean"),
        "rain rainfall precipitation precip prcp prec ppt p rainfallamount dailyrain",
    ),
    "pet": Variable(
        "potential evaporation",
        "depth",
        _EVAPORATION_FILLS,
        "pet pe evap evaporation evapotranspiration e e0 eo et et0 eto etp etpot mpot peti "
        "potentialevaporation potentialevapotranspiration",
    ),
    "flow": Variable(
        "observed flow",
        "flow",
        (),
        "flow q qo qobs runoff discharge streamflow obsflow flowobs observedflow obsrun",
    ),
    "pan": Variable(
        "pan evaporation", "depth", _EVAPORATION_FILLS, "pan panevap panevaporation evappan epan"
    ),
    "lake_evaporation": Variable(
        "lake evaporation", "depth", _EVAPORATION_FILLS, "lakeevaporation lakeevap mlake"
    ),
    "temperature": Variable(
        "air temperature",
        "temperature",
        _TEMPERATURE_FILLS,
        "temperature temp tair tmean tavg airtemperature meantemperature",
    ),
    "tmin": Variable(
        "minimum air temperature",
        "temperature",
        _TEMPERATURE_FILLS,
        "tmin mint mintemp tempmin mintemperature minimumtemperature",
    ),
    "tmax": Variable(
        "maximum air temperature",
        "temperature",
        _TEMPERATURE_FILLS,
        "tmax maxt maxtemp tempmax maxtemperature maximumtemperature",
    ),
}

# Columns that describe the variables. "date" and "time" together make one stamp.
TIME_HEADERS = {
    "date": "date dates datetime timestamp datum",
    "time": "time",
    "year": "year yr yyyy",
    "month": "month mnth mon mo",
    "day": "day dy dd",
    "hour": "hour hr hh",
    "minute": "minute",
}
RAIN_DAYS_HEADERS = "raindays periodoverwhichrainfallwasmeasured"
TIME_PARTS = ("year", "month", "day", "hour", "minute")
