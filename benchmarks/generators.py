"""each generator's errors and runoff; the tail and fragments on held-out halves; several sites"""

import os
from collections.abc import Iterator
from typing import Any
from unittest import mock

import numpy as np
from scipy.signal import lfilter

from benchmarks.hindcasts.rivers import River, find_rivers
from benchmarks.hindcasts.runs import calibration_store
from benchmarks.measuring import EXAMPLES, read_record, row
from gilgai import ensemble, storage
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.generators.checks import stationarity
from gilgai.ensemble.generators.checks.gates import Verdict, judge
from gilgai.ensemble.generators.checks.rain import RAIN_STATISTICS
from gilgai.ensemble.generators.history import History
from gilgai.ensemble.generators.rain import persistence
from gilgai.ensemble.generators.rain.generator import WARM_UP_YEARS, FitOptions
from gilgai.ensemble.generators.rain.registry import DEFAULT_GENERATOR, GENERATORS
from gilgai.ensemble.generators.rain.stream import RainStream
from gilgai.ensemble.generators.seeding import ReplicateSeeds
from gilgai.ensemble.generators.weather import fragments
from gilgai.ensemble.generators.weather.fragments import Fragments, Splitter
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.synthetic.source import WeatherSource
from gilgai.ensemble.studies.synthetic.validation import (
    allowance_for,
    judged_years,
    recorded_statistics,
)
from gilgai.ensemble.timeseries.record import Record
from tests.support.models.climate import known_sites
from tests.support.published import COTTER, HOURLY_RAIN, LONG_RAIN, OUTSIDE, QUEANBEYAN

SEEDS = int(os.environ.get("SEEDS") or 3)
SCALES = ("daily", "monthly", "annual")
RETURN_PERIODS = np.array([2, 10, 25, 100])
RUNOFF_STATISTICS = ("mean", "deviation", "2-year minimum", "5-year", "10-year", "1-day maximum")


def published(name: str, options: dict[str, Any]) -> Record:
    return read_record({"file": str(OUTSIDE / "data" / name), **options}, name)


def weather_of(records: list[Record], seed: int = 0, **keys: Any) -> WeatherSource:
    """That of the first site."""
    group = [Site("rain", seed, record) for record in records] if len(records) > 1 else []
    study = build_study({"kind": "rainfall", **keys})
    return study.weather(Site("rain", seed, records[0], group=group))


def statistics(weather: WeatherSource) -> tuple[Any, Any]:
    """The record's, and those of 200 replicates."""
    weather.fit(results := MemoryResults())
    years, validation = judged_years(weather, results, range(200), len(weather.history.years))
    for _ in years:
        pass
    return recorded_statistics(weather), validation.result()


def verdicts(record: Record, seed: int, **keys: Any) -> list[Verdict]:
    weather = weather_of([record], seed, **keys)
    return judge(*statistics(weather), RAIN_STATISTICS, allowance_for(weather))


def gates(records: list[Record]) -> None:
    columns, passes = [], []
    for keys in [*({"generator": name} for name in GENERATORS), {"extreme_tail": True}]:
        runs = [[verdicts(record, seed, **keys) for seed in range(SEEDS)] for record in records]
        table = np.array([[[(v.gate, v.error) for v in run] for run in seeds] for seeds in runs])
        if not columns:
            columns.append(table[..., 0].mean(axis=1))
        by_month = [bool(about.axis) for about in RAIN_STATISTICS.values()]
        columns.append(np.where(by_month, abs(table[..., 1]), table[..., 1]).mean(axis=1))
        passes.append(sum(all(v.passed for v in run) for seeds in runs for run in seeds))
    row(f"median (range) on {len(records)} records", " | ".join(["gate", *GENERATORS, "tail"]))
    for index, (name, about) in enumerate(RAIN_STATISTICS.items()):
        places = 0 if about.error_units == "%" else 2
        cells = (np.percentile(column[:, index], [50, 0, 100]) for column in columns)
        texts = ([f"{value:z.{places}f}" for value in cell] for cell in cells)
        row(name, " | ".join(f"{middle} ({low} to {high})" for middle, low, high in texts))
    row(f"runs of {len(records) * SEEDS} that pass every gate", " | ".join(map(str, passes)))


