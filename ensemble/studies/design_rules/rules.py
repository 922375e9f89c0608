"""Jones's (1969) rules for the parameters of an ungauged catchment. Shares are from 0 to 1."""

import math

POINT = 0.254  # mm

# Available water in inches to the foot, from his Tables 4.1 and 4.2.
_INCHES_PER_FOOT = {
    **{"fine": 2.3, "moderately_fine": 2.2, "medium_silty": 2.3, "medium": 1.9},
    **{"moderately_coarse": 1.2, "coarse": 0.9},
    **{"clay": 1.7, "heavy_clay_loam": 1.7, "clay_loam": 2.0, "light_clay_loam": 2.1},
    **{"silt_loam": 2.1, "loam": 2.0, "fine_sandy_loam": 1.7, "sandy_loam": 1.3},
    **{"fine_sand": 0.9, "sand": 0.6},
}
AVAILABLE_WATER = {soil: inches / 12 for soil, inches in _INCHES_PER_FOOT.items()}
CLAYS = ("clay", "heavy_clay_loam")
FOREST = "forest"
POROSITIES = {"general": 0.252, "rangeland": 0.26, "dense_grass": 0.339}  # non-capillary
POROSITY_DEVIATION = 0.058


def interception_capacity(cover: float | str) -> float:
    """mm."""
    return POINT * (10 if isinstance(cover, str) else min(1 + math.floor(5 * cover + 1e-9), 5))


def drainage_capacity(climate_index: float) -> float:
    """mm. The intercept is printed as positive, but his three points give this."""
    return POINT * (94.7 * climate_index - 0.97)


def max_infiltration(slope: float) -> float:
    """mm/day."""
    percent = 100 * slope
    return POINT * (61.1 + 10.30 * percent + 2.15 * percent**2)


def slope_from_contours(interval: float, crossings: int, line_length: float) -> float:
    """From a grid laid over a map. Its lines cross contours at all angles, hence half of pi."""
    return 1.57 * interval * crossings / line_length
