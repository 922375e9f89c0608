"""GLUE: which sets of parameters are tried, and which of them are behavioural."""

from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.inference.batches import Batch, Evaluator
from gilgai.ensemble.inference.mixture import Mixture, fit_mixture
from gilgai.ensemble.inference.sampling import SAMPLERS
from gilgai.kernels.memory import Floats, Integers

VOLUME_LIMIT = 0.1  # of a behavioural member's bias, if no threshold is given
_BEHAVIOURAL_SHARE, _WANTED_BEHAVIOURAL = 0.05, 100
_ROUNDS, _LEADING_SHARE = 3, 0.1
SEARCH_RUNS = _ROUNDS / 2  # for each member, since a round runs half as many
_MOST_NARROWING, _MOST_CANDIDATES, _CANDIDATES_AT_ONCE = 64, 640_000, 2**14
_LEAST_NARROWED = 1000  # members; fewer cannot show where the good ones lie


@dataclass(frozen=True)
class Behavioural:
    margins: Floats  # of each member over the threshold, and zero if it does not pass
    most_loss: float
    most_bias: float


def best_first(loss: Floats, bias: Floats) -> Integers:
    """Those that keep the water, by loss, and then the rest, by bias. Failures are left out."""
    order = np.lexsort((loss, np.maximum(abs(bias), VOLUME_LIMIT)))
    return order[np.isfinite(loss + bias)[order]]


def choose_behavioural(loss: Floats, bias: Floats) -> Behavioural:
    """The best twentieth of the members, or more of a small sample."""
    count = max(int(_BEHAVIOURAL_SHARE * len(loss)), min(_WANTED_BEHAVIOURAL, len(loss) // 4), 1)
    margins, best = np.zeros(len(loss)), best_first(loss, bias)[: count + 1]
    if not len(best):
        return Behavioural(margins, np.nan, np.nan)
    most_loss, chosen = loss[best].max(), best[:count]
    margins[chosen] = most_loss - loss[chosen]
    if not margins.any():  # they all score alike
        margins[chosen] = 1
    return Behavioural(margins, most_loss, max(abs(bias[chosen]).max(), VOLUME_LIMIT))


def narrowing_for(members: int) -> int:
    """How many candidates are drawn from the priors for each one that is run."""
    if members < _LEAST_NARROWED:
        return 1
    return int(np.clip(_MOST_CANDIDATES // members, 1, _MOST_NARROWING))


def narrowed_sample(
    evaluate: Evaluator, dimensions: int, members: int, entropy: np.random.SeedSequence
) -> Floats:
    """A Sobol sample of the part of the unit cube where members fit, as (dimensions, members).

    On a dry river, not one set in a thousand from the priors is any good. So each round runs some
    sets, and the next runs only those candidates that are most like its best. `evaluate` gives the
    loss and the bias of each member.
    """
    from scipy.special import ndtri

    *streams, fitting = entropy.spawn(_ROUNDS + 2)
    random = np.random.default_rng(fitting)
    points = SAMPLERS["sobol"](streams[0], dimensions, range(members // 2), members // 2)
    for done, stream in enumerate(streams[1:], start=1):
        leading = best_first(*evaluate(Batch(points)))[: int(_LEADING_SHARE * points.shape[1])]
        count = members if done == _ROUNDS else members // 2
        if len(leading) <= dimensions + 1:  # nearly all failed, so nothing is learnt
            points = SAMPLERS["sobol"](stream, dimensions, range(count), count)
            continue
        # The very best count most, since they may lie apart, on a ridge that few sets hit.
        repeats = np.ceil((len(leading) / np.arange(1, len(leading) + 1)) ** 0.75).astype(int)
        fit = fit_mixture(ndtri(points[:, leading.repeat(repeats)].clip(1e-12)).T, random)
        narrowing = round(narrowing_for(members) ** (done / _ROUNDS))
        points = _likeliest(fit, stream, count, narrowing)
    return points


def _likeliest(fit: Mixture, entropy: np.random.SeedSequence, count: int, narrowing: int) -> Floats:
    """So many points: one in `narrowing` of a Sobol sequence. `fit` is to normal scores."""
    from scipy.special import ndtri

    kept, at_once = [], _CANDIDATES_AT_ONCE // narrowing
    for first in range(0, count, at_once):
        candidates = range(first * narrowing, min(first + at_once, count) * narrowing)
        points = SAMPLERS["sobol"](entropy, fit.centres.shape[1], candidates, count * narrowing)
        scores = ndtri(points.clip(1e-12))
        promise = fit.log_density(scores.T) + 0.5 * (scores**2).sum(axis=0)  # over the prior's
        best = np.argsort(-promise, kind="stable")[: len(candidates) // narrowing]
        kept.append(points[:, np.sort(best)])
    return np.concatenate(kept, axis=1)
