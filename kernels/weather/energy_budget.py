"""A snow pack of one temperature, warmed and melted by its energy budget.

Heat is counted in the mm of ice that it would melt, from ice at 0 degC. So a pack's heat is its
liquid water if positive, and its cold content if negative.
"""

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import exp
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, maximum, minimum, where
from gilgai.kernels.weather.air import KELVIN, Air, emission
from gilgai.kernels.weather.arrays import PARAMETER, STATE

_FUSION, _SUBLIMATION = 334e3, 2835e3  # J/kg
_ICE_HEAT, _WATER_HEAT, _AIR_HEAT = 2100.0, 4190.0, 1005.0  # J/kg/K
_GAS_CONSTANT = 0.287  # of dry air, kJ/kg/K
_RENEWING_SNOWFALL = 10.0  # mm that restore the albedo of fresh snow


@inline
def _settle(zone: Rows, mass: Vector, heat: Vector) -> tuple[Vector, Vector, Vector]:
    """Ice, the liquid that it holds, and the water that drains."""
    water = minimum(maximum(heat, 0.0), mass)
    held = minimum(water, zone[PARAMETER.liquid_capacity] * (mass - water))
    return mass - water, held, water - held


@inline
def _exchange(zone: Rows, air: Air, albedo: Vector) -> tuple[Vector, Vector, Vector, Vector]:
    """The heat gained at 0 degC in W/m2 and its fall for each degree of the pack, then the vapour
    lost in mm/s and its rise. They are linear about the air's temperature, or 0 degC if less."""
    near = minimum(air.temperature, 0.0)
    density = air.pressure / (_GAS_CONSTANT * (air.temperature + KELVIN))
    mixing = density * zone[PARAMETER.snow_exchange] * air.wind  # kg/m2/s
    over_ice = 0.6108 * exp(21.875 * near / (near + 265.5))
    per_kilopascal = 0.622 * mixing / air.pressure
    vapour_rise = per_kilopascal * over_ice * 21.875 * 265.5 / ((near + 265.5) * (near + 265.5))
    vapour = per_kilopascal * (over_ice - air.vapour) - vapour_rise * near
    emission_rise = 4.0 * emission(near) / (near + KELVIN)
    long_wave = emission(air.temperature) - air.long_wave_loss - emission(near)
    radiation = (1.0 - albedo) * air.sunlight + long_wave + emission_rise * near
    gain = radiation + _AIR_HEAT * mixing * air.temperature - _SUBLIMATION * vapour
    fall = emission_rise + _AIR_HEAT * mixing + _SUBLIMATION * vapour_rise
    return gain, fall, vapour, vapour_rise


@inline
def energy_budget(
    zone: Rows, state: Rows, air: Air, rain: Vector, snowfall: Vector, seconds: float
) -> tuple[Vector, Vector, Vector]:
    """The water that leaves the pack, melt and sublimation, in mm per step."""
    aged = state[STATE.freshness] * zone[PARAMETER.freshness_kept]
    renewed = minimum(aged + snowfall / _RENEWING_SNOWFALL, 1.0)
    freshness = where(state[STATE.ice] > 0.0, renewed, 1.0)
    old = zone[PARAMETER.old_snow_albedo]
    albedo = old + (zone[PARAMETER.fresh_snow_albedo] - old) * freshness

    first_ice = state[STATE.ice] + snowfall
    heat = state[STATE.liquid] - state[STATE.cold]
    heat += rain * (1.0 + _WATER_HEAT / _FUSION * maximum(air.temperature, 0.0))
    heat += snowfall * _ICE_HEAT / _FUSION * minimum(air.temperature, 0.0)
    ice, held, drained = _settle(zone, first_ice + state[STATE.liquid] + rain, heat)
    mass, heat = ice + held, minimum(heat, held)

    # Backward Euler, as a thin pack follows the air within minutes.
    gain, fall, vapour, vapour_rise = _exchange(zone, air, albedo)
    supply, capacity = gain * seconds / _FUSION, mass * _ICE_HEAT / _FUSION
    temperature = minimum(heat + supply, 0.0) / (capacity + fall * seconds / _FUSION)
    heat = where(temperature < 0.0, capacity * temperature, heat + supply)
    lasts = where(ice > 0.0, minimum(ice / maximum(supply, 1e-300), 1.0), 0.0)  # of the step
    sublimation = minimum(lasts * seconds * (vapour + vapour_rise * temperature), ice)
    heat = where(temperature < 0.0, (mass - sublimation) * _ICE_HEAT / _FUSION * temperature, heat)
    ice, held, melted_out = _settle(zone, mass - sublimation, heat)

    state[STATE.ice], state[STATE.liquid] = ice, held
    state[STATE.cold], state[STATE.freshness] = maximum(-heat, 0.0), freshness
    return drained + melted_out, maximum(first_ice - sublimation - ice, 0.0), sublimation
