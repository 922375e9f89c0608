"""`yield`: what a storage can supply, what storage a demand needs, and how the two behave."""

from gilgai.ensemble.studies.reservoir_yield.study import ReservoirYield

__all__ = ["ReservoirYield"]
