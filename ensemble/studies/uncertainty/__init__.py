"""`uncertainty`: the parameters that the observations allow, and the flows that those predict."""

from gilgai.ensemble.studies.uncertainty.study import Uncertainty

__all__ = ["Uncertainty"]
