"""Records in, results out. Only the names in `__all__` are public."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from gilgai.storage.records import read_record
    from gilgai.storage.results import open_results

__all__ = ["open_results", "read_record"]

# Loaded on first use: workers need neither pandas nor xarray.
_MODULES = {"open_results": "results", "read_record": "records"}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f"{__name__}.{_MODULES[name]}"), name)
