"""Synthetic weather: fitting generators, streaming replicates and validating them."""
