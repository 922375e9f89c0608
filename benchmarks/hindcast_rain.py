"""How many rivers' generated rain passes every gate."""

from benchmarks.hindcast_jobs import run_study
from benchmarks.hindcast_scores import heading, line, show_refusals
from benchmarks.rivers import River


def failed_gates(river: River, **keys: str) -> list[str]:
    passed = run_study(river, {"kind": "rainfall", **keys}, "passed")["passed"]
    return passed["statistic"].values[passed.values == 0].tolist()


def gates(rivers: list[River]) -> None:
    heading("Rain: the gates that fail")
    passes: dict[str, list[bool]] = {}
    for river in rivers:
        try:
            failed = failed_gates(river)
        except (ValueError, RuntimeError) as error:
            show_refusals({river.name: str(error)})
            passes.setdefault(river.group, []).append(False)
        else:
            line(river.name, ", ".join(failed) or "none")
            passes.setdefault(river.group, []).append(not failed)
    for group, passed in passes.items():
        heading(f"Rain, {group}")
        count = f"{sum(passed)} of {len(passed)}"
        line("pass every gate", count, "7 in 10", 10 * sum(passed) >= 7 * len(passed))
