"""A `floods` study's answer in brief."""

from __future__ import annotations

import itertools
from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from gilgai.ensemble.core.answer import Answer, as_text, failures, with_error
from gilgai.ensemble.studies.floods.at_site import DISTRIBUTIONS, LEAST_YEARS
from gilgai.ensemble.studies.floods.frequency import YEARS_FOR_EACH
from gilgai.ensemble.studies.floods.gauge import has_gauge_curves, stored_verdict
from gilgai.ensemble.studies.floods.parting import Verdict, verdict_text
from gilgai.ensemble.studies.inflows.findings import findings, notes_and_warnings
from gilgai.ensemble.studies.inflows.keys import DamKeys
from gilgai.ensemble.timeseries.steps import DAY, describe_step

if TYPE_CHECKING:
    import xarray

BEYOND = "beyond the run"
_PERIOD_HEADER = ("return period, years", "AEP")
_MOST_OUTSIDE = 0.35  # of the gauged maxima; ranks go together, so chance alone gives many


def duration_text(days: float) -> str:
    text = describe_step(round(float(days) * DAY))
    return text + "s" * (float(days) > 1 and text.endswith("day"))


def probability_text(period: float) -> str:
    """The annual exceedance probability of a return period."""
    return np.format_float_positional(100 / period, 3, fractional=False, trim="-") + "%"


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


def _period_cells(period: float) -> list[str]:
    return [f"{period:,.10g}", probability_text(period)]


def _by_duration(results: xarray.Dataset) -> Iterator[tuple[str, str, xarray.Dataset]]:
    """Each catchment's name, each duration in words, and the results for the two."""
    for index, name in enumerate(results["catchment"].values):
        for place, days in enumerate(results["duration"].values):
            yield str(name), duration_text(days), results.isel(catchment=index, duration=place)


def _gauge_table(study: DamKeys, results: xarray.Dataset) -> Answer:
    rows = []
    for name, duration, floods in _by_duration(results):
        run = floods["flood_frequency"].values[0]
        fits, bands = floods["gauged_frequency"].values, floods["gauged_frequency_band"].values
        for index, period in enumerate(floods["return_period"].values):
            if np.isnan(fits[:, index]).all():
                continue
            cells = [
                f"{_flow_text(fit)} ({_flow_text(low)} to {_flow_text(high)})"
                for fit, (low, high) in zip(fits[:, index], bands[:, :, index], strict=True)
            ]
            rows.append([name, duration, *_period_cells(period), _flow_text(run[index]), *cells])
    titles = [DISTRIBUTIONS[name].title for name in results["distribution"].values]
    run_title = "simulated" if study.is_modelled else "ranked"
    header = ["catchment", "duration", *_PERIOD_HEADER, run_title, *titles]
    return Answer("the gauge's own floods in m³/s, with 5-95% bands", header, rows)


def _flow_text(flow: float) -> str:
    """Three figures, which is more than a short record can tell."""
    return as_text(f"{flow:.3g}")


def _gauge_notes(results: xarray.Dataset) -> Iterator[str]:
    """What each gauge's analysis rests on, at the shortest duration that it has."""
    if "gauged_frequency" not in results:
        return
    for index, name in enumerate(results["catchment"].values):
        site = results.isel(catchment=index).sortby("duration")
        counts = site["gauged_maximum"].count("rank").values
        years, floods = counts.max(), site["gauged_flood_years"].values[counts.argmax()]
        if not years:
            continue
        text = f"{name}: the gauge has {years} annual maxima"
        if filled := int(site["filled_peak_years"]):
            text += f" ({filled} of them in gaps, and filled from the model)"
        if floods < years:
            text += f", of which {years - floods} were too dry to count as floods"
        if floods < LEAST_YEARS:
            text += f"; its own frequency analysis needs {LEAST_YEARS} floods"
        yield text


def _rank_warning(floods: xarray.Dataset, duration: str) -> str:
    """It is empty unless many gauged maxima lie to one side of what the run would give."""
    (low, high), gauged = floods["gauged_maximum_band"].values, floods["gauged_maximum"].values
    count, below, above = np.isfinite(low).sum(), (gauged < low).sum(), (gauged > high).sum()
    if max(below, above) <= _MOST_OUTSIDE * count:
        return ""
    way, side = ("lower", "above") if above > below else ("higher", "below")
    return (
        f"floods over {duration} are {way} than the gauged ones, of which "
        f"{max(below, above)} of {count} lie {side} the range for a record that long"
    )


def _against_the_gauge(study: DamKeys, results: xarray.Dataset) -> tuple[list[str], list[str]]:
    """Notes and warnings, with at most one for each catchment and duration."""
    notes, warnings = [], []
    for name, duration, floods in _by_duration(results):
        verdict = Verdict([], [])
        if study.is_modelled and has_gauge_curves(floods):
            verdict = stored_verdict(floods)
        text = verdict_text(verdict, f"floods over {duration}")
        if verdict.partings:
            warnings.append(f"{name}: {text}")
        elif by_rank := _rank_warning(floods, duration):  # it sees the frequent floods as well
            warnings.append(f"{name}: {by_rank}")
        elif text:
            notes.append(f"{name}: {text}")
    return notes, warnings


def _beyond_reach(study: DamKeys, results: xarray.Dataset) -> Iterator[str]:
    for index, name in enumerate(results["catchment"].values):
        site = results.isel(catchment=index)
        years, periods = int(site["distinct_years"]), site["return_period"].values
        if years and periods[-1] * YEARS_FOR_EACH > years:
            yield (
                f"{name}: a run of {years:,} whole year(s) supports return periods of up to "
                f"{years / YEARS_FOR_EACH:,g}; {periods[-1]:,.10g} needs "
                f"{periods[-1] * YEARS_FOR_EACH:,.0f}"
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
        rows.append([str(site), *[str(scenario)] * (named > 1), *_period_cells(period), *cells])
    header = ["catchment", *["scenario"] * (named > 1), *_PERIOD_HEADER, *columns]
    notes, cautions = notes_and_warnings(findings(study, results))
    kind = (
        "Monte Carlo standard error"
        if study.is_generated
        else "standard error of so short a record"
    )
    notes.append(
        f"AEP is the annual exceedance probability, and ± is the {kind}. "
        "None of this is a probable maximum flood"
    )
    if not study.is_generated:
        for name, years in zip(axes[0], results["distinct_years"].values, strict=True):
            notes.append(f"{name}: this rests on {years} whole years")
    agreements, partings = _against_the_gauge(study, results)
    notes += [*_gauge_notes(results), *agreements]
    warnings = [*failures(results["status"]), *partings, *_beyond_reach(study, results), *cautions]
    others = [_gauge_table(study, results)] if has_gauge_curves(results) else []
    return Answer("floods in m³/s", header, rows, notes, warnings, others)
