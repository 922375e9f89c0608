"""The report of a kind of study that has none of its own. It goes by what the store holds."""

from gilgai.jobs.report.panels import balance, parameters, series, verdicts
from gilgai.jobs.report.panels.base import Panels, Report, SiteResults, counted
from gilgai.jobs.report.panels.ground import channels, cross_sections, hydrographs, profiles
from gilgai.kernels.contract import STATUS

GROUND: list[Panels] = [
    profiles.profiles,
    hydrographs.hydrographs,
    cross_sections.cross_sections,
    channels.channel_network,
]
RUNS: list[Panels] = [
    parameters.failed_members,
    balance.water_balance,
    *GROUND,
    series.recorded_series,
    balance.spread,
]


def summary(site: SiteResults) -> str:
    """Nothing, unless each member is a set of a model's parameters."""
    results = site.baseline
    if not site.model_name or "replicate" in results.coords:
        return ""
    text = f"The {site.model_name} model was run with {counted(site.members, 'set')} of parameters."
    if not (results["status"] == STATUS.done).any():
        return f"{text} No member finished, so there is no result."
    if not parameters.is_scored(results, "kge"):
        return f"{text} It has no score against observed flow.{balance.balance_in_words(site)}"
    best = parameters.best_member(results, "kge")
    subject = f"The best, member {int(best['member'])}," if site.members > 1 else "It"
    return (
        f"{text} {subject} matches observed flow with a Kling-Gupta efficiency of "
        f"{float(best['kge']):.2f}, where 1 is perfect."
    )


REPORT = Report(summary, [parameters.scores, *RUNS, verdicts.inflow, verdicts.weather])
