"""The loop over members and days that all daily models share."""

from collections.abc import Callable
from typing import Any

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import TOTAL, Advance, Clock
from gilgai.kernels.memory import Floats, Integers, Rows, rows, series_at
from gilgai.kernels.vector import LANES, Vector, broadcast


@inline
def keep(outputs: Rows, first_row: int, day: int, value: Vector) -> None:
    """Write one day of an output, if it is wanted."""
    if first_row >= 0:
        outputs[first_row + day] = value


def daily_kernel(
    step: Callable[[Rows, Rows, Vector, Vector], tuple[Vector, ...]], physics: Any = None
) -> Advance:
    """Make a model's `advance` from its inlined `step(parameters, state, rain, pet)`.

    The step updates the state, every row of which is mm of water over the catchment. It returns
    the outputs in the order of `store_outputs`, but for total storage, which is added here.
    `physics` is the function that a step merely wraps.
    """

    def advance(
        setup: Any,
        parameters: Floats,
        state: Floats,
        clock: Clock,
        forcing: tuple[Floats, ...],
        kept: Integers,
        outputs: Floats,
        totals: Floats,
        outcome: Floats,
    ) -> None:
        rain, pet = forcing
        for lane in range(0, state.shape[1], LANES):
            coefficients, stores = rows(parameters, lane), rows(state, lane)
            output, total = rows(outputs, lane), rows(totals, lane)
            for day in range(len(rain)):
                todays_rain = series_at(rain, day, lane)
                results = step(coefficients, stores, todays_rain, series_at(pet, day, lane))
                total[TOTAL.rain] += todays_rain
                total[TOTAL.runoff] += results[0]
                total[TOTAL.evaporation] += results[1]
                total[TOTAL.deep_loss] += results[2]
                for index in range(len(results)):
                    keep(output, kept[index], day, results[index])
                if kept[len(results)] >= 0:
                    storage = stores[0]
                    for store in range(1, len(state)):
                        storage += stores[store]
                    output[kept[len(results)] + day] = storage

    return kernel(advance, physics=physics or step)


def unpacked_kernel(physics: Any, parameters: int, stores: int) -> Advance:
    """The same from an inlined `physics(rain, pet, *parameters, *stores)`, which returns runoff,
    evaporation, deep loss and then the stores."""
    of_parameters, of_state, of_results = map(_first_vectors, (parameters, stores, 3 + stores))

    @inline
    def step(coefficients: Rows, state: Rows, rain: Vector, pet: Vector) -> tuple[Vector, ...]:
        results = of_results(physics(rain, pet, *(of_parameters(coefficients) + of_state(state))))
        for store in range(stores):
            state[store] = results[3 + store]
        return results

    return daily_kernel(step, physics)


def _first_vectors(count: int) -> Any:
    """An inlined function from rows, or a tuple with plain numbers in it, to a tuple of vectors."""
    if not count:
        return inline(lambda _values: ())
    before, last = _first_vectors(count - 1), count - 1
    return inline(lambda values: before(values) + (broadcast(values[last]),))  # noqa: RUF005
