"""`floods`: annual maxima of a continuous run, their frequency, and the storms behind them."""

from gilgai.ensemble.studies.floods.study import Floods

__all__ = ["Floods"]
