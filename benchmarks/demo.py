"""the example yield study with kernels compiled: wall time, and the largest process"""

import tomllib

from benchmarks.measuring import EXAMPLES, row, run_job


def main() -> None:
    job = tomllib.loads((EXAMPLES / "yield-study.toml").read_text())
    del job["catchments"]
    dam, times = job["studies"]["dam"], []
    for years in (100, dam["years"], 10 * dam["years"]):  # the first is there to compile
        dam["years"] = years
        seconds, peak = run_job(job)
        times.append(seconds)
        if years > 100:
            figures = f"{seconds:.0f} s, {seconds / times[1]:.1f} times the example; {peak:.0f} MB"
            row(f"{dam['replicates']:,} replicates of {years:,} years", figures)
