"""Paired changes in brief: their tables, and what their bands do and do not hold."""

from collections.abc import Iterator, Sequence

import numpy as np

from gilgai.ensemble.core.answer import Answer, StoredResults, as_text, each_site
from gilgai.ensemble.studies.scenarios.changes import CHANGE, RELATIVE_CHANGE
from gilgai.ensemble.studies.scenarios.keys import ScenarioKeys
from gilgai.kernels.memory import Floats

_CAUSES = {"rain": "rain_relative_change", "evaporation": "pet_relative_change"}
LEFT_OUT = (
    "no band allows for doubt in a scenario itself, or for the model's error in conditions that "
    "it was not fitted to, so the real change may well lie outside it"
)


def _figure(value: float, decimals: int | None, sign: str) -> str:
    if np.isinf(value):
        return "unmet"
    if decimals is None:
        text = as_text(f"{value:.3g}")
        return sign + text if value > 0 else text
    rounded = round(float(value), decimals) + 0
    return f"{rounded:{sign if rounded else ''},.{decimals}f}"


def band_text(band: Floats, unit: str = "", decimals: int | None = None, sign: str = "+") -> str:
    """From the 5, 50 and 95% points: the median, and the others if they differ from it."""
    if np.isnan(band[1]):
        return "-"
    low, median, high = (_figure(value, decimals, sign) for value in band)
    text = median if np.isinf(band[1]) else median + unit
    return text if low == high else f"{text} ({low} to {high})"


def percent_band(shares: Floats) -> str:
    return band_text(100 * shares, "%", 1)


def change_cells(results: StoredResults, name: str) -> list[str]:
    """Of one site, scenario and question: the change in its own units, and as a share."""
    shares = results[name + RELATIVE_CHANGE].values
    return [band_text(results[name + CHANGE].values), percent_band(shares)]


def _listed(keys: ScenarioKeys) -> list[str]:
    """The named scenarios, and those of a stress test that change one thing."""
    others = list(keys.stated_scenarios.items())[1:]
    return [name for name, each in others if name in keys.scenarios or len(each.climate_keys) == 1]


def water_tables(keys: ScenarioKeys, results: StoredResults, name: str, what: str) -> list[Answer]:
    """The change in a mean runoff or inflow, beside that in the weather, but for projections."""
    if not (keys.scenarios or keys.stress_test):
        return []
    elasticities = {cause: f"{cause}_elasticity_quantiles" for cause in _CAUSES}
    stored = results[
        [name + CHANGE, name + RELATIVE_CHANGE, *_CAUSES.values(), *elasticities.values()]
    ]
    names = _listed(keys) or list(keys.stated_scenarios)[1:]
    stored = stored.load().sel(scenario=names)
    changed = {key for each in keys.stated_scenarios.values() for key in each.climate_keys}
    causes = [cause for cause in _CAUSES if cause in changed]
    known = [cause for cause in causes if stored[elasticities[cause]].notnull().any()]
    rows = []
    for site_name, site in each_site(stored, keys.site_dim):
        for scenario_name, found in each_site(site, "scenario"):
            row = [site_name, scenario_name]
            row += [percent_band(np.full(3, found[_CAUSES[cause]].item())) for cause in causes]
            row += change_cells(found, name)
            row += [band_text(found[elasticities[c]].values, "", 2, "") for c in known]
            rows.append(row)
    header = [keys.site_dim, "scenario", *causes, f"change, {stored[name + CHANGE].units}"]
    header += ["change, %", *(f"elasticity to {cause}" for cause in known)]
    return [Answer(f"paired change in {what}", header, rows)]


def band_note(sources: Sequence[str], parameter_sets: int, subject: str = "each change") -> str:
    """What a change's band covers, given what members differ in besides their parameters."""
    varied = [*sources, "the sets of parameters"] if parameter_sets > 1 else sources
    if not varied:
        return (
            f"{subject} is from one run, so it has no band; to see how far the model's parameters "
            "would move it, take parameters_from an uncertainty study"
        )
    text = f"{subject} is a member's from its own baseline, as the median, with 5% to 95% of "
    text += f"members in brackets; that band covers {' and '.join(varied)}"
    if parameter_sets == 1:
        text += ", but no doubt in the model's parameters, of which there is one set"
    return text


def elasticity_notes(keys: ScenarioKeys, results: StoredResults) -> Iterator[str]:
    is_known = results["rain_elasticity_quantiles"].notnull().any([keys.site_dim, "quantile"])
    listed = [
        name for name in _listed(keys) or keys.stated_scenarios if is_known.sel(scenario=name)
    ]
    if not listed:
        return
    text = "the elasticity to rain is the percentage change in flow for each 1% change in rain"
    if any(len(keys.stated_scenarios[name].climate_keys) > 1 for name in listed):
        text += "; where other weather changes too, it includes that effect"
    yield text
