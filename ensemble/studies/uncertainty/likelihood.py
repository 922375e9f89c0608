"""A model of the errors in flow, and the likelihood of the observations under it."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.errors import SettingsError, under, unknown
from gilgai.ensemble.models.base import Values
from gilgai.ensemble.parameters import FRACTION, POSITIVE, Distribution, Limits, Parameter
from gilgai.ensemble.simulation import pad
from gilgai.ensemble.studies.uncertainty.runs import Runs
from gilgai.kernels.contract import STATUS
from gilgai.kernels.likelihood import ERROR, FILTER, OFFSET, STEP, filter_errors
from gilgai.kernels.memory import Floats, lane_zeros
from gilgai.kernels.scores import CARRY, COMPARE

ERRORS = {
    "errors.power": Parameter("Box-Cox power of flow", "1", None, FRACTION, (0, 1)),
    "errors.standard_deviation": Parameter(
        "standard deviation of transformed errors", "1", None, POSITIVE, (0.001, 10), "log_uniform"
    ),
    "errors.autocorrelation": Parameter(
        "correlation of successive errors", "1", None, Limits(0, 1, below_high=True), (0, 0.999)
    ),
}
_LEAST_POWER = 1e-12  # as good as the logarithm, and safe to divide by


def error_priors(given: Mapping[str, Any]) -> dict[str, float | Distribution]:
    """By path, from a job's `errors` table."""
    priors: dict[str, float | Distribution] = {
        path: Distribution(about.scale, about.search or ()) for path, about in ERRORS.items()
    }
    for name, value in given.items():
        with under(name):
            if name not in ERROR._fields:
                raise SettingsError(unknown("key", name, ERROR._fields))
            priors[f"errors.{name}"] = ERRORS[f"errors.{name}"].parse(value)
    return priors


def with_errors(flow: Floats, deviates: Floats, errors: Values, mean_flow: float) -> Floats:
    """Flow as it would be observed, given standard normal deviates. Members are the last axis."""
    power = np.maximum(errors["errors.power"], _LEAST_POWER)
    with np.errstate(all="ignore"):
        scaled = np.expm1(power * np.log(np.maximum(flow, 0) / mean_flow + OFFSET))
        scaled += power * errors["errors.standard_deviation"] * deviates
        return np.maximum(np.exp(np.log1p(np.maximum(scaled, -1)) / power) - OFFSET, 0) * mean_flow


class Likelihood:
    def __init__(self, runs: Runs) -> None:
        flow = runs.flow
        self._runs, self._scale = runs, 1 / flow.mean
        logarithms = np.log(self._scale * np.maximum(flow.values, 0) + OFFSET)
        self._observed = np.zeros(len(flow.action))
        self._observed[flow.action == COMPARE] = logarithms
        self._steps = np.where(flow.action == CARRY, STEP.carry, STEP.gap)
        self._steps[flow.action == COMPARE] = np.where(flow.values > 0, STEP.first_flow, STEP.zero)
        ends = np.flatnonzero(flow.action != CARRY)
        flowing = self._steps[ends] == STEP.first_flow
        self._steps[ends[1:][flowing[1:] & flowing[:-1]]] = STEP.next_flow
        self._flows, self._sum_of_logarithms = flowing.sum(), logarithms[flow.values > 0].sum()

    def __call__(self, values: Values, errors: Values) -> Floats:
        """Each member's log-likelihood; minus infinity if it fails."""
        numbers = np.array([errors[f"errors.{name}"] for name in ERROR._fields])
        numbers[ERROR.power] = np.maximum(numbers[ERROR.power], _LEAST_POWER)
        total = np.empty(numbers.shape[1])
        for members, simulation in self._runs.blocks(values):
            own = pad(numbers[:, members], simulation.width)
            state = lane_zeros(len(FILTER), simulation.width)
            state[FILTER.variance] = 1
            for first, tile in simulation.tiles(self._runs.forcing):
                steps = slice(first, first + len(tile["runoff"]))
                observed = self._steps[steps], self._observed[steps], self._scale
                filter_errors(tile["runoff"], *observed, own, state)
            done = simulation.finish()["status"] == STATUS.done
            total[members] = np.where(done, state[FILTER.log_likelihood, : len(done)], np.nan)
        total += (numbers[ERROR.power] - 1) * self._sum_of_logarithms  # the transform's slope
        spread = np.sqrt(2 * np.pi) * numbers[ERROR.standard_deviation] / self._scale
        total -= self._flows * np.log(spread)
        return np.where(np.isfinite(total), total, -np.inf)
