"""What the spread of an ensemble is due to, and how well its summaries are known."""

import contextlib
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.kernels.memory import Floats

SOURCES = ("climate variability", "generator parameters", "runoff parameters", "error model")
_HUGE = 1e300  # stands for infinity, which cannot be interpolated
_REACH = 1.96  # standard errors


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Let statistics of too few members be NaN."""
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore", RuntimeWarning)
        yield


def quantiles(values: Floats, shares: Sequence[float] | Floats) -> Floats:
    """Over the first axis, without NaN. Shares may differ along the other axes."""
    ordered, shares = np.sort(np.minimum(values, _HUGE), axis=0), np.asarray(shares)
    shares = shares.reshape(*shares.shape, *[1] * (values.ndim - shares.ndim))
    place = np.clip(np.nan_to_num(shares), 0, 1) * np.maximum(
        (ordered == ordered).sum(axis=0) - 1, 0
    )
    low, high = (np.take_along_axis(ordered, f(place).astype(int), 0) for f in (np.floor, np.ceil))
    found = np.where(high >= _HUGE, np.inf, low + (high - low) * (place - np.floor(place)))
    return np.where(np.isnan(shares), np.nan, found)


@dataclass(frozen=True)
class Nest:
    """Members run through generator sets, then each one's own replicates, then parameter sets.

    Sets are taken in pairs, whose first replicates share a draw of the error model, whose second
    share another, and so on. So the two kinds of draw are crossed, and can be told apart.

    Arrays have the members first. NaN marks one that failed.
    """

    generator_sets: int
    replicates: int
    parameter_sets: int
    sets_are_drawn: bool = False  # from a posterior, not listed
    spare: int = 0  # further replicates of the last generator set
    draws_errors: bool = False
    draws_generator: bool = True  # false if the weather is supplied

    @property
    def rains(self) -> int:
        return self.generator_sets * self.replicates + self.spare

    @property
    def members(self) -> int:
        return self.rains * self.parameter_sets

    def generator_set(self, rains: np.ndarray) -> np.ndarray:
        return np.minimum(rains // self.replicates, self.generator_sets - 1)

    def error_set(self, rains: np.ndarray) -> np.ndarray:
        pair = np.minimum(self.generator_set(rains) // 2, self.generator_sets // 2 - 1)
        return pair * self.replicates + rains % self.replicates

    def by_rain(self, values: Floats) -> Floats:
        """As (rains, parameter sets, ...)."""
        return values.reshape(self.rains, -1, *values.shape[1:])

    def table(self, values: Floats) -> Floats:
        """As (generator sets, replicates, parameter sets, ...), without the spare replicates."""
        values = self.by_rain(values)[: self.generator_sets * self.replicates]
        return values.reshape(self.generator_sets, self.replicates, *values.shape[1:])

    def _in_pairs(self, by_set: Floats) -> Floats:
        return by_set[: len(by_set) // 2 * 2].reshape(-1, 2, *by_set.shape[1:])

    def deviations(self, values: Floats) -> Floats:
        """The standard deviation due to each of `SOURCES`; their squares add up to the variance.

        NaN for a source that was not sampled. The noise of the runoff errors counts as climate.
        """
        table = self.table(np.where(np.isinf(values), np.nan, values))
        unsampled = np.full(values.shape[1:], np.nan)
        with quietly():
            runoff = generator = errors = unsampled
            if self.parameter_sets > 1:
                runoff = np.nanmean(np.nanvar(table, axis=2), axis=(0, 1))
            by_rain = np.nanmean(table, axis=2)
            within = climate = np.nanmean(np.nanvar(by_rain, axis=1, ddof=1), axis=0)
            between = np.nanvar(np.nanmean(by_rain, axis=1), axis=0, ddof=1)
            if self.draws_generator:
                generator = np.maximum(between - within / self.replicates, 0)
            if self.draws_errors and self.generator_sets > 1:
                total = within + between - within / self.replicates
                rest = np.nanmean(np.nanvar(self._in_pairs(by_rain), axis=1, ddof=1), axis=(0, 1))
                errors = np.clip(total - rest, 0, within)
                climate = within - errors
            return np.sqrt([climate, generator, runoff, errors])

    def error_of_mean(self, values: Floats) -> Floats:
        """The standard error, given that members which share a rain or a draw go together."""
        table = self.table(values)
        with quietly():
            units = [np.nanmean(table, axis=(1, 2) if self.generator_sets > 1 else (0, 2))]
            if self.draws_errors and self.generator_sets > 3:
                units = [np.nanmean(self._in_pairs(units[0]), axis=1)]
            if self.sets_are_drawn:
                units.append(np.nanmean(table, axis=(0, 1)))
            parts = [
                np.nanvar(u, axis=0, ddof=1) / (u == u).sum(axis=0) for u in units if len(u) > 1
            ]
            return np.sqrt(np.sum(parts, axis=0)) if parts else np.full(values.shape[1:], np.nan)

    def error_of_quantiles(self, values: Floats, shares: Sequence[float]) -> Floats:
        """Standard errors, from that of the share of members below each (Woodruff 1952)."""
        errors = []
        with quietly():
            for share, level in zip(shares, quantiles(values, shares), strict=True):
                error = self.error_of_mean(np.where(np.isnan(values), np.nan, values <= level))
                low, high = quantiles(values, share + _REACH * np.array([-error, error]))
                errors.append((high - low) / (2 * _REACH))
        return np.array(errors)
