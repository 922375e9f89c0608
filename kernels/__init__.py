"""Compiled numerics on plain arrays. Only the names in `__all__` are public: they are what a model
from `ensemble.daily_model` may call."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gilgai.kernels.compiler import inline
    from gilgai.kernels.maths import exp, log, power, tanh
    from gilgai.kernels.vector import maximum, minimum, sqrt, where

__all__ = ["exp", "inline", "log", "maximum", "minimum", "power", "sqrt", "tanh", "where"]

# Loaded on first use, as numba is slow to import.
_MODULES = dict.fromkeys(__all__, "vector") | {"inline": "compiler"}
_MODULES |= dict.fromkeys(["exp", "log", "power", "tanh"], "maths")


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
