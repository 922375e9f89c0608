"""The height above the ground that a header gives for its wind."""

import re

from gilgai.storage.records.core.lines import plain_text

_FEET = 0.3048  # m
# As in "wind_speed_10m", "Wind at 10 m" and "WS2M". The "m" of "10 m/s" or "10 m s-1" is no height.
_WITH_UNIT = re.compile(
    r"(?<![\d.])(\d{1,3}(?:\.\d+)?)[ _-]?(m|met(?:re|er)s?|ft|feet)(?![a-z])(?! ?/|[ .]s(?:-1|\^))"
)
# As in "u2", "U10" and ERA5's "si10". Any other number may be that of a sensor.
_BARE = re.compile(r"(?:u|ws|si|ff|wind|wind[ _]?speed|wspd)_?(10)(?![a-z\d.])|u_?(2)(?![a-z\d.])")


def height_in(header: str) -> float | None:
    """The height in metres, or None if the header gives none."""
    text = plain_text(header).strip().lower()
    if stated := _WITH_UNIT.search(text):
        return float(stated[1]) * (_FEET if stated[2].startswith("f") else 1) or None
    if bare := _BARE.match(text):
        return float(bare[1] or bare[2])
    return None


def without_height(header: str) -> str:
    """The header in lower case, less any height that has a unit: "Wind at 10 m" gives "wind"."""
    text = plain_text(header).lower()
    return re.sub(rf"(?:(?<![a-z])at|@)?[ _]*{_WITH_UNIT.pattern}(?:[ _]height)?", "", text).strip()
