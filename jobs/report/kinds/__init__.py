"""The registry of what is reported for each kind of study.

A kind that is not here still gets its answer table. To show a new variable, write a function
that takes a `Site` and yields plots or tables when the variable is there, and list it below.
"""

from gilgai.jobs.report.kinds import (
    calibrate,
    design_rules,
    diagnose,
    floods,
    land_use,
    rainfall,
    regionalise,
    sensitivity,
    simulate,
    sweep,
    uncertainty,
)
from gilgai.jobs.report.kinds import yield_ as reservoir_yield
from gilgai.jobs.report.kinds._inflows import inflows
from gilgai.jobs.report.kinds.calibrate import search as searches
from gilgai.jobs.report.panels import verdicts as validation
from gilgai.jobs.report.panels.balance import spread, water_balance
from gilgai.jobs.report.panels.base import Kind, Panels
from gilgai.jobs.report.panels.failures import failed_members
from gilgai.jobs.report.panels.ground.channels import channel_network
from gilgai.jobs.report.panels.ground.cross_sections import cross_sections
from gilgai.jobs.report.panels.ground.hydrographs import hydrographs
from gilgai.jobs.report.panels.ground.profiles import profiles
from gilgai.jobs.report.panels.series import kept_series, recorded_series

_PLACES: list[Panels] = [profiles, hydrographs, cross_sections, channel_network]
_RUNS: list[Panels] = [failed_members, water_balance, *_PLACES, recorded_series, spread]
_SEARCH: list[Panels] = [searches.states, searches.convergence, searches.front, searches.parts]
_INFLOW: list[Panels] = [
    *(kept_series, validation.inflow, inflows, validation.weather, failed_members, *_PLACES)
]

KINDS: dict[str, Kind] = {
    "simulate": Kind(simulate.summary, _RUNS),
    "sweep": Kind(sweep.summary, [sweep.scores, *_RUNS]),
    "calibrate": Kind(calibrate.summary, [calibrate.parameters, calibrate.fit, *_SEARCH]),
    "sensitivity": Kind(sensitivity.summary, [*sensitivity.PANELS, validation.weather]),
    "uncertainty": Kind(uncertainty.summary, [*uncertainty.PANELS, failed_members]),
    "rainfall": Kind(
        rainfall.summary,
        [validation.weather, rainfall.seasons, rainfall.between_sites, kept_series],
    ),
    "yield": Kind(
        reservoir_yield.summary,
        [*reservoir_yield.PANELS, *_INFLOW],
    ),
    "floods": Kind(
        floods.summary, [floods.frequencies, floods.against_gauge, floods.storms, *_INFLOW]
    ),
    "diagnose": Kind(diagnose.summary, diagnose.PANELS),
    "design_rules": Kind(
        design_rules.summary, [design_rules.parameters, design_rules.rules, *_RUNS]
    ),
    "land_use": Kind(land_use.summary, [land_use.changes, land_use.years, land_use.durations]),
    "regionalise": Kind(regionalise.summary, overall=[regionalise.predictions]),
}
