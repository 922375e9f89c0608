"""Fitting a generator of daily weather to a record, and drawing replicates from it."""
