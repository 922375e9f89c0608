"""The gauge's frequency analysis as a `floods` study stores it."""

from __future__ import annotations

from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.studies.floods.at_site import DISTRIBUTIONS, fitted_curve, floods_among
from gilgai.ensemble.studies.floods.parting import Comparison, compare_curves

if TYPE_CHECKING:
    import xarray


def gauge_layout(site_dim: str, periods: Sequence[float]) -> Layout:
    fit = (site_dim, "duration", "distribution")
    chances = 1 / np.array(periods)
    return {
        "distribution": coordinate("distribution", list(DISTRIBUTIONS), "fitted distribution"),
        "annual_exceedance_probability": Variable(
            ("return_period",), "1", "chance of being exceeded in a year", values=chances
        ),
        "gauged_frequency": Variable(
            (*fit, "return_period"), "m3/s", "flood of a distribution fitted to the gauged maxima"
        ),
        "gauged_frequency_band": Variable(
            (*fit, "band", "return_period"), "m3/s", "its range, for so short a record"
        ),
        "gauged_flood_years": Variable(
            fit[:2], "1", "gauged years whose maximum is great enough to be fitted", "int64"
        ),
    }


def write_gauge_curves(results: Results) -> None:
    """From the gauged maxima that the study has stored."""
    by_duration, periods = results.read("gauged_maximum"), results.read("return_period")
    fits = [
        fitted_curve(maxima, distribution, periods)
        for maxima in by_duration
        for distribution in DISTRIBUTIONS.values()
    ]
    curves, bands = zip(*fits, strict=True)
    results.write("gauged_frequency", np.array(curves))
    results.write("gauged_frequency_band", np.array(bands))
    results.write("gauged_flood_years", np.array([len(floods_among(m)) for m in by_duration]))


def has_gauge_curves(results: xarray.Dataset) -> bool:
    """An older study has no such variables, and a short record leaves them NaN."""
    return "gauged_frequency" in results and bool(results["gauged_frequency"].notnull().any())


def stored_comparison(results: xarray.Dataset) -> Comparison:
    """On the baseline's curve, for one catchment and duration."""
    return compare_curves(
        results["return_period"].values,
        results["flood_frequency"].values[0],
        results["gauged_frequency"].values,
        results["gauged_frequency_band"].values,
    )
