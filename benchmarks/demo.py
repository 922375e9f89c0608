"""the example yield study with kernels compiled, and with longer replicates"""

import tomllib

from benchmarks.measuring import EXAMPLES, row, run_job

LONGER = [(256, 5000), (128, 10_000), (32, 40_000)]  # replicates and years, equally many in all


def main() -> None:
    job = tomllib.loads((EXAMPLES / "yield-study.toml").read_text())
    del job["catchments"]
    dam = job["studies"]["dam"]
    run_job(job)  # it compiles
    for replicates, years in [(dam["replicates"], dam["years"]), *LONGER]:
        dam |= {"replicates": replicates, "years": years}
        seconds, peak = run_job(job)
        row(f"{replicates:,} replicates of {years:,} years", f"{seconds:.0f} s; {peak:.0f} MB")
