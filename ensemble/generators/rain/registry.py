"""The rain generators that a job can name."""

from gilgai.ensemble.generators.rain import nesting
from gilgai.ensemble.generators.rain.generator import RainGenerator
from gilgai.ensemble.generators.rain.markov_chain import MarkovChain

_SEVEN_CLASSES, _ONE_CLASS = (0.1, 1.0, 3.0, 7.0, 15.0, 31.0, 63.0), (0.1,)  # from so many mm
_MONTHS_AND_YEARS = nesting.fit_months, nesting.fit_persistent_years

DEFAULT_GENERATOR = "nested_transition_matrix"
GENERATORS: dict[str, RainGenerator] = {
    DEFAULT_GENERATOR: MarkovChain(_SEVEN_CLASSES, _MONTHS_AND_YEARS),
    "transition_matrix": MarkovChain(_SEVEN_CLASSES, (nesting.fit_independent_years,)),
    "nested_markov": MarkovChain(_ONE_CLASS, _MONTHS_AND_YEARS),
    "markov_gamma": MarkovChain(_ONE_CLASS),
}
