"""default answers beside gauges ($RECORDS, $RIVERS) and synthetic worlds; $PARTS chooses some"""

import os
import sys

from benchmarks import (
    hindcast_bands,
    hindcast_floods,
    hindcast_rain,
    hindcast_worlds,
    hindcast_yield,
)
from benchmarks.hindcast_scores import heading, line
from benchmarks.rivers import find_rivers

PARTS = {
    "yield": hindcast_yield.tanks,
    "lake": hindcast_yield.lakes,
    "halves": hindcast_yield.split_halves,
    "worlds": hindcast_worlds.bands,
    "bands": hindcast_bands.main,
    "flood_worlds": hindcast_worlds.flood_bands,
    "floods": hindcast_floods.whole_records,
    "flood_halves": hindcast_floods.split_halves,
    "rain": hindcast_rain.gates,
    "mild_rain": hindcast_rain.mild_droughts,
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
