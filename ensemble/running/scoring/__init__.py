"""Scores of fit to observations, gathered while a model runs."""
