"""Synthetic catchments whose whole future is known. They share no method with gilgai.

Rain comes in storms that arrive as a Poisson process, last for days, and may overlap. Hidden states
that drift over weeks, years and decades set how often they come and how heavy they are. Runoff is
from a soil store with a contributing area, through a quick and a slow reservoir and a losing bed.
The rain gauge misses the catchment's true rain each day, and the runoff wanders over months and
years for reasons that the weather does not show.
"""

from typing import NamedTuple

import numba
import numpy as np
import pandas as pd

from benchmarks.hindcasts.tank import YEAR

_SPIN_UP_DAYS = round(5 * YEAR)


class World(NamedTuple):
    """Depths are in mm and times in days. A spread is the deviation of a natural logarithm."""

    annual_rain: float
    annual_pet: float
    storms_a_year: float
    storm_days: float
    storm_spread: float
    seasonality: float  # the amplitude of the logarithm of the storms' rate
    wettest_day: float  # of the year; the hottest is day 15
    weekly_spread: float
    yearly_spread: float
    yearly_memory: float
    decadal_spread: float
    soil_capacity: float
    area_power: float  # the contributing share of the area is the soil's wetness to this power
    quick_share: float
    quick_days: float
    slow_days: float
    bed_loss: float  # a day
    rain_error_spread: float
    daily_error_spread: float
    slow_error_spread: float
    slow_error_memory: float


def draw_world(random: np.random.Generator) -> World:
    """From wet to arid, with rain in winter, in summer or all year, as in Australia."""

    def log_uniform(low: float, high: float) -> float:
        return float(np.exp(random.uniform(np.log(low), np.log(high))))

    rain, is_tropical = log_uniform(400, 1600), random.random() < 0.45
    storms = 70 * (rain / 900) ** 0.5 * random.uniform(0.8, 1.2)
    return World(
        annual_rain=rain,
        annual_pet=random.uniform(1600, 2100) if is_tropical else random.uniform(1050, 1450),
        storms_a_year=storms * (0.7 if is_tropical else 1.3),
        storm_days=random.uniform(1.8, 3),
        storm_spread=random.uniform(0.6, 0.9) if is_tropical else random.uniform(0.4, 0.7),
        seasonality=random.uniform(0.7, 2) if is_tropical else random.uniform(0.1, 0.9),
        wettest_day=random.uniform(15, 55) if is_tropical else random.uniform(170, 230),
        weekly_spread=random.uniform(0.1, 0.35),
        yearly_spread=random.uniform(0.03, 0.2),
        yearly_memory=log_uniform(150, 600),
        decadal_spread=random.choice([0, random.uniform(0.03, 0.09)]),
        soil_capacity=log_uniform(180, 500) * (rain / 900) ** 0.5,
        area_power=random.uniform(2, 4),
        quick_share=random.uniform(0.4, 0.85),
        quick_days=random.uniform(1.2, 3.5),
        slow_days=log_uniform(20, 120),
        bed_loss=random.choice([0, log_uniform(0.002, 0.03)]),
        rain_error_spread=random.uniform(0.15, 0.4),
        daily_error_spread=random.uniform(0.1, 0.3),
        slow_error_spread=random.uniform(0.08, 0.3),
        slow_error_memory=log_uniform(90, 1100),
    )


@numba.njit
def _drift(random: np.random.Generator, days: int, spread: float, memory: float) -> np.ndarray:
    """A factor with a mean of 1, whose logarithm is an AR(1) process that steps every five days."""
    kept, state = np.exp(-5 / memory), random.normal()
    factors = np.empty(days)
    for first in range(0, days, 5):
        state = kept * state + np.sqrt(1 - kept**2) * random.normal()
        factors[first : first + 5] = np.exp(spread * state - spread**2 / 2)
    return factors


@numba.njit
def _factor(random: np.random.Generator, spread: float) -> float:
    return random.lognormal(-(spread**2) / 2, spread)


@numba.njit
def _rain(world: World, random: np.random.Generator, season: np.ndarray) -> np.ndarray:
    days = len(season)
    climate = _drift(random, days, world.yearly_spread, world.yearly_memory)
    climate *= _drift(random, days, world.decadal_spread, 10 * YEAR)
    weather = _drift(random, days, world.weekly_spread, 20.0)
    mean_depth = world.annual_rain / world.storms_a_year / world.storm_days
    rain = np.zeros(days)
    for day in range(days):
        wetness = np.sqrt(climate[day])  # half goes to the storms' number, and half to their depth
        rate = world.storms_a_year / YEAR * season[day] * weather[day] * wetness
        for _ in range(random.poisson(rate)):
            depth = mean_depth * wetness * _factor(random, world.storm_spread)
            for later in range(day, min(day + random.geometric(1 / world.storm_days), days)):
                rain[later] += depth * random.gamma(0.8, 1 / 0.8)
    return rain


@numba.njit
def _runoff(
    world: World, random: np.random.Generator, rain: np.ndarray, pet: np.ndarray
) -> np.ndarray:
    slow_error = _drift(random, len(rain), world.slow_error_spread, world.slow_error_memory)
    soil, quick, slow, flow = world.soil_capacity / 3, 0.0, 0.0, np.empty(len(rain))
    for day in range(len(rain)):
        if rain[day] > 0:
            fallen = rain[day] * _factor(random, world.rain_error_spread)
            wetness = min((soil + fallen / 2) / world.soil_capacity, 1.0)
            shed = max(fallen * wetness**world.area_power, soil + fallen - world.soil_capacity)
            soil += fallen - shed
            quick += shed * world.quick_share
            slow += shed * (1 - world.quick_share)
        soil -= pet[day] * min(soil / (0.6 * world.soil_capacity), 1.0)
        from_quick, from_slow = quick / world.quick_days, slow / world.slow_days
        quick, slow = quick - from_quick, slow - from_slow
        error = slow_error[day] * _factor(random, world.daily_error_spread)
        flow[day] = max((from_quick + from_slow) * error - world.bed_loss, 0.0)
    return flow


class Simulator:
    """Makes independent runs of one world, each of so many days from 1 January."""

    def __init__(self, world: World, days: int) -> None:
        angle = 2 * np.pi * np.arange(-_SPIN_UP_DAYS, days) / YEAR
        season = np.exp(world.seasonality * np.cos(angle - 2 * np.pi * world.wettest_day / YEAR))
        swing = 0.25 if world.annual_pet > 1500 else 0.65  # the tropics' seasons differ less
        self._world, self._season = world, season / np.i0(world.seasonality)
        self._pet = world.annual_pet / YEAR * (1 + swing * np.cos(angle - 2 * np.pi * 15 / YEAR))

    def run(self, random: np.random.Generator) -> pd.DataFrame:
        rain = _rain(self._world, random, self._season).round(1)
        pet = self._pet * np.where(rain > 1, 0.85, 1.05) * random.uniform(0.85, 1.15, len(rain))
        flow = _runoff(self._world, random, rain, pet)
        return pd.DataFrame({"rain": rain, "pet": pet, "flow": flow})[_SPIN_UP_DAYS:]
