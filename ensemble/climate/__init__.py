"""Synthetic daily rain: fitting a generator, streaming replicates and validating them."""

import importlib
from typing import TYPE_CHECKING, Any

from gilgai.ensemble.climate.gates import STATISTICS, Statistic, Verdict, judge
from gilgai.ensemble.climate.generator import GENERATORS, Generator
from gilgai.ensemble.climate.record import check_record, complete_years
from gilgai.ensemble.climate.years import FIRST_YEAR, WARM_UP_YEARS

if TYPE_CHECKING:
    from gilgai.ensemble.climate.fitting import fit_generator
    from gilgai.ensemble.climate.statistics import RainStatistics, record_statistics
    from gilgai.ensemble.climate.stream import RainStream

__all__ = [
    "FIRST_YEAR",
    "GENERATORS",
    "STATISTICS",
    "WARM_UP_YEARS",
    "Generator",
    "RainStatistics",
    "RainStream",
    "Statistic",
    "Verdict",
    "check_record",
    "complete_years",
    "fit_generator",
    "judge",
    "record_statistics",
]

# These import numba, which checking a job or writing a report should not wait for.
_ON_FIRST_USE = {
    "fit_generator": "fitting",
    "RainStatistics": "statistics",
    "record_statistics": "statistics",
    "RainStream": "stream",
}


def __getattr__(name: str) -> Any:
    if name not in _ON_FIRST_USE:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_ON_FIRST_USE[name]}"), name)
