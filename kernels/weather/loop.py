"""The chosen steps as one kernel, which is compiled only for the choices that a job makes."""

import functools
from collections.abc import Callable

from gilgai.kernels.compiler import inline, kernel
from gilgai.kernels.contract import TOTAL, Clock
from gilgai.kernels.memory import Floats, Integers, Rows, rows, rows_from, series_at
from gilgai.kernels.vector import LANES, Vector, broadcast, maximum
from gilgai.kernels.weather.air import temperature_only, whole_air
from gilgai.kernels.weather.arrays import OUTPUT, PARAMETER, STATE, Inputs, Setup
from gilgai.kernels.weather.degree_day import degree_day, no_snow, snow_share
from gilgai.kernels.weather.energy_budget import energy_budget
from gilgai.kernels.weather.evaporation import hargreaves, oudin, recorded
from gilgai.kernels.weather.penman_monteith import penman_monteith
from gilgai.kernels.weather.rutter import no_canopy, rutter

EVAPORATION = {
    "recorded": recorded,
    "oudin": oudin,
    "hargreaves": hargreaves,
    "penman_monteith": penman_monteith,
}
INTERCEPTION = {"none": no_canopy, "rutter": rutter}
SNOW = {"none": no_snow, "degree_day": degree_day, "energy_budget": energy_budget}
NEED_WHOLE_AIR = frozenset(["penman_monteith", "energy_budget"])


@inline
def _keep(
    output: Rows, kept: Integers, row: int, ends_row: bool, share: Vector, results: tuple
) -> None:
    for index in range(len(OUTPUT) if ends_row else OUTPUT.canopy_water):
        if kept[index] >= 0:
            output[kept[index] + row] += share * results[index]


@functools.cache
def weather_kernel(evaporation: str, interception: str, snow: str) -> Callable[..., None]:
    """Make the kernel for one choice of methods.

    Its arguments are those of the lane contract, with `Inputs` as the forcing, and with `outputs`
    zeroed. Water that reaches the ground counts as runoff in `totals`. It also fills `ground` and
    `demand` for the model, with a row for each step, or for each zone of each step.
    """
    observe = whole_air if NEED_WHOLE_AIR & {evaporation, snow} else temperature_only
    potential, canopy, pack = EVAPORATION[evaporation], INTERCEPTION[interception], SNOW[snow]
    has_canopy, has_snow = interception != "none", snow != "none"

    def advance(
        setup: Setup,
        parameters: Floats,
        state: Floats,
        clock: Clock,
        inputs: Inputs,
        kept: Integers,
        outputs: Floats,
        totals: Floats,
        ground: Floats,
        demand: Floats,
    ) -> None:
        keeping, seconds = False, float(clock.step)
        for first_row in kept:
            keeping |= first_row >= 0
        for lane in range(0, state.shape[1], LANES):
            total, water_out, demand_out = (
                rows(totals, lane),
                rows(ground, lane),
                rows(demand, lane),
            )
            for step in range(len(inputs.rain)):
                mean_water = mean_demand = broadcast(0.0)
                for zone in range(setup.zones):
                    zone_rows = rows_from(rows(parameters, lane), zone * len(PARAMETER))
                    stores = rows_from(rows(state, lane), zone * len(STATE))
                    air = observe(setup, zone_rows, inputs, step, lane)
                    dry, wet = potential(setup, zone_rows, air, inputs, step, lane)
                    dry *= zone_rows[PARAMETER.evaporation_multiplier]
                    wet *= zone_rows[PARAMETER.evaporation_multiplier]
                    fallen = series_at(inputs.rain, step, lane) * zone_rows[PARAMETER.rain_factor]
                    frozen = snow_share(zone_rows, air.temperature) if has_snow else broadcast(0.0)
                    snowfall = fallen * frozen
                    liquid = fallen * (1.0 - frozen)
                    rain, intercepted = canopy(zone_rows, stores, liquid, wet, setup.even_steps)
                    water, melt, sublimation = pack(zone_rows, stores, air, rain, snowfall, seconds)
                    left = dry * (1.0 - intercepted / maximum(wet, 1e-300)) if has_canopy else dry
                    left = maximum(left - maximum(sublimation, 0.0), 0.0)

                    share, evaporated = zone_rows[PARAMETER.share], intercepted + sublimation
                    mean_water += share * water
                    mean_demand += share * left
                    total[TOTAL.rain] += share * fallen
                    total[TOTAL.evaporation] += share * evaporated
                    if setup.keeps_zones_apart:
                        water_out[step * setup.zones + zone] = water
                        demand_out[step * setup.zones + zone] = left
                    if keeping:
                        on_leaves = stores[STATE.canopy]
                        lying = stores[STATE.ice] + stores[STATE.liquid]
                        results = (
                            *(fallen, dry, water, intercepted, snowfall, melt, sublimation),
                            *(evaporated, on_leaves, lying, on_leaves + lying),
                        )
                        row, ends_row = step // clock.substeps, (step + 1) % clock.substeps == 0
                        _keep(rows(outputs, lane), kept, row, ends_row, share, results)
                total[TOTAL.runoff] += mean_water
                if not setup.keeps_zones_apart:
                    water_out[step], demand_out[step] = mean_water, mean_demand

    advance.__name__ = f"{evaporation}_{interception}_{snow}"  # its name in the cache
    return kernel(advance)
