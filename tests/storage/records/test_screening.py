"""Faults that are planted in a sound record are flagged."""

import numpy as np
import pandas as pd
import pytest
from support.jobs import EXAMPLES

from gilgai.storage import read_record
from gilgai.storage.records.summary import describe_record

LEAF = read_record(EXAMPLES / "leaf.csv").to_dataframe()


def oddities(frame):
    return describe_record(read_record(frame, units={"flow": "mm"})).oddities


def planted(name, first, last, value):
    frame = LEAF.copy()
    frame.loc[first:last, name] = value
    return frame


def test_a_sound_record_raises_none():
    assert oddities(LEAF) == []


def sundays_read_on_monday():
    is_sunday = LEAF.index.day_of_week == 6
    unread = LEAF.rain.where(is_sunday, 0)
    return LEAF.assign(rain=LEAF.rain - unread + unread.shift(fill_value=0))


@pytest.mark.parametrize(
    ("frame", "expected"),
    [
        (planted("flow", "1960-03-01", "1960-03-09", np.nan), "longest is 9 days from 1960-03-01"),
        (
            planted("flow", "1960-03-01", "1960-03-20", 3),
            "flat-lined in 1 spell, the longest 20 days",
        ),
        (planted("rain", "1960-03-01", "1960-03-06", 3), "rain is flat-lined"),
        (planted("flow", "1960", "1960", 2 * LEAF.rain), "above rain in 1 year (first 1960)"),
        (planted("pet", "1960-03-01", "1960-03-01", 45), "45 mm on 1960-03-01"),
        (LEAF.assign(flow=10 * LEAF.flow), "Flow is 3.55 times the rain"),
        (LEAF.assign(flow=LEAF.flow / 100), "only 0.35% of 1,463 mm"),
        (LEAF.assign(pet=LEAF.pet / 8), "131 mm a year, which is implausible"),
        (LEAF.assign(pet=LEAF.pet * 3), "which is implausible"),
        (LEAF.assign(rain=LEAF.rain * 4), "5,853 mm a year, which few places have"),
        (LEAF.assign(wind=12.0), "not in km/h"),
        (sundays_read_on_monday(), "unmarked multi-day totals"),
        (
            pd.DataFrame({"rain": [0, np.nan, 30], "flow": 0.0}, LEAF.index[:3]),
            'fill = { rain = "spread" }',
        ),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_fault_is_flagged(frame, expected):
    assert expected in " ".join(oddities(frame))
