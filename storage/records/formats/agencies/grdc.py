"""The Global Runoff Data Centre."""

from gilgai.storage.records.formats.agencies.finding import GAP, NUMBER, Candidate, line_starting


def tidy(lines: list[str]) -> None:
    if (header := line_starting(lines, "yyyy-mm-dd", "hh:mm")) is not None:
        lines[:header] = [""] * header


def describe(found: Candidate) -> str:
    if not found.has("yyyymmdd", "hhmm"):
        return ""
    found.take_date()
    unit = found.text(rf"Unit(?: of measure)?:{GAP}([\w/]+)")
    found.take("flow", "value", "calculated", "original", unit=unit or "m3/s")
    found.state("area_km2", rf"Catchment area \(km\S{{0,3}}\){GAP}{NUMBER}")
    for key in ("latitude", "longitude"):
        found.state(key, rf"{key} \([\w. ]{{0,12}}\){GAP}{NUMBER}")
    found.table.facts.is_daily = True
    return "GRDC"
