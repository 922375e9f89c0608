"""Whether a record's radiation could have reached the ground at its latitude."""

from collections.abc import Collection, Iterator

import numpy as np

from gilgai.ensemble.surface.checks.doubts import NEARLY_A_YEAR, Days, Doubt
from gilgai.ensemble.surface.observations import sun_by_day
from gilgai.ensemble.timeseries.record import Record
from gilgai.kernels.memory import Floats
from gilgai.kernels.weather.arrays import SUN

# These are shares of the sunlight above the atmosphere. Over a year the cloudiest places get about
# a quarter, and the clearest 0.85. MJ/m2/day that are taken for W/m2 give 0.07 at the very most.
_DIMMEST = {NEARLY_A_YEAR: 0.19, 60: 0.1, 5: 0.07}  # over at least so many days
_BRIGHTEST, _BRIGHTEST_NET, _DIMMEST_NET = 0.9, 0.8, 0.045
_DUSK = 50.0  # W/m2; under a weaker sun, twilight and a sensor's offset swamp the share
_STRONG_SUN = 250.0  # W/m2; under a weaker one, net radiation may truly be near zero
_MOST_BRIGHT_DAYS = 0.1  # the share that may have more than arrives above the atmosphere
_FEWEST_DAYS, _FEWEST_NET_DAYS = 5, 30


def _above_atmosphere(latitude: float, days: Days) -> Floats:
    return sun_by_day(latitude, days.middles)[:, SUN.on_flat]


def _too_bright_share(latitude: float, days: Days) -> float:
    return float(np.mean(days.values > _above_atmosphere(latitude, days) + _DUSK / 2))


def _unit_doubt(name: str, days: Days, above: float, latitude: float, is_low: bool) -> Doubt:
    mean = days.values.mean()
    problem = (
        f"{name} averages {mean:.3g} W/m2 as it was read, which is too "
        f"{'little' if is_low else 'much'} for latitude {latitude:g}, where {above:.0f} W/m2 "
        "arrive above the atmosphere"
    )
    if is_low:
        remedy = "correct its unit in the header or in `units`: it may be MJ/m2/day or kWh/m2/day"
    else:
        remedy = "check its unit, and that it is a mean over night as well as day"
    return Doubt(name, problem, remedy)


def _solar_doubts(days: Days, latitude: float) -> Iterator[Doubt]:
    above = float(_above_atmosphere(latitude, days).mean())
    share = days.values.mean() / max(above, _DUSK)
    least = next(least for count, least in _DIMMEST.items() if days.count >= count)
    bright_days = _too_bright_share(latitude, days)
    suits_other_side = not _too_bright_share(-latitude, days)
    if bright_days > _MOST_BRIGHT_DAYS and (suits_other_side or share <= _BRIGHTEST):
        remedy = "check the latitude, and the radiation's unit"
        if suits_other_side:
            remedy += f". It would suit latitude = {-latitude:g}; southern ones are negative"
        problem = (
            f"on {bright_days:.0%} of days, solar_radiation is more than arrives above the "
            f"atmosphere at latitude = {latitude:g}"
        )
        yield Doubt("solar_radiation", problem, remedy)
    elif share > _BRIGHTEST or (share < least and above > _DUSK):
        yield _unit_doubt("solar_radiation", days, above, latitude, share < least)


def _net_doubts(days: Days, latitude: float) -> Iterator[Doubt]:
    above = float(_above_atmosphere(latitude, days).mean())
    is_low = above > _STRONG_SUN and abs(days.values).mean() < _DIMMEST_NET * above
    is_low = is_low and days.count >= _FEWEST_NET_DAYS
    if is_low or days.values.mean() > _BRIGHTEST_NET * max(above, _DUSK):
        yield _unit_doubt("net_radiation", days, above, latitude, is_low)


def sunlight_doubts(record: Record, used: Collection[str]) -> Iterator[Doubt]:
    if (latitude := record.location.latitude) is None:
        return
    for name, doubts in {"solar_radiation": _solar_doubts, "net_radiation": _net_doubts}.items():
        if name in used and (days := Days.of(record, name)).count >= _FEWEST_DAYS:
            yield from doubts(days, latitude)
