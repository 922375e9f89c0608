"""The Australian Bureau of Meteorology."""

from gilgai.storage.errors import StorageError
from gilgai.storage.records.formats.agencies.finding import GAP, NUMBER, Candidate, folded

_STATION_CODES = {"A": "best", "B": "good", "C": "poor", "E": "unreliable", "G": "modelled infill"}
_ONLINE_CODES = {"10": "best", "90": "compromised", "110": "estimated", "140": "unknown"}
_ONLINE_CODES |= {"210": "not of release quality"}
_ONLINE_VARIABLES = {"discharge": "flow", "rainfall": "rain", "evaporation": "pan"}


def rainfall(found: Candidate) -> str:
    if not found.has("rainfallamount", "periodoverwhichrainfallwasmeasured"):
        return ""
    found.take_date()
    found.take("rain_days", "periodoverwhichrainfallwasmeasured")
    rain = found.take("rain", "rainfallamount", unit="mm")
    found.grade(rain, found.column("quality"), {"Y": "checked", "N": "not yet checked"})
    found.dated_by_reading()
    return "Bureau of Meteorology daily rainfall"


def reference_station(found: Candidate) -> str:
    if not (found.has("bureauqcode") or found.text("(Hydrologic Reference Stations)")):
        return ""
    if (flow := found.take("flow", "flow", "q", unit="ML/day")) is None:
        return ""
    found.take_date()
    found.grade(flow, found.column("bureauqcode", "qcode"), _STATION_CODES, "G")
    found.state("area_km2", f"Catchment area{GAP}{NUMBER}")
    found.state("latitude", rf"degrees E{GAP}-?{NUMBER}{GAP}degrees S", -1)
    found.state("longitude", f"{NUMBER}{GAP}degrees E")
    found.dated_by_reading()
    return "Bureau of Meteorology Hydrologic Reference Station"


def water_data_online(found: Candidate) -> str:
    if not found.has("timestamp", "value", "qualitycode"):
        return ""
    parameter = found.text(rf"parameter_? ?(?:type)?(?:[_ ]name)?{GAP}([a-z][a-z ]*)")
    variable = next((v for word, v in _ONLINE_VARIABLES.items() if word in folded(parameter)), None)
    if variable is None:
        raise StorageError(
            f"this Water Data Online file is of {parameter or 'an unnamed parameter'}. Download "
            "discharge, rainfall or evaporation, and keep the lines above the table."
        )
    found.take_date()
    column = found.take(variable, "value", unit=found.text(rf"unit_? ?symbol{GAP}([\w/^]+)"))
    found.grade(column, found.column("qualitycode"), _ONLINE_CODES, "210")
    found.state("latitude", f"station_latitude{GAP}{NUMBER}")
    found.state("longitude", f"station_longitude{GAP}{NUMBER}")
    promised, rows = found.text(rf"#{GAP}rows{GAP}(\d{{1,12}})"), len(found.table.lines)
    if promised and int(promised) > rows:
        found.notes.warn(
            f"The header promises {promised} rows, but there are {rows}; it was cut short."
        )
    found.from_midnight()  # unless its stamps say otherwise
    return "Bureau of Meteorology Water Data Online"
