"""Scores of fit to observations, gathered while a model runs."""

from gilgai.ensemble.running.scoring.measures import SCORES, STANDARD_SCORES
from gilgai.ensemble.running.scoring.objective import Objective
from gilgai.ensemble.running.scoring.target import Scorer, Target

__all__ = ["SCORES", "STANDARD_SCORES", "Objective", "Scorer", "Target"]
