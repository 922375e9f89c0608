"""GR4J fitted by KGE on one core: the default search, the others, and spotpy's SCE-UA on hydrogr"""

import contextlib
import io
import os
import time
from typing import Any

import numpy as np
import spotpy
from hydrogr._hydrogr import gr4j

from benchmarks.measuring import LEAF, read_record, row
from gilgai.ensemble.core.layout import MemoryResults
from gilgai.ensemble.models import build_model
from gilgai.ensemble.studies import build_study
from gilgai.ensemble.studies.base import Task
from gilgai.ensemble.studies.site import Site
from tests.support.published import OUTSIDE, RECORDS

WARM_UP, NEAR, SEEDS = 365, 0.002, int(os.environ.get("SEEDS") or 3)
RIVALS = [{"method": name} for name in ("differential_evolution", "cma_es", "sce_ua")]


def catchments() -> dict[str, Any]:
    """The Leaf River, and those published daily records with evaporation that are at hand."""
    found = {"leaf.csv": LEAF}
    for name, options, means, _ in RECORDS:
        if name.startswith("catchments/") and all(means) and (OUTSIDE / "data" / name).exists():
            own = {"file": str(OUTSIDE / "data" / name), "units": {"flow": "mm"}, **options}
            found[name.removeprefix("catchments/")[:24]] = own
    return found


def ours(site: Site, **keys: Any) -> tuple[float, float]:
    """The best KGE, and the CPU seconds of the whole study but for its store."""
    study = build_study({"kind": "calibrate", "warm_up_days": WARM_UP, **keys})
    results, began = MemoryResults(), time.process_time()
    study.stages[0].work(Task([site], range(study.member_count([site])), results))
    return float(results.read("kge")[0]), time.process_time() - began


class Peer:
    """It searches the same ranges on the same scales, and notes when each score was found."""

    def __init__(self, site: Site) -> None:
        self._design, record = site.design(search=True), site.record
        self._weather = [record.get(name).copy() for name in ("rain", "pet")]
        flow = record.flow_depth()
        self._seen = np.flatnonzero(~np.isnan(flow) & (np.arange(len(flow)) >= WARM_UP))
        self._flow, self.scores, self.times = flow[self._seen], [], []
        self._cube = [spotpy.parameter.Uniform(path, 0, 1) for path in self._design.varied]

    def parameters(self) -> Any:
        return spotpy.parameter.generate(self._cube)

    def simulation(self, point: Any) -> Any:
        x = [float(v[0]) for v in self._design.at(np.array(list(point))[:, None]).values()]
        stores = np.array([0.3 * x[0], 0.5 * x[2]]), np.zeros(20), np.zeros(40)
        return gr4j(x, *self._weather, *stores)[-1][self._seen]

    def evaluation(self) -> Any:
        return self._flow

    def objectivefunction(self, simulation: Any, evaluation: Any) -> float:
        with np.errstate(all="ignore"):
            score = np.nan_to_num(spotpy.objectivefunctions.kge(evaluation, simulation), nan=-99)
        self.scores.append(score)
        self.times.append(time.process_time())
        return 1 - score

    def search(self) -> None:
        """With spotpy's own complexes. It stops once three shuffles gain under 0.01%."""
        self.began = time.process_time()
        with contextlib.redirect_stdout(io.StringIO()):
            sampler = spotpy.algorithms.sceua(self, dbformat="ram", save_sim=False, random_state=1)
            sampler.sample(20_000, kstop=3, pcento=0.01, peps=1e-3)


def main() -> None:
    totals, worst = np.zeros(3), 0.0
    for name, catchment in catchments().items():
        record = read_record(catchment)
        sites = [Site("fit", seed, record, build_model({"name": "gr4j"})) for seed in range(SEEDS)]
        ours(sites[0], max_generations=1)  # it compiles
        scores, seconds = np.transpose([ours(site) for site in sites])
        (peer := Peer(sites[0])).search()
        best = max(*scores, *peer.scores, *(ours(sites[0], **keys)[0] for keys in RIVALS))
        near = np.array(peer.scores) >= best - NEAR
        theirs = np.array(peer.times)[[np.argmax(near) if near.any() else -1, -1]] - peer.began
        totals, worst = totals + np.r_[seconds.mean(), theirs], max(worst, best - scores.min())
        gaps = f"best {best:.4f}; ours -{best - scores.min():.4f} in {seconds.mean():.2f} s"
        peers = f"spotpy -{best - max(peer.scores):.4f} in {theirs[1]:.1f} s"
        row(name, f"{gaps}; {peers}" + f", near after {theirs[0]:.1f} s" * bool(near.any()))
    row(f"our worst shortfall, of {SEEDS} seeds each", f"{worst:.4f}")
    row("spotpy's whole search over ours", f"{totals[2] / totals[0]:.0f} times")
    row(f"spotpy's first within {NEAR}, or end, over ours", f"{totals[1] / totals[0]:.0f} times")
