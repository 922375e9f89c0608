"""Where a simulated flood frequency curve parts from the gauge's own."""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.core.answer import StoredResults
from gilgai.kernels.memory import Floats


@dataclass(frozen=True)
class Parting:
    """Return periods in a row at which the simulated flood is to one side of every fit's band."""

    first: float
    last: float
    is_low: bool
    least_difference: float  # as a share of the nearest fit, without its sign
    greatest_difference: float


@dataclass(frozen=True)
class GaugeComparison:
    periods: Sequence[float]  # at which both have a flood
    partings: Sequence[Parting]


def compare_curves(
    periods: Floats, simulated: Floats, fits: Floats, bands: Floats
) -> GaugeComparison:
    """`fits` are (distributions, periods), and `bands` are (distributions, 2, periods).

    The record cannot say which distribution is right, so a flood within either band agrees with it.
    """
    known = np.flatnonzero(np.isfinite(simulated) & (fits > 0).all(axis=0))
    is_low, is_high = simulated < bands[:, 0].min(axis=0), simulated > bands[:, 1].max(axis=0)
    partings = []
    for (low, high), run in itertools.groupby(known, lambda i: (is_low[i], is_high[i])):
        if low or high:
            places = list(run)
            differences = np.abs(simulated[places] / fits[:, places] - 1).min(axis=0)
            first, last = periods[places[0]], periods[places[-1]]
            partings.append(Parting(first, last, bool(low), differences.min(), differences.max()))
    return GaugeComparison(periods[known].tolist(), partings)


def has_gauge_curves(results: StoredResults) -> bool:
    """An older study has no such variables, and a short record leaves them NaN."""
    return "gauged_frequency" in results and bool(results["gauged_frequency"].notnull().any())


def stored_comparison(results: StoredResults) -> GaugeComparison:
    """On the baseline's curve, for one catchment and duration."""
    periods, simulated = results["return_period"].values, results["flood_frequency"].values[0]
    fits, bands = results["gauged_frequency"].values, results["gauged_frequency_band"].values
    return compare_curves(periods, simulated, fits, bands)


def _span_text(first: float, last: float) -> str:
    if first == last:
        return f"at {first:,.10g} years"
    return f"from {first:,.10g} to {last:,.10g} years"


def _parting_text(parting: Parting) -> str:
    least, greatest = f"{parting.least_difference:.0%}", f"{parting.greatest_difference:.0%}"
    size = least if least == greatest else f"{least} to {greatest}"
    way = "lower" if parting.is_low else "higher"
    return f"{size} {way} {_span_text(parting.first, parting.last)}"


def comparison_text(comparison: GaugeComparison, floods: str) -> str:
    """`floods` names them, such as "floods over 1 day". It is empty if nothing was compared."""
    if not comparison.periods:
        return ""
    if not comparison.partings:
        span = _span_text(comparison.periods[0], comparison.periods[-1])
        return f"simulated {floods} lie within the gauge's 5-95% bands {span}"
    sizes = ", and ".join(map(_parting_text, comparison.partings))
    text = f"simulated {floods} part from the gauge's 5-95% bands: "
    text += f"beside its nearer curve they are {sizes}"
    if any(parting.is_low for parting in comparison.partings):
        text += ". A design from floods that are too low is unsafe"
    return text
