"""each generator's errors on long records; correlations between sites; fragments"""

import os
from typing import Any

import numpy as np

from benchmarks.measuring import EXAMPLES, read_record, row
from gilgai.ensemble.climate.fragments import Fragments, Splitter
from gilgai.ensemble.climate.gates import STATISTICS, judge
from gilgai.ensemble.climate.generator import GENERATORS
from gilgai.ensemble.layout import MemoryResults
from gilgai.ensemble.record import Record
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import Case
from tests.support.climate import known_sites
from tests.support.published import COTTER, HOURLY_RAIN, LONG_RAIN, OUTSIDE, QUEANBEYAN

SEEDS = int(os.environ.get("SEEDS") or 20)
SCALES = ("daily", "monthly", "annual")


def published(name: str, options: dict[str, Any]) -> Record:
    return read_record({"file": str(OUTSIDE / "data" / name), **options}, name)


def statistics(records: list[Record], seed: int, **keys: Any) -> tuple[Any, Any]:
    """Of the first site: the record's, and those of 200 replicates."""
    study, results = build_study({"kind": "rainfall", **keys}), MemoryResults()
    group = [Case("rain", seed, record) for record in records]
    case = Case("rain", seed, records[0], group=group * (len(group) > 1))
    study.prepare(case, results)
    study.map(case, range(200), results)
    names = study.statistics([case])
    return {n: results.read(f"observed_{n}") for n in names}, {n: results.read(n) for n in names}


def gates() -> None:
    records = [published(*source) for source in LONG_RAIN.items()]
    columns, failures = [], []
    for keys in [*({"generator": name} for name in GENERATORS), {"extreme_tail": True}]:
        runs = [[judge(*statistics([r], seed, **keys)) for seed in range(SEEDS)] for r in records]
        errors = np.array([[[v.error for v in run] for run in own] for own in runs])
        by_month = [bool(about.axis) for about in STATISTICS.values()]
        columns.append(np.where(by_month, abs(errors), errors).mean(axis=1))
        failures.append(sum(not all(v.passed for v in run) for own in runs for run in own))
    row("least and greatest mean error", " | ".join([*GENERATORS, "extreme_tail"]))
    for index, (name, about) in enumerate(STATISTICS.items()):
        form = "+.1f" if about.error_units == "%" else "+.2f"
        spans = (f"{c[:, index].min():{form}} to {c[:, index].max():{form}}" for c in columns)
        row(name, " | ".join(spans))
    row(f"runs of {3 * SEEDS} that fail a gate", " | ".join(map(str, failures)))


def between_sites(label: str, records: list[Record], truth: Any = None) -> None:
    observed, generated = statistics(records, 0)
    for scale in SCALES:
        name = f"{scale}_site_correlation"
        found = {"record": observed[name], "generated": generated[name].mean(axis=0)}
        found = ({"truth": truth[scale][0]} if truth else {}) | found
        row(f"{label}, {scale}", "; ".join(f"{k} {v[1:].round(3)}" for k, v in found.items()))
    failed = [v.name for v in judge(observed, generated) if v.passed is False]
    row(f"{label}, gates failed", ", ".join(failed) or "none")


def fragments(label: str, record: Record) -> None:
    library = Fragments(record)
    observed, divided = library.bursts(), library.bursts(Splitter(library, 0, "", "", range(64)))
    errors = (f"{name} {divided[name].mean() / observed[name][0] - 1:+.1%}" for name in observed)
    row(f"fragments, {label}", "; ".join(errors))


def main() -> None:
    between_sites("three made-up sites", *known_sites(200))
    fragments("Schwingbach", read_record({"file": str(EXAMPLES / "schwingbach.csv")}))
    if OUTSIDE.exists():
        for name, options in HOURLY_RAIN.items():
            fragments(name, published(name, options))
        between_sites("Cotter and Queanbeyan", [published(*COTTER), published(*QUEANBEYAN)])
        gates()
