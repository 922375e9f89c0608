"""`sensitivity`: how much each parameter matters to a score, a summary or a yield."""

from gilgai.ensemble.studies.sensitivity.study import Sensitivity

__all__ = ["Sensitivity"]
