"""How many rivers' generated rain passes every gate, and whether the gates catch mild droughts."""

import tempfile
from pathlib import Path

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import run_study
from benchmarks.hindcasts.scores import heading, line, show_refusals

TOO_HIGH = 1.2
_MILD_REPLICATES = 100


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


def _minima_that_fail(river: River) -> list[str]:
    """With every day's rain raised, and so every minimum. Only the gates on minima are counted."""
    study = {"kind": "rainfall", "replicates": _MILD_REPLICATES, "keep": ["rain"]}
    rain = run_study(river, study, "rain")["rain"].dropna("time").reset_coords(drop=True)
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder, "replicates.nc")
        (TOO_HIGH * rain).drop_encoding().to_netcdf(file)
        failed = failed_gates(river, replicates_from=str(file))
    return [name for name in failed if name.endswith("year_minimum")]


def mild_droughts(rivers: list[River]) -> None:
    heading(f"Rain whose minima are {TOO_HIGH - 1:.0%} too high: the gates on minima that fail")
    caught = 0
    for river in rivers:
        try:
            failed = _minima_that_fail(river)
        except (ValueError, RuntimeError) as error:
            show_refusals({river.name: str(error)})
        else:
            line(river.name, ", ".join(failed) or "none")
            caught += bool(failed)
    line("rivers on which it fails", f"{caught} of {len(rivers)}", "all", caught == len(rivers))
