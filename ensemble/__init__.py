"""The science, in memory: models, sampling and studies."""

import lazy_loader

# The names in __init__.pyi load on first use: workers need neither pandas nor xarray.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
