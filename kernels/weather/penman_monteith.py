"""Penman-Monteith evaporation, with FAO-56's constants and equation numbers."""

from gilgai.kernels.compiler import inline
from gilgai.kernels.memory import Rows
from gilgai.kernels.vector import Vector, maximum, where
from gilgai.kernels.weather.air import Air, saturation_pressure
from gilgai.kernels.weather.arrays import PARAMETER, Inputs, Setup

GRASS_RESISTANCE = 208.0  # aerodynamic, s/m, in a wind of 1 m/s at 2 m


@inline
def penman_monteith(
    setup: Setup, zone: Rows, air: Air, inputs: Inputs, step: int, lane: int
) -> tuple[Vector, Vector]:
    """From a dry canopy, and from a wet one, which has no surface resistance; mm per step."""
    available = (1.0 - zone[PARAMETER.albedo]) * air.sunlight - air.long_wave_loss
    if setup.resolves_day:  # the soil takes heat by day, and gives it back by night (45, 46)
        available *= where(available > 0.0, 0.9, 0.5)
    warmth = air.temperature + 237.3
    gradient = 4098.0 * saturation_pressure(air.temperature) / (warmth * warmth)
    psychrometric = 0.000665 * air.pressure
    conductance = zone[PARAMETER.canopy_exchange] * air.wind
    drying = 900.0 * GRASS_RESISTANCE / (air.temperature + 273.0) * (air.saturation - air.vapour)
    driving = gradient * (0.408 * 0.0864) * available + psychrometric * conductance * drying
    driving = inputs.daily_share[step, 0] * maximum(driving, 0.0)
    stomata = psychrometric * zone[PARAMETER.surface_resistance] * conductance
    return driving / (gradient + psychrometric + stomata), driving / (gradient + psychrometric)
