"""wall time of small commands with kernels compiled, median of five"""

from statistics import median

from benchmarks.measuring import command, row, run_job

JOB = {"model": {"name": "gr4j"}, "studies": {"run": {"kind": "simulate"}}}


def main() -> None:
    run_job(JOB)
    row("gilgai --help", f"{median(command('--help')[0] for _ in range(5)):.2f} s")
    for flags in ([], ["--workers", "2"]):
        seconds = median(run_job(JOB, *flags)[0] for _ in range(5))
        row(" ".join(["31 years of GR4J into a store", *flags]), f"{seconds:.2f} s")
