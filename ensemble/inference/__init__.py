"""Sampling, optimisers, MCMC and sensitivity analysis."""
