"""Synthetic daily rain, a year at a time, with replicates in lanes."""
