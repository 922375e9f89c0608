"""Generators of daily rain. `generator` has their interface, and `registry` lists them."""
