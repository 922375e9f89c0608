"""`diagnose`: checks of one set of parameters against the record, and of the run's numerics."""
