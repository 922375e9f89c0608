"""Drawing a catchment's members from the posterior, with the evidence of convergence."""

import numpy as np

from gilgai.ensemble.journal import Journal
from gilgai.ensemble.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.parameters import Distribution
from gilgai.ensemble.seeds import keyed
from gilgai.ensemble.studies.base import Case
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.uncertainty.chains import MOST_KEPT, run_chains
from gilgai.ensemble.studies.uncertainty.convergence import have_mixed
from gilgai.ensemble.studies.uncertainty.likelihood import ERRORS, Likelihood, error_priors
from gilgai.ensemble.studies.uncertainty.runs import Runs
from gilgai.ensemble.studies.uncertainty.settings import UncertaintySettings
from gilgai.kernels.memory import Floats, padded

_TRACED_WALKERS, _TRACE_POINTS = 4, 200


def walker_count(study: UncertaintySettings, case: Case) -> int:
    wanted = max(64, 8 * len(study.priors(case)), 2 * study.sample_size // MOST_KEPT)
    return padded(min(wanted, study.sample_size))


def posterior_layout() -> Layout:
    site, each = ("catchment",), ("catchment", "parameter")
    return {
        **{path: Variable(BY_MEMBER, p.unit, p.long_name) for path, p in ERRORS.items()},
        "log_likelihood": Variable(BY_MEMBER, "1", "log-likelihood of the fitted flows in mm"),
        "r_hat": Variable(each, "1", "split R-hat, which is 1 when the walkers agree"),
        "effective_size": Variable(each, "1", "independent draws that the chains are worth"),
        "converged": Variable(site, "1", "1 if the chains have mixed", "uint8"),
        "generations": Variable(site, "1", "generations of the chains, burn-in included", "int64"),
        "acceptance": Variable(site, "1", "share of moves accepted after the burn-in"),
        "walker": coordinate("walker", np.arange(_TRACED_WALKERS), "one of the first walkers"),
        "draw": coordinate("draw", np.arange(_TRACE_POINTS), "evenly spaced, after the burn-in"),
        "trace": Variable((*each, "walker", "draw"), "1", "draws, in each parameter's own unit"),
    }


def draw_posterior(study: UncertaintySettings, case: Case, results: Results) -> None:
    design, priors, members = case.design(search=True), study.priors(case), study.sample_size
    fixed = {p: v for p, v in error_priors(study.errors).items() if not isinstance(v, Distribution)}
    likelihood = Likelihood(Runs(case, study.spans(case)[""]))

    def at(points: Floats) -> tuple[Values, Values]:
        errors = {path: np.full(points.shape[1], value) for path, value in fixed.items()}
        shares = dict(zip(priors, points, strict=True))
        errors |= {path: priors[path].quantile(shares[path]) for path in ERRORS.keys() & shares}
        return design.at(points[: len(design.varied)]), errors

    evaluate = Journal(results).around(lambda points: likelihood(*at(points)))
    entropy = keyed(case.seed, "parameters", case.study, case.record.name)
    walkers = walker_count(study, case)
    chains = run_chains(evaluate, len(priors), walkers, entropy, study.max_generations, members)

    kept, member = len(chains.points), np.arange(members)
    chosen = kept - 1 - member * kept // members, member % walkers
    values, errors = at(chains.points[chosen].T)
    design.write(values, results)
    traced = chains.points[np.arange(_TRACE_POINTS) * kept // _TRACE_POINTS, :_TRACED_WALKERS].T
    likelihoods = chains.log_likelihood[chosen]
    found = {
        "log_likelihood": np.where(np.isfinite(likelihoods), likelihoods, np.nan),
        "r_hat": chains.r_hat,
        "effective_size": chains.effective_size,
        "converged": have_mixed(chains.r_hat, chains.effective_size).all(),
        "generations": chains.generations,
        "acceptance": chains.acceptance,
        "trace": [prior.quantile(own) for prior, own in zip(priors.values(), traced, strict=True)],
    }
    for name, result in {**errors, **found}.items():
        results.write(name, result)
