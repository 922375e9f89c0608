"""The report of a `simulate` study."""

import numpy as np

from gilgai.ensemble.running.scoring import SCORES
from gilgai.jobs.report.panels.balance import balance_in_words
from gilgai.jobs.report.panels.base import SiteResults, counted
from gilgai.kernels.contract import STATUS


def summary(site: SiteResults) -> str:
    members = site.results.sizes["member"]
    text = f"The {site.model_name} model was run with {counted(members, 'set')} of parameters."
    if not (site.results["status"] == STATUS.done).any():
        return f"{text} No member finished, so there is no result."
    efficiency = site.results["kge"].values if "kge" in site.results else np.array([np.nan])
    best = np.argmin(SCORES["kge"].loss(efficiency))
    if np.isnan(efficiency[best]):
        return f"{text} It has no score against observed flow.{balance_in_words(site)}"
    subject = f"The best, member {best}," if members > 1 else "It"
    return (
        f"{text} {subject} matches observed flow with a Kling-Gupta efficiency of "
        f"{efficiency[best]:.2f}, where 1 is perfect."
    )
