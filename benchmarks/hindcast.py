"""default answers beside gauges ($RECORDS, $RIVERS) and synthetic worlds; $PARTS chooses some"""

import os
import sys

from benchmarks.hindcasts import (
    bands,
    droughts,
    floods,
    in_worlds,
    outlooks,
    rain,
    scenarios,
    sensitivity,
    ungauged,
    yields,
)
from benchmarks.hindcasts.rivers import find_rivers
from benchmarks.hindcasts.scores import heading, line

PARTS = {
    "yield": yields.tanks,
    "lake": yields.lakes,
    "halves": yields.split_halves,
    "worlds": in_worlds.bands,
    "bands": bands.main,
    "flood_worlds": in_worlds.flood_bands,
    "floods": floods.whole_records,
    "flood_halves": floods.split_halves,
    "outlook": outlooks.as_jobs,
    "outlook_seasons": outlooks.by_season,
    "rain": rain.gates,
    "mild_rain": rain.mild_droughts,
    "scenarios": scenarios.kept_changes,
    "droughts": droughts.drought_tests,
    "infiltration": droughts.infiltration,
    "sensitivity": sensitivity.main,
    "sensitivity_models": sensitivity.other_models,
    "ungauged": ungauged.main,
    "design_rules": ungauged.by_rules,
}


def main() -> None:
    parts = (os.environ.get("PARTS") or ",".join(PARTS)).split(",")
    if not set(parts) <= set(PARTS):
        sys.exit(f"PARTS: choose from {','.join(PARTS)}")
    rivers, left_out = find_rivers()
    heading(f"Records: {', '.join(river.name for river in rivers) or 'none'}")
    for file, reason in left_out.items():
        line(f"{file} ", f"LEFT OUT: {reason}")
    if not rivers:
        sys.exit("RECORDS: the folder has no daily record of rain, evaporation and flow")
    for part in parts:
        PARTS[part](rivers)
