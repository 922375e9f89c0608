"""`calibrate`: search for the parameters that fit the observations best."""

from gilgai.ensemble.studies.calibrate.study import Calibrate

__all__ = ["Calibrate"]
