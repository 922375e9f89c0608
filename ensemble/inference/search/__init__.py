"""Searches of the unit cube that evaluate many points at a time, to fill the lanes."""

from collections.abc import Callable

from gilgai.ensemble.inference.search.evolution import cma_es, differential_evolution
from gilgai.ensemble.inference.search.newton import newton
from gilgai.ensemble.inference.search.pareto import pareto
from gilgai.ensemble.inference.search.problem import Found, Problem
from gilgai.ensemble.inference.search.shuffled_complexes import sce_ua
from gilgai.ensemble.inference.search.steepest_ascent import steepest_ascent

METHODS: dict[str, Callable[[Problem], Found]] = {
    method.__name__: method
    for method in (differential_evolution, cma_es, sce_ua, newton, steepest_ascent, pareto)
}

__all__ = ["METHODS", "Found", "Problem"]