def runoff_statistics(river: River, years: list[dict[str, np.ndarray]], spin_up: int) -> np.ndarray:
    """Of the calibrated model, as (statistics, members), from each year's (days, members)."""
    fit = storage.open_results(calibration_store(river))["fit"]
    best = fit["restart_parameters"].isel(catchment=0, restart=0).to_series().to_dict()
    forcing = {name: np.concatenate([year[name] for year in years]).T for name in ("rain", "pet")}
    parameters = {name: np.full(len(forcing["rain"]), value) for name, value in best.items()}
    runoff = ensemble.simulate(river.model, forcing, parameters, keep="runoff")["runoff"].values
    firsts = np.cumsum([0, *(len(year["rain"]) for year in years)])[spin_up:-1]
    totals = np.add.reduceat(runoff, firsts, axis=1)
    sums = np.c_[np.zeros(len(totals)), totals.cumsum(axis=1)]
    minima = [(sums[:, length:] - sums[:, :-length]).min(axis=1) for length in (2, 5, 10)]
    peaks = np.maximum.reduceat(runoff, firsts, axis=1).mean(axis=1)
    return np.array([totals.mean(axis=1), totals.std(axis=1), *minima, peaks])


def runoff(rivers: list[River], spin_up: int = 5) -> None:
    ratios, outside = [], []
    for river in rivers:
        weather = weather_of([read_record(river.catchment)])
        history, series = (
            weather.history,
            {"rain": weather.history.amounts, **weather.history.weather},
        )
        years = [{n: v[days, None] for n, v in series.items()} for days in history.years.values()]
        recorded = runoff_statistics(river, years[-spin_up:] + years, spin_up)[:, 0]
        weather.fit(results := MemoryResults())
        drawn, _ = judged_years(weather, results, range(128), len(years) + spin_up)
        years = [{name: values.copy() for name, values in year.items()} for year in drawn]
        generated = runoff_statistics(river, years, spin_up)
        low, median, high = np.percentile(generated, [5, 50, 95], axis=1)
        ratios.append(median / recorded)
        outside.append((recorded < low) | (recorded > high))
    row(f"runoff of {len(rivers)} rivers", "median replicate over recorded rain: median (range)")
    for name, column, count in zip(
        RUNOFF_STATISTICS, np.transpose(ratios), np.sum(outside, axis=0), strict=True
    ):
        span = f"{np.median(column):.2f} ({column.min():.2f} to {column.max():.2f})"
        row(name, f"{span}; {count} outside the 5-95% band")


