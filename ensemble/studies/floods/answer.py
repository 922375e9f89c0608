"""A `floods` study's answer in brief."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.answer import Answer, failures, with_error
from gilgai.ensemble.steps import DAY, describe_step
from gilgai.ensemble.studies.floods.frequency import YEARS_FOR_EACH
from gilgai.ensemble.studies.inflows.findings import findings
from gilgai.ensemble.studies.inflows.keys import DamKeys

if TYPE_CHECKING:
    import xarray

BEYOND = "beyond the run"
_MOST_OUTSIDE = 0.35  # of the gauged maxima; ranks go together, so chance alone gives many


def duration_text(days: float) -> str:
    text = describe_step(round(float(days) * DAY))
    return text + "s" * (float(days) > 1 and text.endswith("day"))


def _columns(results: xarray.Dataset) -> dict[str, list[np.ndarray]]:
    """Each column's values and errors, by catchment, scenario and return period."""
    columns = {
        f"inflow, {duration_text(days)}": [
            results[f"flood_frequency{end}"].values[:, :, index] for end in ("", "_error")
        ]
        for index, days in enumerate(results["duration"].values)
    }
    for name, title in {"outflow": "peak outflow", "level": "level, m"}.items():
        if f"{name}_frequency" in results:
            columns[title] = [results[f"{name}_frequency{end}"].values for end in ("", "_error")]
    return columns


def _cautions(study: DamKeys, results: xarray.Dataset) -> Iterator[str]:
    for index, name in enumerate(results["catchment"].values):
        site = results.isel(catchment=index)
        years, periods = int(site["distinct_years"]), site["return_period"].values
        if years and periods[-1] * YEARS_FOR_EACH > years:
            yield (
                f"{name}: a run of {years:,} whole year(s) supports return periods of up to "
                f"{years / YEARS_FOR_EACH:,g}; {periods[-1]:,.10g} needs "
                f"{periods[-1] * YEARS_FOR_EACH:,.0f}"
            )
        bands, gauged = site["gauged_maximum_band"].values, site["gauged_maximum"].values
        for days, (low, high), own in zip(site["duration"].values, bands, gauged, strict=True):
            count, below, above = np.isfinite(low).sum(), (own < low).sum(), (own > high).sum()
            if max(below, above) > _MOST_OUTSIDE * count:
                way = (
                    f"{above} of {count} lie above"
                    if above > below
                    else f"{below} of {count} lie below"
                )
                yield (
                    f"{name}: floods over {duration_text(days)} are "
                    f"{'lower' if above > below else 'higher'} than the gauged ones, "
                    f"of which {way} the range for a record that long"
                )
        if study.reservoir.spillway:
            top = study.reservoir.spillway.levels_m[-1]
            if (site["level_frequency"] > top).any():
                yield (
                    f"{name}: levels above {top:g} m are beyond the spillway's rating, whose last "
                    "slope was extended; extend it, with any flow over the dam"
                )


def flood_answer(study: DamKeys, results: xarray.Dataset) -> Answer:
    columns, named, rows = _columns(results), 1 + len(study.scenarios), []
    axes = [results[dim].values for dim in ("catchment", "scenario", "return_period")]
    axes[1] = axes[1][:named]
    for index in itertools.product(*(range(len(axis)) for axis in axes)):
        site, scenario, period = (axis[i] for axis, i in zip(axes, index, strict=True))
        cells = [
            BEYOND
            if np.isnan(values[index])
            else with_error(values[index], errors[index], 2 * ("level" in title))
            for title, (values, errors) in columns.items()
        ]
        rows.append([str(site), *[str(scenario)] * (named > 1), f"{period:,.10g}", *cells])
    header = ["catchment", *["scenario"] * (named > 1), "return period, years", *columns]
    notes, cautions = findings(study, results)
    kind = (
        "Monte Carlo standard error"
        if study.is_generated
        else "standard error of so short a record"
    )
    notes.append(f"± is the {kind}. None of this is a probable maximum flood")
    for name, years in zip(axes[0], results["distinct_years"].values, strict=True):
        notes += [f"{name}: this rests on {years} whole years with no gap"] * (
            not study.is_generated
        )
    warnings = [*failures(results["status"]), *_cautions(study, results), *cautions]
    return Answer("floods in m³/s", header, rows, notes, warnings)
