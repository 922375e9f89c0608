"""How scenarios change the frequency curves.

One member has too few years for a rare flood, so the changes are those of resampled runs. Each has
one set of the model's parameters, and the same years under a scenario as in the baseline.
"""

from collections.abc import Mapping

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results
from gilgai.ensemble.studies.floods import frequency, variables
from gilgai.ensemble.studies.floods.keys import FloodKeys
from gilgai.ensemble.studies.inflows import changes as of_inflow
from gilgai.ensemble.studies.inflows.members import MemberGrid
from gilgai.ensemble.studies.scenarios import changes
from gilgai.ensemble.studies.scenarios.between_models import with_spread, write_spread
from gilgai.ensemble.studies.site import Site
from gilgai.kernels.memory import Floats, Integers

RESAMPLES = 200
# Years are drawn in blocks. By default a block is the years of one draw of the generator.
_MOST_BLOCKS = FloodKeys.most_draws


def _is_relative(curve: str) -> bool:
    """A level's datum is arbitrary."""
    return curve != "level"


def changes_layout(keys: FloodKeys) -> Layout:
    if not keys.has_scenarios:
        return {}
    layout = of_inflow.inflow_changes_layout(keys)
    for name, (_, axis, units, text) in variables.frequency_curves(keys).items():
        dims = (*keys.by_member[:2], *axis, "return_period")
        layout |= changes.change_layout(f"{name}_frequency", dims, units, text, _is_relative(name))
    return with_spread(keys, layout)


def write_changes(
    keys: FloodKeys, site: Site, grid: MemberGrid, tables: Mapping[str, Floats], results: Results
) -> None:
    """Each curve's table of maxima is (scenarios, members, durations or 1, years)."""
    if not keys.has_scenarios:
        return
    of_inflow.write_inflow_changes(keys, site, results)
    periods = results.read("return_period")
    for name, table in tables.items():
        by_duration = [paired_curves(each, grid, periods) for each in np.moveaxis(table, 2, 0)]
        before, after = np.stack(by_duration, axis=3)
        changes.write_changes(results, f"{name}_frequency", after, _is_relative(name), before)
    write_spread(keys, changes_layout(keys), results)


def paired_curves(maxima: Floats, grid: MemberGrid, periods: Floats) -> Floats:
    """From (scenarios, members, years), as (before or after, scenarios, resamples, periods)."""
    scenarios, _, years = maxima.shape
    by_set = maxima.reshape(scenarios, grid.replicates, grid.parameter_sets, years)
    sets = min(grid.parameter_sets, RESAMPLES)
    random, curves = np.random.default_rng(0), []
    for chosen in np.arange(sets) * grid.parameter_sets // sets:
        of_set = by_set[:, :, chosen].reshape(scenarios, -1)
        of_set = of_set[:, np.isfinite(of_set[0])]
        count = of_set.shape[1]
        blocks = np.clip(count, 1, _MOST_BLOCKS)
        draws = random.multinomial(blocks, np.full(blocks, 1 / blocks), -(-RESAMPLES // sets))
        block = np.arange(count) * blocks // max(count, 1)
        after = [_resampled_curves(each, block, draws, periods) for each in of_set]
        before = [  # without the years of any member that failed under the scenario
            _resampled_curves(np.where(gaps, np.nan, of_set[0]), block, draws, periods)
            if gaps.any()
            else after[0]
            for gaps in np.isnan(of_set)
        ]
        curves.append([before, after])
    return np.concatenate(curves, axis=2)


def _resampled_curves(maxima: Floats, block: Integers, draws: Integers, periods: Floats) -> Floats:
    """`draws` says how often each resample takes each block, and `block` which holds each year."""
    known = np.flatnonzero(np.isfinite(maxima))
    order = known[np.argsort(maxima[known])[::-1]]
    ranked, ranked_block = maxima[order], block[order]
    chances = frequency.supported(periods, len(ranked))
    return np.array(
        [frequency.exceeded(np.repeat(ranked, times[ranked_block]), chances) for times in draws]
    )