def halves(record: Record) -> Iterator[tuple[Record, Record]]:
    """The half to fit on and the half to judge on, both ways."""
    count = record.timeline.count
    early, late = record.cut(range(count // 2)), record.cut(range(count // 2, count))
    yield from ((early, late), (late, early))


def _maxima(rain: np.ndarray) -> list[np.ndarray]:
    return [rain.max(axis=0), (rain[2:] + rain[1:-1] + rain[:-2]).max(axis=0)]


def held_out_maxima(records: list[Record], options: FitOptions) -> None:
    """The score is the quantile loss over the mean annual maximum; less is better."""
    exceeded, scores, chances = [], [], 1 - 1 / RETURN_PERIODS
    for record in records:
        first_month = weather_of([record]).first_month
        for pair in halves(record):
            fitted, judged = (History.of(half, first_month) for half in pair)
            stream = RainStream(
                GENERATORS[DEFAULT_GENERATOR].fit((fitted,), options),
                ReplicateSeeds(1, "", range(128)),
            )
            years = [_maxima(stream.next_rain()[1][0]) for _ in range(WARM_UP_YEARS + 80)]
            levels = np.quantile(np.concatenate(years[WARM_UP_YEARS:], axis=1), chances, axis=1).T
            recorded = np.array([_maxima(judged.amounts[days]) for days in judged.years.values()])
            over = recorded[..., None] - levels  # (years, durations, return periods)
            exceeded.extend(over > 0)
            scores.extend(over * (chances - (over < 0)) / recorded.mean(axis=0)[:, None])
    for index, days in enumerate((1, 3)):
        counts, score = np.sum(exceeded, axis=0)[index], 100 * np.mean(scores, axis=0)[index]
        expected = (len(exceeded) / RETURN_PERIODS).round()
        label = f"{days}-day, {'with' if options.extreme_tail else 'without'} the tail"
        row(
            label,
            f"exceeded {counts}, expected {expected} in {len(exceeded)}; score {score.round(2)}",
        )


class _OtherDays(Splitter):
    """Divides days that its library does not hold, so it need not pass over the nearest."""

    def split(self, dates: Any, rain: np.ndarray, skipped: int = 0) -> np.ndarray:
        return super().split(dates, rain)


def _burst_errors(pairs: list[tuple[Fragments, Splitter]]) -> str:
    divided = np.sum([[v.mean() for v in days.bursts(by).values()] for days, by in pairs], axis=0)
    recorded = np.sum([[v[0] for v in days.bursts().values()] for days, _ in pairs], axis=0)
    return ", ".join(
        "-" if np.isnan(ratio) else f"{ratio - 1:+.0%}" for ratio in divided / recorded
    )


def within_the_day(label: str, record: Record) -> None:
    """Errors in the mean monthly maxima of 1 and 6 hours."""
    record = record.resampled(record.step_of("rain"))
    keys, cells = (ReplicateSeeds(0, "", range(64)), ""), []
    for least in (fragments.NEAREST + 1, 50, fragments.LEAST_CANDIDATES, 300):
        with mock.patch.object(fragments, "LEAST_CANDIDATES", least):
            pairs = [(Fragments(b), _OtherDays(Fragments(a), *keys)) for a, b in halves(record)]
            cells.append(f"{least}: {_burst_errors(pairs)}")
    whole = Fragments(record)
    own_days = _burst_errors([(whole, Splitter(whole, *keys))])
    row(f"fragments, {label}", f"own days {own_days}; held out, by candidates, {' | '.join(cells)}")


def findings(years: int = 45, count: int = 400) -> None:
    """How often each test of annual rain finds something, in series of unit variance."""
    random, numbers = np.random.default_rng(0), np.arange(years)

    def steady(memory: float) -> np.ndarray:
        noise = random.standard_normal((count, 100 + years))
        return lfilter([np.sqrt(1 - memory**2)], [1, -memory], noise)[:, 100:]

    for label, series in {
        "independent years": steady(0),
        "lag-one correlation of 0.3": steady(0.3),
        "half the variance slow, 0.9 a year": (steady(0) + steady(0.9)) / np.sqrt(2),
        "a trend of 1.5 deviations in all": steady(0) + 1.5 * numbers / years,
    }.items():
        decadal = [persistence.posterior(values, numbers).decadal_odds for values in series]
        shares = [np.mean(np.array(decadal) >= persistence.LEAST_DECADAL_ODDS)]
        for find in (stationarity.find_trend, stationarity.find_step):
            shares.append(
                np.mean([find(v, numbers).p_value < stationarity.SIGNIFICANCE for v in series])
            )
        row(label, "decades {:.0%}, trend {:.0%}, step {:.0%}".format(*shares))


def between_sites(label: str, records: list[Record], truth: Any = None) -> None:
    observed, generated = statistics(weather_of(records))
    for scale in SCALES:
        name = f"{scale}_site_correlation"
        found = {"record": observed[name], "generated": generated[name].mean(axis=0)}
        found = ({"truth": truth[scale][0]} if truth else {}) | found
        row(f"{label}, {scale}", "; ".join(f"{k} {v[1:].round(3)}" for k, v in found.items()))


def main() -> None:
    between_sites("three made-up sites", *known_sites(200))
    findings()
    within_the_day("Schwingbach", read_record({"file": str(EXAMPLES / "schwingbach.csv")}))
    quarters = {"rain": ["rain_00", "rain_06", "rain_12", "rain_18"], "flow": ""}
    within_the_day(
        "Leaf", read_record({"file": str(EXAMPLES / "leaf-6-hourly.csv"), "columns": quarters})
    )
    if not OUTSIDE.exists():
        return
    for name, options in HOURLY_RAIN.items():
        within_the_day(name, published(name, options))
    between_sites("Cotter and Queanbeyan", [published(*COTTER), published(*QUEANBEYAN)])
    rivers = [river for river in find_rivers()[0] if "weather" not in river.model]
    runoff(rivers)
    records = [read_record(river.catchment) for river in rivers]
    records += [published(name, {}) for name in LONG_RAIN if name.startswith("rainfall/")]
    for has_tail in (False, True):
        held_out_maxima(records, FitOptions(extreme_tail=has_tail))
    gates(records)
