"""The variables that a record can hold, and the plain headers that name them."""

from dataclasses import dataclass


@dataclass(frozen=True)
class RecordVariable:
    long_name: str
    measure: str  # a key of `units._FITTING`
    fills: tuple[str, ...]
    plain_headers: str  # in lower case, without spaces or punctuation
    # Few jobs use it, so a column that the job does not mention is left out if it cannot be read.
    is_optional: bool = False

    @property
    def adds_up(self) -> bool:
        """Whether a value is a total over its step, rather than a mean."""
        return self.measure in ("depth", "flow")


_EVAPORATION_FILLS = ("interpolate", "monthly_mean", "zero")
_TEMPERATURE_FILLS = ("interpolate", "monthly_mean")


def _air(long_name: str, measure: str, plain_headers: str) -> RecordVariable:
    return RecordVariable(long_name, measure, _TEMPERATURE_FILLS, plain_headers, is_optional=True)


VARIABLES = {
    "rain": RecordVariable(
        "rainfall",
        "depth",
        ("zero", "spread", "monthly_mean"),
        "rain rainfall precipitation precip prcp prec ppt p rainfallamount dailyrain",
    ),
    "pet": RecordVariable(
        "potential evaporation",
        "depth",
        _EVAPORATION_FILLS,
        "pet pe evap evaporation evapotranspiration e e0 eo et et0 eto etp etpot mpot peti "
        "potentialevaporation potentialevapotranspiration",
    ),
    "flow": RecordVariable(
        "observed flow",
        "flow",
        (),
        "flow q qo qobs runoff discharge streamflow obsflow flowobs observedflow obsrun",
    ),
    "pan": RecordVariable(
        "pan evaporation", "depth", _EVAPORATION_FILLS, "pan panevap panevaporation evappan epan"
    ),
    "lake_evaporation": RecordVariable(
        "lake evaporation", "depth", _EVAPORATION_FILLS, "lakeevaporation lakeevap mlake"
    ),
    "temperature": RecordVariable(
        "air temperature",
        "temperature",
        _TEMPERATURE_FILLS,
        "temperature temp tair tmean tavg airtemp airtemperature meantemperature",
    ),
    "tmin": RecordVariable(
        "minimum air temperature",
        "temperature",
        _TEMPERATURE_FILLS,
        "tmin mint mintemp tempmin mintemperature minimumtemperature",
    ),
    "tmax": RecordVariable(
        "maximum air temperature",
        "temperature",
        _TEMPERATURE_FILLS,
        "tmax maxt maxtemp tempmax maxtemperature maximumtemperature",
    ),
    "dew_point": _air("dew point", "temperature", "dewpoint tdew td dewpointtemperature"),
    "relative_humidity": _air(
        "relative humidity", "humidity", "relativehumidity rh rhmean relhum humidity"
    ),
    "vapour_pressure": _air("vapour pressure", "pressure", "vapourpressure vaporpressure vp ea"),
    "pressure": _air("air pressure", "pressure", "pressure airpressure surfacepressure pres"),
    "wind": _air("wind speed", "speed", "wind windspeed ws u2"),
    # Not "srad", which in Daymet and CAMELS is a mean over daylight only.
    "solar_radiation": _air(
        "incoming solar radiation",
        "radiation",
        "solarradiation solarrad solar radiation globalradiation shortwave radn rs",
    ),
    "net_radiation": _air("net radiation", "radiation", "netradiation netrad rnet rn"),
    "soil_water": RecordVariable("observed soil water", "store", (), "soilwater", True),
    "water_table_depth": RecordVariable(
        "observed depth of the water table", "level", (), "watertabledepth", True
    ),
    "water_content": RecordVariable("observed water content", "content", (), "watercontent", True),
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
