"""Sunlight on a slope."""

import math

from gilgai.kernels.compiler import inline
from gilgai.kernels.maths import arctan
from gilgai.kernels.memory import Floats, Rows
from gilgai.kernels.vector import Vector, any_lane, floor, maximum, minimum, sqrt, where
from gilgai.kernels.weather.arrays import PARAMETER, SUN


@inline
def _sun_since_noon(zone: Rows, sun: Floats, angle: int, arc: tuple[Vector, ...]) -> Vector:
    """The cosine of incidence, where positive, integrated from the slope's own noon."""
    mean, swing, half_day, half_total = arc
    since = sun[angle] - zone[PARAMETER.noon]
    turns = floor(since / (2.0 * math.pi) + 0.5)
    since -= 2.0 * math.pi * turns
    sine = sun[angle + 1] * zone[PARAMETER.cos_noon] - sun[angle + 2] * zone[PARAMETER.sin_noon]
    shaded = where(since > 0.0, half_total, -half_total)
    return 2.0 * turns * half_total + where(
        abs(since) < half_day, mean * since + swing * sine, shaded
    )


@inline
def above_atmosphere(zone: Rows, sun: Floats) -> Vector:
    """W/m2 on the slope, while the sun is above both it and the horizon. The integral is exact."""
    mean = sun[SUN.sin_declination] * zone[PARAMETER.sin_latitude]
    swing = maximum(sun[SUN.cos_declination] * zone[PARAMETER.cos_latitude], 1e-300)
    cosine = minimum(maximum(-mean / swing, -1.0), 1.0)
    sine = sqrt((1.0 - cosine) * (1.0 + cosine))
    half_day = math.pi / 2 - arctan(cosine / sine)
    arc = mean, swing, half_day, mean * half_day + swing * sine
    whole = _sun_since_noon(zone, sun, SUN.set, arc) - _sun_since_noon(zone, sun, SUN.rise, arc)
    part = _sun_since_noon(zone, sun, SUN.end, arc) - _sun_since_noon(zone, sun, SUN.start, arc)
    return sun[SUN.per_radian] * maximum(part + sun[SUN.midnights] * whole, 0.0)


@inline
def on_slope(zone: Rows, sun: Floats, on_flat: Vector, clearness: Vector) -> Vector:
    """Sunlight on the slope, from that on flat ground."""
    sloping = zone[PARAMETER.slope] > 0.0
    if not any_lane(sloping):
        return on_flat
    diffuse_share = minimum(maximum(1.33 - 1.46 * clearness, 0.23), 1.0)
    # The limit matters at dawn and dusk, where the record's clock may not be the sun's.
    direct = minimum((1.0 - diffuse_share) * on_flat, sun[SUN.on_flat])
    ratio = above_atmosphere(zone, sun) / max(sun[SUN.on_flat], 1e-6)
    return where(sloping, direct * ratio + (on_flat - direct) * zone[PARAMETER.sky_view], on_flat)
