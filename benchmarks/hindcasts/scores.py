"""gilgai's figures beside the true ones: gathering them, scoring them and printing the scores."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field

import numpy as np

from benchmarks.hindcasts.rivers import River


@dataclass(frozen=True)
class Comparison:
    """One figure of gilgai's with its 5-95% band, and the gauge's."""

    river: str
    group: str
    case: str
    estimate: float
    gauged: float
    low: float = np.nan
    high: float = np.nan
    filled: float = 0.0  # the share of the gauge's days that came from the model

    @property
    def ratio(self) -> float:
        return max(self.estimate, 1e-9) / max(self.gauged, 1e-9)  # either may be zero


@dataclass(frozen=True)
class Scores:
    count: int
    median_ratio: float
    log_error: float  # the mean absolute error of the natural logarithm
    least_ratio: float
    greatest_ratio: float
    below: int  # gauges under the band
    above: int

    @property
    def worst_factor(self) -> float:
        return max(self.greatest_ratio, 1 / self.least_ratio)


@dataclass
class Outcome:
    """`refusals` has the reason for each river that gave no figures, or only some."""

    comparisons: list[Comparison] = field(default_factory=list)
    refusals: dict[str, str] = field(default_factory=dict)


Compare = Callable[[River], Iterator[Comparison]]


def gather(compare: Compare, rivers: Iterable[River]) -> Outcome:
    outcome = Outcome()
    for river in rivers:
        try:
            outcome.comparisons.extend(compare(river))
        except (ValueError, RuntimeError) as error:
            outcome.refusals[river.name] = str(error)
    return outcome


def score(comparisons: list[Comparison]) -> Scores:
    ratios = np.array([each.ratio for each in comparisons])
    return Scores(
        count=len(ratios),
        median_ratio=float(np.median(ratios)),
        log_error=float(np.abs(np.log(ratios)).mean()),
        least_ratio=float(ratios.min()),
        greatest_ratio=float(ratios.max()),
        below=sum(each.gauged < each.low for each in comparisons),
        above=sum(each.gauged > each.high for each in comparisons),
    )


def grouped(comparisons: list[Comparison], attribute: str) -> dict[str, list[Comparison]]:
    groups: dict[str, list[Comparison]] = {}
    for each in comparisons:
        groups.setdefault(getattr(each, attribute), []).append(each)
    return groups


def heading(text: str) -> None:
    print(f"\n  {text}", flush=True)


def line(label: str, figure: str, target: str = "", is_met: bool = False) -> None:
    text = f"    {label:<36}{figure}"
    if target:
        text = f"{text:<74}  target {target}: {'met' if is_met else 'MISSED'}"
    print(text, flush=True)


def show_refusals(refusals: dict[str, str], by: str = "") -> None:
    for name, reason in refusals.items():
        line(name, f"REFUSED{by}: {reason}")
