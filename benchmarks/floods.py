"""the example flood study with a million years: wall time, and the largest process"""

import tomllib

from benchmarks.measuring import EXAMPLES, row, run_job


def main() -> None:
    job = tomllib.loads((EXAMPLES / "flood-study.toml").read_text())
    del job["catchments"], job["studies"]["floods"]["scenarios"]
    for years in (2, 1000):  # the first is there to compile
        job["studies"]["floods"]["years"] = years
        seconds, peak = run_job(job)
    row("1,000 replicates of 1,000 years, routed", f"{seconds:.0f} s; {peak:.0f} MB")
