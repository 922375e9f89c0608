"""How often the band from 30 years of a synthetic world holds that world's own 200-year yields."""

import os
import tempfile
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.hindcasts import tank
from benchmarks.hindcasts.floods import M3S_PER_ML_DAY, annual_maxima
from benchmarks.hindcasts.rivers import River, river_from
from benchmarks.hindcasts.runs import run_calibrated
from benchmarks.hindcasts.scores import heading, line, show_refusals
from benchmarks.hindcasts.worlds import Simulator, World, draw_world
from benchmarks.hindcasts.yields import SIZES, generated_yields

WORLDS = int(os.environ.get("WORLDS") or 60)
FIRST_WORLD = int(os.environ.get("FIRST_WORLD") or 0)  # another start gives other worlds
RECORD_DAYS = pd.date_range("1981-01-01", "2010-12-31", name="date")
FUTURES, FUTURE_YEARS = 100, 200
RETURN_PERIODS = [2, 10, 20]
_HEADERS = {"rain": "rain[mm/d]", "pet": "evap[mm/d]", "flow": "runoff[mm/d]"}


@dataclass(frozen=True)
class Coverage:
    """Of one world, for each size of tank."""

    below: np.ndarray  # the share of its futures under the band
    above: np.ndarray
    ratio: np.ndarray  # of gilgai's median yield to the world's


def _recorded(number: int, folder: Path) -> tuple[World, pd.DataFrame, River, np.random.Generator]:
    random = np.random.default_rng(number)
    world = draw_world(random)
    record = Simulator(world, len(RECORD_DAYS)).run(random).set_axis(RECORD_DAYS)
    file = folder / f"world_{number}.csv"
    record.rename(columns=_HEADERS).round(5).to_csv(file)
    return world, record, river_from(file), random


def _coverage(number: int, folder: Path) -> Coverage:
    world, record, river, random = _recorded(number, folder)
    capacities = np.array(SIZES) * record["flow"].mean() * tank.YEAR
    low, median, high = generated_yields(river, None, capacities, FUTURE_YEARS).T

    simulator = Simulator(world, round(FUTURE_YEARS * tank.YEAR))
    flows = (simulator.run(random)["flow"].to_numpy() for _ in range(FUTURES))
    yields = np.array([[tank.firm_yield(flow, size) for size in capacities] for flow in flows])
    ratio = median / np.median(yields, axis=0)
    return Coverage((yields < low).mean(axis=0), (yields > high).mean(axis=0), ratio)


def _shares_text(below: np.ndarray, above: np.ndarray) -> str:
    """From each world's shares. Futures of one world err together, so the error is over worlds."""
    inside = 1 - below - above
    error = inside.std() / np.sqrt(max(len(inside) - 1, 1))
    sides = f"{below.mean():.1%} below, {above.mean():.1%} above"
    return f"{inside.mean():.1%} ± {100 * error:.1f}; {sides}"


def _flood_coverage(number: int, folder: Path) -> Coverage:
    """For each of the return periods, of the world's true one-day flood."""
    world, _, river, random = _recorded(number, folder)
    study = {"kind": "floods", "durations": [1], "return_periods": RETURN_PERIODS}
    floods = run_calibrated(river, None, study, "flood_frequency", "flood_frequency_band")
    floods = floods.squeeze() / M3S_PER_ML_DAY / river.area_km2
    simulator = Simulator(world, len(days := pd.date_range("2001-01-01", "2200-12-31")))
    flows = (simulator.run(random)["flow"].set_axis(days) for _ in range(10))
    maxima = np.concatenate([annual_maxima(flow, 1) for flow in flows])
    truth = np.quantile(maxima, 1 - 1 / np.array(RETURN_PERIODS))
    low, high = floods["flood_frequency_band"].values
    return Coverage(
        1.0 * (truth < low), 1.0 * (truth > high), floods["flood_frequency"].values / truth
    )


def _in_each_world(judge: Callable[[int, Path], Coverage]) -> list[Coverage]:
    worlds = []
    with tempfile.TemporaryDirectory() as folder:
        for number in range(FIRST_WORLD, FIRST_WORLD + WORLDS):
            try:
                worlds.append(judge(number, Path(folder)))
            except (ValueError, RuntimeError) as error:
                show_refusals({f"world {number}": str(error)})
    return worlds


def flood_bands(_rivers: list[River]) -> None:
    heading(f"{WORLDS} synthetic worlds: the share whose true flood is inside the 5-95% band")
    worlds = _in_each_world(_flood_coverage)
    for index, period in enumerate(RETURN_PERIODS if worlds else ()):
        below, above, ratio = np.array([(w.below, w.above, w.ratio) for w in worlds])[..., index].T
        bias = np.median(ratio) - 1
        line(f"{period}-year flood", f"{_shares_text(below, above)}; median bias {bias:+.1%}")


def bands(_rivers: list[River]) -> None:
    heading(f"{WORLDS} synthetic worlds: the share of their futures' yields inside the 5-95% band")
    worlds = _in_each_world(_coverage)
    if not worlds:
        return
    below, above = np.array([w.below for w in worlds]), np.array([w.above for w in worlds])
    for index, size in enumerate(SIZES):
        bias = np.median([world.ratio[index] for world in worlds]) - 1
        shares = _shares_text(below[:, index], above[:, index])
        line(f"tanks of {size:g} mean annual flows", f"{shares}; median bias {bias:+.1%}")
    is_met = bool(0.84 <= 1 - below.mean() - above.mean() <= 0.96)
    shares = _shares_text(below.mean(axis=1), above.mean(axis=1))
    line(f"all, in {len(worlds)} worlds", shares, "84-96%", is_met)
