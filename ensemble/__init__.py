"""The science, in memory: models, sampling and studies. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gilgai.ensemble.in_memory import simulate
    from gilgai.ensemble.models.custom import daily_model

__all__ = ["daily_model", "simulate"]

# Loaded on first use: workers need neither pandas nor xarray.
_MODULES = {"daily_model": "models.custom", "simulate": "in_memory"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
