"""Whether a record's seasons are those of its latitude."""

from collections.abc import Iterator

import numpy as np

from gilgai.ensemble.surface.checks.doubts import Days, Doubt
from gilgai.ensemble.timeseries.record import Record
from gilgai.ensemble.timeseries.steps import DAY, DAYS_PER_YEAR
from gilgai.ensemble.timeseries.years import month_of

# The surest witnesses come first. A monsoon cools summer's days far more than its nights, so each
# temperature has a factor on the swing that is allowed.
_TEMPERATURES = {"tmin": 1, "temperature": 1, "tmax": 2}
_ENERGIES = ("solar_radiation", "net_radiation", "pet", "pan")
# Below each latitude, the swing against the sun that a monsoon could explain: in K, and as a share
# of the mean radiation or evaporation. A swing is half the difference between the seasons.
_MONSOON = {10: (4.0, 0.5), 23.5: (2.5, 0.5), 30: (1.5, 0.3), 91: (1.5, 0.15)}
_MIDSUMMER = 185  # day of the northern year, between the peaks of sunlight and of warmth
_FEWEST_MONTHS = 9  # of the calendar


def _northern_swing(days: Days) -> tuple[float, float] | None:
    """The mean, and how far early July lies above it, by the annual harmonic."""
    if len(np.unique(month_of(days.middles.astype("datetime64[s]")))) < _FEWEST_MONTHS:
        return None
    angle = 2 * np.pi * (days.middles / DAY - _MIDSUMMER) / DAYS_PER_YEAR
    terms = np.stack([np.ones_like(angle), np.cos(angle), np.sin(angle)])
    mean, swing, _ = np.linalg.solve(terms @ terms.T, terms @ days.values)
    return mean, swing


def season_doubts(record: Record, uses_latitude: bool) -> Iterator[Doubt]:
    """The first series that has clear seasons decides."""
    if not (latitude := record.location.latitude):
        return
    kelvins, share = next(limits for top, limits in _MONSOON.items() if abs(latitude) < top)
    for name in (*_TEMPERATURES, *_ENERGIES):
        if name not in record.series or not (fit := _northern_swing(Days.of(record, name))):
            continue
        mean, swing = fit
        allowed = kelvins * _TEMPERATURES[name] if name in _TEMPERATURES else share * abs(mean)
        if abs(swing) <= allowed:
            continue
        if swing * latitude < 0:
            month, side = ("July", "north") if swing > 0 else ("January", "south")
            yield Doubt(
                name,
                f"the seasons contradict latitude = {latitude:g}: {name} is highest around "
                f"{month}, as it is {side} of the equator",
                f"southern latitudes are negative, so try latitude = {-latitude:g}",
                uses_latitude,
            )
        return
