"""The ensemble that a prediction hands on: equally likely sets, each with its own volume."""

from dataclasses import dataclass
from typing import Annotated, Self

import numpy as np
from pydantic import Field

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.settings import Count
from gilgai.ensemble.generators.runoff_errors import unevenness
from gilgai.ensemble.inference.volume_errors import ErrorSpread
from gilgai.ensemble.models.chain import RUNOFF_FACTOR
from gilgai.ensemble.running.design import Design
from gilgai.ensemble.studies.recorded import BY_SITE
from gilgai.ensemble.studies.ungauged.flows import LONG_GAUGE_YEARS, SetFlows
from gilgai.ensemble.studies.upstream import (
    ENSEMBLE,
    EXPONENT,
    EXPONENT_GAIN,
    FLOOD_FACTOR,
    MEAN_RUNOFF,
)
from gilgai.kernels.memory import Floats, Integers

USUAL_SETS = 31  # odd, so that one has the median volume
Sets = Annotated[Count, Field(ge=2, le=1000)]
BY_SET = ("catchment", "set")
_BAND = (0.05, 0.5, 0.95)
# Multiples of these wrap around evenly, and out of step with each other.
_FOR_CHOICES, _FOR_SHAPES = (5**0.5 - 1) / 2, 2**0.5 - 1
EXTRAS = (RUNOFF_FACTOR, MEAN_RUNOFF, FLOOD_FACTOR, EXPONENT, EXPONENT_GAIN)


@dataclass(frozen=True)
class VolumeBand:
    """A site's long-term mean flow, in mm per step."""

    of_sets: Floats
    points: Floats  # at the shares of `_BAND`
    gauge_ratio: float  # the site's own gauge over the prediction that was made without it

    @classmethod
    def of(
        cls,
        flows: SetFlows,
        weights: Floats,
        volume: float,
        spread: ErrorSpread,
        annual_error: float,
        sets: int,
    ) -> Self:
        """From a `volume` that was predicted without the site's gauge, and any that it has."""
        shares = np.r_[even_shares(sets), _BAND]
        seen = flows.gauged_volume(weights, volume)
        if seen is None:
            # An error may not make the river carry more than its rain.
            most = max(flows.mean_rain, volume)
            volumes = np.minimum(volume * np.exp(spread.quantiles(shares)), most)
        elif flows.gauged_years < LONG_GAUGE_YEARS:
            volumes = volume * np.exp(spread.quantiles_given(shares, seen, annual_error))
        else:
            volumes = np.full(len(shares), flows.volume_by_gauge(weights))
        return cls(volumes[:sets], volumes[sets:], float(np.exp(seen.error)) if seen else np.nan)

    @classmethod
    def known(cls, flows: SetFlows, weights: Floats, sets: int) -> Self:
        """Of a site with a long gauge, which the study's period may leave out."""
        is_seen = flows.gauged_years >= LONG_GAUGE_YEARS
        volume = flows.volume_by_gauge(weights) if is_seen else flows.volume(weights)
        return cls(np.full(sets, volume), np.full(len(_BAND), volume), np.nan)

    @property
    def median(self) -> float:
        return float(self.points[_BAND.index(0.5)])


@dataclass(frozen=True)
class ShapeErrors:
    """At a given volume: of the logarithms of floods, and of the exponent of `unevenness`."""

    floods: ErrorSpread
    exponent: ErrorSpread


def even_shares(sets: int) -> Floats:
    """The middles of so many equal parts, with the median first, then the quartiles, and so on.

    So the first few sets of an ensemble also span it.
    """
    # Reversed, the binary digits of 1, 2, 3, 4... are the fractions 1/2, 1/4, 3/4, 1/8...
    halvings = [int(f"{n:b}"[::-1], 2) / 2 ** n.bit_length() for n in range(1, sets + 1)]
    return (_ranks(np.array(halvings)) + 0.5) / sets


