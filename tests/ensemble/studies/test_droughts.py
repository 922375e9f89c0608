"""The driest run of years and a fit's worst decade, in records made to have known ones."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from support.models.daily import record

from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.calibrate.answer import worst_decade_text
from gilgai.ensemble.studies.calibrate.decades import decades_of
from gilgai.ensemble.timeseries import splits


def days_of(years):
    return pd.date_range("1970-01-01", f"{1969 + years}-12-31")


def levels(years, usual, *spells):
    """A daily series, with each spell as its first year, its last and its level."""
    year = days_of(years).year.values
    series = np.full(len(year), float(usual))
    for first, last, level in spells:
        series[(year >= first) & (year <= last)] = level
    return series


def years_used(rain, flow):
    """The fitted and the held-out years."""
    days = record({"rain": rain}, "1970-01-01")
    whole = splits.warmed_span(days, range(len(rain)), 0)
    split = splits.holding_out_drought(days, whole, splits.driest_run(days, whole, flow))
    year = pd.DatetimeIndex(days.timeline.times).year
    return [sorted(set(year[span.scored])) for span in (*split.fitting, *split.validation)]


def span(first, last):
    return list(range(first, last + 1))


@pytest.mark.parametrize(
    ("years", "dry", "flows", "fitted", "held"),
    [
        # A long drought outweighs drier single years, and what follows it is not fitted.
        (40, [(1995, 2004, 1.6), (1972, 1972, 1), (1984, 1984, 1)], [], span(1970, 1994), None),
        (40, [(1973, 1982, 1.6)], [], span(1970, 1972) + span(1983, 2009), None),
        (12, [(1976, 1979, 1.6)], [], span(1970, 1975), None),
        (6, [(1972, 1973, 1.6)], [], [1970, 1971, 1974, 1975], None),
        (2, [(1970, 1970, 1.6)], [], [1971], None),
        # The driest years are ungauged; and a gap does not join the dry years at its two ends.
        (
            50,
            [(1982, 1991, 0.5), (1977, 1981, 1.6), (1992, 1996, 1.6), (2005, 2014, 1.7)],
            [(1982, 1991, np.nan)],
            span(1970, 2004),
            span(2005, 2014),
        ),
        (3, [(1970, 1970, 1), (1972, 1972, 1.6)], [(1970, 1970, 0)], [1970, 1971], [1972]),
    ],
)
def test_the_driest_run_is_held_out(years, dry, flows, fitted, held):
    found = years_used(levels(years, 2, *dry), levels(years, 1, *flows))
    assert found == [fitted, held or span(*dry[0][:2])]


@pytest.mark.parametrize("seed", range(20))
def test_any_record_has_gauged_years_on_both_sides(seed):
    rng = np.random.default_rng(seed)
    count = int(rng.integers(2, 45))
    year = days_of(count).year.values - 1970
    is_gauged = rng.permutation(count) < rng.integers(2, count + 1)
    rain = rng.gamma(9, 0.2, count)[year]
    fitted, held = years_used(rain, np.where(is_gauged[year], 1.0, np.nan))
    assert held == span(held[0], held[-1])
    assert len(held) <= 10
    assert not set(fitted) & set(held)
    assert all(is_gauged[np.array(years) - 1970].any() for years in (fitted, held))


def worst_of(runoff, flow):
    days = pd.date_range("1970-01-01", periods=len(flow))
    decades = decades_of(days.values, runoff, flow, np.ones(len(flow), bool))
    return decades and decades.figures()


@pytest.mark.parametrize(
    ("years", "runoff", "flow", "text", "is_concern"),
    [
        (40, [(1990, 1999, 1.5)], [], "decade, 1990-1999, the model's volume is out by +50%", True),
        (
            40,
            [(1975, 1984, 0.8)],
            [],
            "decade, 1975-1984, the model's volume is out by -20%",
            False,
        ),
        (
            12,
            [(1976, 1981, 1.4)],
            [],
            "6 years, 1976-1981, the model's volume is out by +40%",
            True,
        ),
        (3, [(1971, 1971, 2)], [], "year, 1971, the model's volume is out by +100%", False),
        # One gauged year amid gaps is no decade.
        (50, [(1970, 1970, 3), (2000, 2009, 1.1)], [(1971, 1985, np.nan)], "2000-2009", False),
        # A trickle where there was no flow matters less than a modest error in the rest.
        (40, [(1970, 1979, 0.001), (1995, 2004, 1.2)], [(1970, 1979, 0)], "1995-2004", False),
        (
            40,
            [(1970, 1979, 0.5)],
            [(1970, 1979, 0)],
            "183 mm a year where the gauge shows no",
            True,
        ),
    ],
)
def test_the_worst_decade(years, runoff, flow, text, is_concern):
    figures = worst_of(levels(years, 1, *runoff), levels(years, 1, *flow))
    assert text in worst_decade_text(figures)
    scores = {"kge": 0.8, "bias": 0.0, "status": 1}
    results = xr.Dataset(
        {name: (("catchment", "member"), [[value]]) for name, value in scores.items()}
        | {name: ("catchment", [value]) for name, value in figures.items()},
        {"catchment": ["creek"]},
    )
    concerns = build_study({"kind": "calibrate"}).offer.concerns(results)
    assert [(text in c.text, c.grave) for c in concerns] == [(True, False)] * is_concern


def test_a_short_or_dry_record_has_no_worst_decade():
    assert worst_of(np.ones(400), np.ones(400)) is None
    assert worst_of(levels(20, 1), levels(20, 0)) is None
    assert worst_of(levels(20, 1), levels(20, np.nan)) is None
