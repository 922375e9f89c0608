"""A catchment's rain from several gauges, with the gaps of each filled from the others."""

import copy
import functools
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from numpy.typing import NDArray

from gilgai.storage.errors import StorageError
from gilgai.storage.records.cleaning.axis import clock_text
from gilgai.storage.records.cleaning.joining import line_up
from gilgai.storage.records.copies import copy_of
from gilgai.storage.records.core.limits import check_table
from gilgai.storage.records.core.table import Floats, Notes
from gilgai.storage.records.core.wording import counted, duration, listed
from gilgai.storage.records.parsing.stamps import DAY

_LEAST_WET_STEPS = 20  # that two gauges share, for the ratio of their totals to mean anything
_LAG_MARGIN = 0.2  # by which a correlation a day apart must pass that on the same day
_MOST_RATIO = 5  # of two gauges' totals; tenths of a millimetre give 10, and inches 25.4


class Filled(NamedTuple):
    rain: Floats
    donors: NDArray[np.int16]  # the gauge that filled each step, or -1
    ratios: dict[int, float]  # by donor


class Network:
    """Gauges' records on one time axis, with NaN for gaps."""

    def __init__(self, records: Sequence[xr.Dataset]) -> None:
        self.names = [record.attrs["source"] for record in records]
        steps = [record.attrs["step_seconds"] for record in records]
        for name, step in zip(self.names, steps, strict=True):
            if step != steps[0]:
                raise StorageError(
                    f"{name} has steps of {duration(step)}, but {self.names[0]} has steps of "
                    f"{duration(steps[0])}. Total them to one step."
                )
        self._notes = Notes()
        self._step, day_start, starts, dating = line_up(records, self._notes)
        self._about = {"day_starts_at": clock_text(day_start), "dating": dating}
        self._start, self._records = min(starts), records
        self._firsts = [(start - self._start) // self._step for start in starts]
        self._count = max(f + r.sizes["time"] for f, r in zip(self._firsts, records, strict=True))
        check_table(self._count, len(records))
        self.rain = [self._placed(gauge, "rain") for gauge in range(len(records))]
        self.filled = functools.cache(self._filled)
        self._doubts = functools.cache(self._doubts_of)

    def _placed(self, gauge: int, name: str) -> Floats:
        whole, record = np.full(self._count, np.nan), self._records[gauge]
        if name in record:
            whole[self._firsts[gauge] :][: record.sizes["time"]] = record[name].values
        return whole

    def _relation(self, gauge: int, donor: int, lag: int = 0) -> tuple[float, float] | None:
        """Their correlation, and the ratio of their totals, in the steps that both have, once
        the gauge's readings are moved `lag` steps later."""
        own, other = np.roll(self.rain[gauge], lag), self.rain[donor]
        both = ~np.isnan(own + other)
        own, other = own[both], other[both]
        if ((own > 0) & (other > 0)).sum() < _LEAST_WET_STEPS or not (own.std() and other.std()):
            return None
        return float(np.corrcoef(own, other)[0, 1]), float(own.sum() / other.sum())

    def _doubts_of(self, gauge: int, main: int) -> list[str]:
        """Signs that a gauge's dates or unit are not those of the `main` gauge."""
        if (relation := self._relation(gauge, main)) is None:
            return []
        (correlation, ratio), doubts = relation, []
        name, other = self.names[gauge], self.names[main]
        if not 1 / _MOST_RATIO <= ratio <= _MOST_RATIO:
            doubts.append(
                f"{name} has {ratio:.3g} times the rain of {other}. Check both units, and state "
                'one that is not mm, as in units = { rain = "in" }.'
            )
        for lag, word in ((-1, "later"), (1, "earlier")) if self._step == DAY else ():
            moved = self._relation(gauge, main, lag)
            if moved and moved[0] > max(correlation, _LAG_MARGIN) + _LAG_MARGIN:
                doubts.append(
                    f"{name} has its rain a day {word} than {other}: their correlation is "
                    f"{correlation:.2f}, but {moved[0]:.2f} a day apart. That flattens storms in "
                    f"their mean. Give the first shift_days = {lag}, or the second {-lag}."
                )
        return doubts

    def _filled(self, gauge: int) -> Filled:
        """A gap takes the reading of the best correlated gauge that has one, times their ratio.

        One gauge is used, since a mean of several would have too many wet days and too few storms.
        """
        rain, source, ratios = self.rain[gauge].copy(), np.full(self._count, -1, np.int16), {}
        if np.isnan(rain).any():
            others = (donor for donor in range(len(self.rain)) if donor != gauge)
            # Gauges that share too little come last, and are taken as they are.
            relations = {donor: self._relation(gauge, donor) or (-2.0, 1.0) for donor in others}
            for donor in sorted(relations, key=lambda donor: -relations[donor][0]):
                if (taken := np.isnan(rain) & ~np.isnan(self.rain[donor])).any():
                    ratios[donor], source[taken] = relations[donor][1], donor
                    rain[taken] = self.rain[donor][taken] * ratios[donor]
            if "rain_share" in self._records[gauge]:
                is_gap = np.isnan(self.rain[gauge])
                _keep_totals(rain, np.where(is_gap, self._placed(gauge, "rain_share"), np.nan))
        return Filled(rain, source, ratios)

    def mean(self, weights: Floats) -> tuple[xr.Dataset, Notes]:
        """The weighted mean as a table for `read_record`, and what was done to make it."""
        weighted = np.flatnonzero(weights).tolist()
        known = np.flatnonzero(~np.isnan([self.rain[gauge] for gauge in weighted]).all(axis=0))
        if not len(known):
            raise StorageError("the gauges that have a weight have no readings. Give others.")
        span, notes = slice(known[0], known[-1] + 1), copy.deepcopy(self._notes)
        total = np.sum([weights[gauge] * self.filled(gauge).rain[span] for gauge in weighted], 0)
        is_filled = np.zeros(len(total), bool)
        for gauge in weighted:
            is_filled |= np.isnan(self.rain[gauge][span])
            is_filled |= self._placed(gauge, "rain_filled")[span] == 1
            self._describe(gauge, span, notes)
        main = int(np.argmax(weights))
        donors = (donor for gauge in weighted for donor in self.filled(gauge).ratios)
        for gauge in sorted({*weighted, *donors} - {main}):
            for doubt in self._doubts(gauge, main):
                notes.warn(doubt)
        listing = ", ".join(f"{self.names[gauge]} ({weights[gauge]:.1%})" for gauge in weighted)
        notes.add(f"Rain is the weighted mean of {listing}.")
        seconds = self._start + self._step * np.arange(span.start, span.stop)
        series: dict[str, Any] = {
            "rain": ("time", total, {"units": "mm", "step_seconds": self._step})
        }
        if (is_filled := is_filled & ~np.isnan(total)).any():
            series["rain_filled"] = ("time", is_filled, {})
        about = self._about | {"step_seconds": self._step}
        table = copy_of(xr.Dataset(series, {"time": seconds.astype("M8[s]")}, about), True)
        table.encoding["source"] = "rain_gauges"
        return table, notes

    def _describe(self, gauge: int, span: slice, notes: Notes) -> None:
        name, about, filled = self.names[gauge], self._records[gauge].attrs, self.filled(gauge)
        notes.sentences += [f"{name}: {text}" for text in about["notes"]]
        notes.warnings += [f"{name}: {text}" for text in about["warnings"]]
        counts = {donor: int((filled.donors[span] == donor).sum()) for donor in filled.ratios}
        parts = [
            f"{counted(count, 'step')} from {self.names[donor]} times {filled.ratios[donor]:.3g}"
            for donor, count in counts.items()
            if count
        ]
        if parts:
            notes.warn(f"{name}: its gaps were filled, {listed(parts, 4)}.")


def _keep_totals(rain: Floats, shares: Floats) -> None:
    """A total over several steps is a true reading, so the neighbours give only its timing."""
    firsts = np.flatnonzero(np.r_[True, shares[1:] != shares[:-1]])
    stops = np.r_[firsts[1:], len(shares)]
    is_total = ~np.isnan(shares[firsts])
    for span in map(slice, firsts[is_total], stops[is_total]):
        timing = rain[span].sum()  # NaN if the neighbours have a gap too
        rain[span] = rain[span] * shares[span].sum() / timing if timing > 0 else shares[span]
