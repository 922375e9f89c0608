"""Synthetic weather and runoff errors: fitted to records, drawn as replicates, and judged.

The modules here are shared by the folders. `weather` builds on `rain`, and `checks` on both.
"""
