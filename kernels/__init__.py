"""Compiled numerics on plain arrays. Nothing here is public."""
