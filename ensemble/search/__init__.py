"""Searches of the unit cube that evaluate many points at a time, to fill the lanes."""

from collections.abc import Callable

from gilgai.ensemble.search.evolution import cma_es, differential_evolution
from gilgai.ensemble.search.newton import newton
from gilgai.ensemble.search.pareto import pareto
from gilgai.ensemble.search.problem import Found, Problem
from gilgai.ensemble.search.shuffled_complexes import sce_ua
from gilgai.ensemble.search.steepest_ascent import steepest_ascent

METHODS: dict[str, Callable[[Problem], Found]] = {
    method.__name__: method
    for method in (differential_evolution, cma_es, sce_ua, newton, steepest_ascent, pareto)
}

__all__ = ["METHODS", "Found", "Problem"]
