"""Drawing a catchment's members from the posterior, with the evidence of convergence."""

import functools

import numpy as np

from gilgai.ensemble.core.layout import Layout, Results, Variable, coordinate
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.seeds import keyed
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.inference.journal import Journal
from gilgai.ensemble.inference.mcmc.adjustment import AdjustedLikelihood
from gilgai.ensemble.inference.mcmc.chains import MOST_KEPT, Chains, run_chains
from gilgai.ensemble.inference.mcmc.convergence import have_mixed
from gilgai.ensemble.inference.mcmc.likelihood import ERRORS, Likelihood, error_priors
from gilgai.ensemble.inference.runs import Runs
from gilgai.ensemble.studies.recorded import BY_MEMBER
from gilgai.ensemble.studies.site import Site
from gilgai.ensemble.studies.uncertainty.settings import UncertaintyKeys
from gilgai.kernels.memory import Floats, padded

_TRACED_WALKERS, _TRACE_POINTS = 4, 200
_TRIAL_GENERATIONS = 200


def walker_count(study: UncertaintyKeys, site: Site) -> int:
    wanted = max(64, 8 * len(study.priors(site)), 2 * study.sample_size // MOST_KEPT)
    return padded(min(wanted, study.sample_size))


def posterior_layout() -> Layout:
    site, each = ("catchment",), ("catchment", "parameter")
    return {
        **{path: Variable(BY_MEMBER, p.unit, p.long_name) for path, p in ERRORS.items()},
        "log_likelihood": Variable(BY_MEMBER, "1", "log-likelihood, as adjusted for the chains"),
        "variance_inflation": Variable(site, "1", "divisor of the log-likelihood"),
        "r_hat": Variable(each, "1", "split R-hat, which is 1 when the walkers agree"),
        "effective_size": Variable(each, "1", "independent draws that the chains are worth"),
        "converged": Variable(site, "1", "1 if the chains have mixed", "uint8"),
        "generations": Variable(site, "1", "generations of the chains, burn-in included", "int64"),
        "acceptance": Variable(site, "1", "share of moves accepted after the burn-in"),
        "walker": coordinate("walker", np.arange(_TRACED_WALKERS), "one of the first walkers"),
        "draw": coordinate("draw", np.arange(_TRACE_POINTS), "evenly spaced, after the burn-in"),
        "trace": Variable((*each, "walker", "draw"), "1", "draws, in each parameter's own unit"),
    }


def _sample(
    likelihood: AdjustedLikelihood,
    dimensions: int,
    walkers: int,
    entropy: np.random.SeedSequence,
    study: UncertaintyKeys,
) -> Chains:
    """A short trial finds the inflation, and then the chains are held to the volume."""
    run = functools.partial(run_chains, likelihood, dimensions, walkers, retune=likelihood.retune)
    first, second = entropy.spawn(2)
    trial = run(first, min(study.max_generations, _TRIAL_GENERATIONS))
    likelihood.retune(trial.points.reshape(-1, dimensions).T)
    likelihood.keep_water()
    return run(second, study.max_generations, study.sample_size)


def draw_posterior(study: UncertaintyKeys, site: Site, results: Results) -> None:
    design, priors, members = site.design(search=True), study.priors(site), study.sample_size
    fixed = {p: v for p, v in error_priors(study.errors).items() if not isinstance(v, Distribution)}
    runs = Runs(
        site.model, site.record, study.spans(site)[""], site.start_state, study.spins_up(site)
    )
    likelihood, journal = Likelihood(runs), Journal(results)

    def at(points: Floats) -> tuple[Values, Values]:
        errors = {path: np.full(points.shape[1], value) for path, value in fixed.items()}
        shares = dict(zip(priors, points, strict=True))
        errors |= {path: priors[path].quantile(shares[path]) for path in ERRORS.keys() & shares}
        return design.at(points[: len(design.varied)]), errors

    def evaluate(points: Floats, blocks: int) -> Floats:
        return journal.around(lambda p: np.vstack(likelihood(*at(p), blocks)))(points)

    adjusted = AdjustedLikelihood(evaluate, runs.flow.count, len(design.varied))
    entropy = keyed(site.seed, "parameters", site.study, site.record.name)
    walkers = walker_count(study, site)
    chains = _sample(adjusted, len(priors), walkers, entropy, study)

    kept, member = len(chains.points), np.arange(members)
    chosen = kept - 1 - member * kept // members, member % walkers
    values, errors = at(chains.points[chosen].T)
    design.write(values, results)
    traced = chains.points[np.arange(_TRACE_POINTS) * kept // _TRACE_POINTS, :_TRACED_WALKERS].T
    likelihoods = chains.log_likelihood[chosen]
    found = {
        "log_likelihood": np.where(np.isfinite(likelihoods), likelihoods, np.nan),
        "variance_inflation": adjusted.inflation,
        "r_hat": chains.r_hat,
        "effective_size": chains.effective_size,
        "converged": have_mixed(chains.r_hat, chains.effective_size).all(),
        "generations": chains.generations,
        "acceptance": chains.acceptance,
        "trace": [prior.quantile(row) for prior, row in zip(priors.values(), traced, strict=True)],
    }
    found |= errors
    if study.measures_autocorrelation:
        del found["errors.autocorrelation"]  # it is written with the bands
    for name, result in found.items():
        results.write(name, result)
