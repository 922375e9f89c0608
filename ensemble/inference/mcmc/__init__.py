"""Markov chain Monte Carlo: the likelihood of a flow record, the walkers, and their diagnostics."""
