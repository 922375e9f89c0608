"""Peak memory of bands from 100,000 GR4J members over 31 years, which must stay under 1 GB"""

from benchmarks.measuring import row, run_job

MEMBERS = 100_000
# The threshold makes every member behavioural.
METHODS = {"glue": {"threshold": -1e9}, "mcmc": {}}


def main(members: int = MEMBERS) -> None:
    for method, keys in METHODS.items():
        study = {"kind": "uncertainty", "method": method, "members": members, **keys}
        job = {"model": {"name": "gr4j"}, "studies": {"bands": study}}
        seconds, peak = run_job(job, "--workers", 2)
        row(f"{method}, {members:,} members", f"{seconds:.0f} s; {peak:.0f} MB")
