"""Compiled numerics on plain arrays."""

import lazy_loader

# The names in __init__.pyi are what a user's model may call. They load on first use, as numba is
# slow to import.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
