"""Whether default uncertainty studies keep the water, and how often their bands hold."""

from dataclasses import dataclass

import numpy as np

from benchmarks.hindcasts.rivers import River
from benchmarks.hindcasts.runs import Period, halves, run_study
from benchmarks.hindcasts.scores import heading, line, show_refusals

_KEPT = ("weight", "bias", "validation_predictive_coverage", "validation_fair_coverage")


@dataclass(frozen=True)
class Trial:
    """A study fitted on one half of a record. Coverage is of the other half, by the 90% band."""

    river: str
    bias: float  # the members' mean, where they were fitted
    worst_bias: float  # of any member with weight
    held: float
    fair: dict[str, float]  # by class of flow, with ties at zero shared out
    has_converged: bool


def try_half(river: River, method: str, fitted: Period, held_out: Period) -> Trial:
    study = {"kind": "uncertainty", "method": method}
    study |= {"period": list(fitted), "validation_period": list(held_out)}
    kept = (*_KEPT, "converged") if method == "mcmc" else _KEPT
    results = run_study(river, study, *kept).sel(interval=0.9)
    weights, biases = results["weight"].values, results["bias"].values
    return Trial(
        river=river.name,
        bias=float(np.average(biases[weights > 0], weights=weights[weights > 0])),
        worst_bias=float(abs(biases[weights > 0]).max()),
        held=float(results["validation_predictive_coverage"]),
        fair=results["validation_fair_coverage"].to_series().to_dict(),
        has_converged=bool(results.get("converged", True)),
    )


def _classes(fair: dict[str, float]) -> str:
    return ", ".join(f"{name} {share:.0%}" for name, share in fair.items())


def _show_trial(label: str, trial: Trial) -> None:
    text = f"volume {trial.bias:+.1%}; holds {trial.held:.0%}; ties shared: {_classes(trial.fair)}"
    line(label, text if trial.has_converged else f"{text}; NOT CONVERGED")


def _show_summary(method: str, trials: list[Trial]) -> None:
    biases, held = np.array([(trial.bias, trial.held) for trial in trials]).T
    volumes = f"{biases.min():+.1%} to {biases.max():+.1%}"
    line("volume", volumes, "within 10%", abs(biases).max() < 0.1)
    line("volume of the worst member", f"{max(trial.worst_bias for trial in trials):.1%} out")
    median, least = np.median(held), held.min()
    if method == "mcmc":
        count = ((held >= 0.85) & (held <= 0.95)).sum()
        line("bands that hold 85-95%", f"{count} of {len(held)}", "most", 2 * count > len(held))
        rivers = {trial.river for trial in trials}
        pooled = [np.mean([t.held for t in trials if t.river == river]) for river in rivers]
        count = sum(0.85 <= share <= 0.95 for share in pooled)
        line("rivers that do, over both halves", f"{count} of {len(pooled)}")
        count = sum(0.85 <= trial.fair["all"] <= 0.95 for trial in trials)
        line("bands that do with ties at zero shared", f"{count} of {len(held)}")
        line("held-out flow in the band", f"median {median:.1%}, least {least:.1%}")
        line("converged", f"{sum(trial.has_converged for trial in trials)} of {len(trials)}")
    else:
        line("median held-out flow in the band", f"{median:.1%}", "82-95%", 0.82 <= median <= 0.95)
        line("least", f"{least:.1%}", "over 60%", least > 0.6)
    medians = {name: np.median([trial.fair[name] for trial in trials]) for name in trials[0].fair}
    line("median with ties at zero shared", _classes(medians))


def main(rivers: list[River]) -> None:
    for method in ("mcmc", "glue"):
        heading(f"Bands by {method}: fitted on one half, and the 90% band judged on the other")
        groups: dict[str, list[Trial]] = {}
        for river in rivers:
            for name, periods in zip(("early", "late"), halves(river), strict=True):
                label = f"{river.name}, fitted {name}"
                try:
                    trial = try_half(river, method, *periods)
                except (ValueError, RuntimeError) as error:
                    show_refusals({label: str(error)})
                else:
                    _show_trial(label, trial)
                    groups.setdefault(river.group, []).append(trial)
        for group, trials in groups.items():
            heading(f"Bands by {method}, {group}")
            _show_summary(method, trials)
