"""An ensemble, as a later study has taken it."""

import numpy as np

from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.upstream import MEAN_RUNOFF


def is_predicted(site: Site) -> bool:
    """Whether it takes one. This is known before that has been made."""
    return MEAN_RUNOFF in site.upstream.get("parameters_from", {})


def of_each_set(site: Site, name: str) -> np.ndarray:
    """A study's own lists of values multiply the ensemble's sets, which change slowest."""
    values = site.upstream["parameters_from"][name]
    return np.repeat(values, site.design().listed_count() // len(values))
