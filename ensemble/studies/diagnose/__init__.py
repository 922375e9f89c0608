"""`diagnose`: checks of one set of parameters against the record, and of the run's numerics."""

from gilgai.ensemble.studies.diagnose.study import Diagnose

__all__ = ["Diagnose"]
