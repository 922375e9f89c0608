"""Soil properties by texture class."""

import math

# Class means of Carsel and Parrish (1988): residual and saturated water content, van Genuchten's
# alpha (1/m) and n, and saturated conductivity (mm/day).
_VAN_GENUCHTEN = {
    "sand": (0.045, 0.43, 14.5, 2.68, 7128),
    "loamy_sand": (0.057, 0.41, 12.4, 2.28, 3502),
    "sandy_loam": (0.065, 0.41, 7.5, 1.89, 1061),
    "loam": (0.078, 0.43, 3.6, 1.56, 249.6),
    "silt": (0.034, 0.46, 1.6, 1.37, 60),
    "silt_loam": (0.067, 0.45, 2.0, 1.41, 108),
    "sandy_clay_loam": (0.100, 0.39, 5.9, 1.48, 314.4),
    "clay_loam": (0.095, 0.41, 1.9, 1.31, 62.4),
    "silty_clay_loam": (0.089, 0.43, 1.0, 1.23, 16.8),
    "sandy_clay": (0.100, 0.38, 2.7, 1.23, 28.8),
    "silty_clay": (0.070, 0.36, 0.5, 1.09, 4.8),
    "clay": (0.068, 0.38, 0.8, 1.09, 48),
}
# Table 2 of Beven, Calver and Morris (1987): exponent, beta and air-entry head (m). It has no silt.
_CAMPBELL = {
    "sand": (-0.247, 0.001, -0.121),
    "loamy_sand": (-0.228, 0.0005, -0.090),
    "sandy_loam": (-0.204, 0.001, -0.218),
    "silt_loam": (-0.189, 0.001, -0.786),
    "loam": (-0.185, 0.001, -0.478),
    "sandy_clay_loam": (-0.140, 0.001, -0.299),
    "silty_clay_loam": (-0.129, 0.001, -0.356),
    "clay_loam": (-0.117, 0.001, -0.630),
    "sandy_clay": (-0.096, 0.001, -0.155),
    "silty_clay": (-0.096, 0.001, -0.490),
    "clay": (-0.088, 0.001, -0.405),
}

TEXTURES = tuple(_VAN_GENUCHTEN)  # stores hold the index, so the order is fixed
FINE_AIR_ENTRY = -0.02  # m, for the textures with n below 1.3


def texture_values(texture: str, curve: str) -> dict[str, float]:
    """What a texture says of a curve's parameters; NaN where its table has a gap."""
    residual, saturated, alpha, n, conductivity = _VAN_GENUCHTEN[texture]
    shared = {
        "residual_water_content": residual,
        "saturated_water_content": saturated,
        "saturated_conductivity": conductivity,
    }
    if curve == "van_genuchten":
        entry = FINE_AIR_ENTRY if n < 1.3 else 0.0
        return shared | {"alpha": alpha, "n": n, "air_entry_head": entry}
    if curve == "campbell":
        names = ("campbell_exponent", "campbell_beta", "air_entry_head")
        return shared | dict(zip(names, _CAMPBELL.get(texture, [math.nan] * 3), strict=True))
    return shared
