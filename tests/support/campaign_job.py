"""The job of the fault campaign."""

from .jobs import leaf_job

JOB = leaf_job(
    fit={"kind": "calibrate", "max_generations": 30, "period": [1960, 1962]},
    sweep={"kind": "sweep", "members": 103, "members_per_task": 12, "period": [1960, 1962]}
    | {"keep": ["runoff"]},
    dam={"kind": "yield", "parameters_from": "fit", "replicates": 20, "years": 20}
    | {"members_per_task": 3, "capacities_ml": [2e5], "reliabilities": [0.9]}
    | {"generator": "markov_gamma"},
)
