"""What `yield` and `floods` both store of their members and their inflow."""

from collections.abc import Mapping, Sequence

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, coordinate, run_variables
from gilgai.ensemble.core.terms import Output
from gilgai.ensemble.running.keeping import Series, choose_series, series_layout
from gilgai.ensemble.studies.inflows.source import InflowSource
from gilgai.ensemble.studies.synthetic.weather_source import water_year_layout

INFLOW_OUTPUTS = {"inflow": Output("inflow to the dam", "ML")}


def kept_series(source: InflowSource, of_study: Mapping[str, Output]) -> list[Series]:
    """Those named in `keep`, of the model's outputs and the study's."""
    offered = {"filled": Output("step filled from the model, as 1", "1")}
    if source.keys.is_modelled:
        offered = {"rain": Output("rain"), **source.site.model.outputs}
    if len(source.keys.reservoir.inflow_from) > 1:
        offered = {name: about for name, about in offered.items() if not about.axis}
    return choose_series(source.keys.keep, {**offered, **of_study})


def model_outputs(source: InflowSource, of_study: Mapping[str, Output]) -> list[str]:
    """What the model must give for the kept series."""
    kept = kept_series(source, of_study)
    return [series.output for series in kept if series.output not in {"rain", "filled", *of_study}]


def _stores_parameters(source: InflowSource) -> bool:
    return source.keys.is_modelled and len(source.keys.reservoir.inflow_from) < 2


def inflow_layout(sources: Sequence[InflowSource], kept: Sequence[Series]) -> Layout:
    keys, site, nest = sources[0].keys, sources[0].site, sources[0].nest
    replicate, parameter_set = np.divmod(np.arange(nest.members), nest.parameter_sets)
    layout = {
        "scenario": coordinate("scenario", list(keys.climates), "scenario"),
        "replicate": coordinate("member", replicate, "replicate of the weather"),
        "parameter_set": coordinate("member", parameter_set, "set of model parameters"),
        **run_variables(keys.by_member),
        **water_year_layout([source.weather for source in sources], keys.site_dim),
        **series_layout(
            kept,
            keys.by_member,
            [source.timeline for source in sources],
            site.model.axes if keys.is_modelled else {},
            [source.first_month for source in sources],
        ),
    }
    if name := keys.reservoir.name or " + ".join(keys.reservoir.inflow_from):
        layout[keys.site_dim] = coordinate(keys.site_dim, [name], keys.site_dim)
    if nest.generator_sets > 1 and nest.draws_generator:
        drawn = nest.generator_set(replicate)
        layout["generator_set"] = coordinate("member", drawn, "set of generator parameters")
    for key in ("rain", "evaporation") if len(keys.climates) > 1 else ():
        factors = [np.mean(getattr(scenario, key)) for scenario in keys.climates.values()]
        layout[f"{key}_factor"] = coordinate("scenario", factors, f"mean factor on {key}")
    if _stores_parameters(sources[0]):
        design, dims = site.design(), (keys.site_dim, "member")
        layout |= design.layout(dims) | design.places_layout(dims, [s.about.axis for s in kept])
    return layout


def write_parameters(
    source: InflowSource, members: range, kept: Sequence[Series], results: Results
) -> None:
    if _stores_parameters(source):
        values = source.parameters(np.array(members) % source.nest.parameter_sets)[0]
        source.site.design().write(values, results, [series.about.axis for series in kept])
