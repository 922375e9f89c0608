"""Whether a record's days rise and fall with the sun at its `solar_noon`."""

from collections.abc import Iterator

import numpy as np

from gilgai.ensemble.surface.checks.doubts import Doubt, mean_member
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, HOUR

# The surest witnesses come first. For each, the usual hours from solar noon to the peak of its
# daily harmonic, and the hours of error that are unusual and that no civil time zone explains.
_PEAKS = {
    "solar_radiation": (0.0, 2.0, 3.5),
    "net_radiation": (0.0, 2.0, 3.5),
    "temperature": (2.5, 3.5, 4.5),
}
_LONGEST_STEP, _FEWEST_DAYS = 6 * HOUR, 3
_LEAST_AGREEMENT = 0.75  # among the days, as the length of their mean direction


def _peak_hour(record: Record, variable: str) -> float | None:
    """By the record's clock. None unless the days agree on it."""
    source, values = record.source, mean_member(record, variable)
    per_day = DAY // source.step
    if record.step_of(variable) > _LONGEST_STEP or DAY % source.step:
        return None
    days = values[: len(values) // per_day * per_day].reshape(-1, per_day)
    days = days[np.ptp(days, axis=1) > 0]  # which also drops those with a gap
    if len(days) < _FEWEST_DAYS:
        return None
    middles = (source.seconds + source.step * (np.arange(per_day) + 0.5)) % DAY
    harmonics = days @ np.exp(2j * np.pi * middles / DAY)
    direction = np.exp(1j * np.angle(harmonics)).mean()
    if abs(direction) < _LEAST_AGREEMENT:
        return None
    return float(np.angle(direction) * 12 / np.pi % 24)


def _clock_text(hour: float) -> str:
    """To the nearest half hour."""
    hours, halves = divmod(round(2 * hour) % 48, 2)
    return f"{hours:02}:{30 * halves:02}"


def clock_doubts(record: Record) -> Iterator[Doubt]:
    noon = 12 + record.location.clock_lead / HOUR
    for name, (lag, unusual, impossible) in _PEAKS.items():
        if name not in record.series or (peak := _peak_hour(record, name)) is None:
            continue
        error = abs((peak - lag - noon + 12) % 24 - 12)
        if error > unusual:
            yield Doubt(
                name,
                f"{name} peaks at about {_clock_text(peak)} by the record's clock, but the sun is "
                f"taken to be highest at {record.location.solar_noon or '12:00'}",
                "if the clock is not local, as with UTC, give the catchment about "
                f'solar_noon = "{_clock_text(peak - lag)}"',
                error > impossible,
            )
        return
