"""Results for people to read: tables for the terminal, and one self-contained HTML page."""

import lazy_loader

# The names in __init__.pyi load on first use, so that printing an answer needs no matplotlib.
__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