def shared_out(weights: Floats, sets: int) -> Integers:
    """Which choice each set has. The first has the weightiest, and each is spread over the rest."""
    order, turns = np.argsort(-weights, kind="stable"), _ranks(np.arange(sets) * _FOR_CHOICES % 1)
    return order[np.searchsorted(np.cumsum(weights[order]) / weights.sum(), (turns + 0.5) / sets)]


def _ranks(values: np.ndarray) -> Integers:
    return np.argsort(np.argsort(values))


def band_layout(design: Design, sets: int) -> Layout:
    layout = {
        ENSEMBLE + path: Variable(BY_SET, about.units, f"{about.long_name}, in the ensemble")
        for path, about in design.layout(BY_SET).items()
    }
    return layout | {
        "set": coordinate("set", np.arange(sets), "set of the ensemble, the central one first"),
        "quantile": coordinate("quantile", _BAND, "quantile of the band"),
        ENSEMBLE + RUNOFF_FACTOR: Variable(BY_SET, "1", "factor on the set's runoff"),
        ENSEMBLE + MEAN_RUNOFF: Variable(BY_SET, "mm/year", "mean runoff, after that factor"),
        ENSEMBLE + FLOOD_FACTOR: Variable(BY_SET, "1", "further factor, in a study of floods"),
        ENSEMBLE + EXPONENT: Variable(BY_SET, "1", "exponent on monthly flows, for a yield"),
        ENSEMBLE + EXPONENT_GAIN: Variable(BY_SET, "1", "what that would multiply the mean by"),
        "mean_runoff_quantiles": Variable((*BY_SITE, "quantile"), "mm/year", "mean runoff"),
        "mean_rain": Variable(BY_SITE, "mm/year", "mean rain"),
        "gauged_years": Variable(BY_SITE, "year", "length of the site's own readings of flow"),
        "gauge_ratio": Variable(BY_SITE, "1", "volume at the site's gauge, over that predicted"),
    }


def write_band(
    results: Results,
    design: Design,
    flows: SetFlows,
    weights: Floats,
    band: VolumeBand,
    shape_errors: ShapeErrors,
) -> Integers:
    """Each set is one of the flows', scaled to its volume. Returns which."""
    # A near donor gives the best estimate, but the river may yet have another's shape.
    chosen = shared_out(np.sqrt(weights), len(band.of_sets))
    means = flows.means[chosen]
    factors = np.divide(band.of_sets, means, out=np.ones(len(chosen)), where=means > 0)
    values = {path: flows.values[path][chosen] for path in design.stored}
    if RUNOFF_FACTOR in flows.values:
        factors *= flows.values[RUNOFF_FACTOR][chosen]
    for path, value in (values | {RUNOFF_FACTOR: factors}).items():
        results.write(ENSEMBLE + path, value)
    results.write(ENSEMBLE + MEAN_RUNOFF, band.of_sets * flows.year_steps)
    _write_shapes(results, flows, weights, chosen, shape_errors)
    results.write("mean_runoff_quantiles", band.points * flows.year_steps)
    results.write("mean_rain", flows.mean_rain * flows.year_steps)
    results.write("gauged_years", flows.gauged_years)
    results.write("gauge_ratio", band.gauge_ratio)
    return chosen


def _write_shapes(
    results: Results, flows: SetFlows, weights: Floats, chosen: Integers, errors: ShapeErrors
) -> None:
    shares = (_ranks((0.5 + np.arange(len(chosen)) * _FOR_SHAPES) % 1) + 0.5) / len(chosen)
    # The left-out errors of floods include the differences between sets, so those are taken out.
    peakiness = np.nan_to_num(flows.peakiness(flows.runoff))
    excess = peakiness[chosen] - flows.usable(weights) @ peakiness
    results.write(ENSEMBLE + FLOOD_FACTOR, np.exp(errors.floods.quantiles(shares) - excess))
    exponents = np.exp(errors.exponent.quantiles(shares)).clip(*unevenness.EXPONENT_RANGE)
    results.write(ENSEMBLE + EXPONENT, exponents)
    gains = unevenness.gains(flows.by_month(flows.runoff)[:, chosen], exponents)
    results.write(ENSEMBLE + EXPONENT_GAIN, np.where(gains > 0, gains, 1))
