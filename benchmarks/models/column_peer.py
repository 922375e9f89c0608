"""The usual route in Python: the method of lines, a numba right-hand side and SciPy's LSODA."""

import numba
import numpy as np
from scipy.integrate import odeint, solve_ivp


@numba.njit(fastmath=True, error_model="numpy")
def _rise(_time, head, soil, length, volume, roots, rain, pet):
    """d(head)/dt in van Genuchten soil with root uptake and free drainage; metres and hours."""
    residual, saturated, alpha, n, conductivity = soil
    m, rise = 1 - 1 / n, np.empty_like(head)
    inflow = rain
    above = capacity_above = 0.0
    for node in range(len(head) + 1):
        k = capacity = 0.0
        outflow = above
        if node < len(head):
            suction = max(-head[node], 1e-6)
            power = (alpha * suction) ** n
            saturation = (1 + power) ** -m
            k = conductivity * saturation**0.5 * (1 - power / (alpha * suction) * saturation) ** 2
            capacity = (saturated - residual) * (n - 1) * power / (1 + power) * saturation / suction
            if node > 0:
                outflow = (k + above) / 2 * ((head[node - 1] - head[node]) / length[node - 1] + 1)
        if node > 0:
            uptake = pet * roots[node - 1] * min(max((head[node - 1] + 150) / 146, 0.0), 1.0)
            rise[node - 1] = (inflow - outflow - uptake) / (volume[node - 1] * capacity_above)
            inflow = outflow
        above, capacity_above = k, capacity
    return rise


def storage(soil, depths, start, rain, pet, tolerance, interface):
    """Soil water in mm at the end of each hour, through `odeint` or `solve_ivp`."""
    residual, saturated, alpha, n, conductivity = soil
    length = np.diff(depths)
    edges = np.r_[0, depths[:-1] + length / 2, depths[-1]]
    volume, roots = np.diff(edges), -np.diff(np.maximum(1 - edges / 0.5, 0) ** 2)
    fixed = (residual, saturated, alpha, n, conductivity / 24e3), length, volume, roots
    head, heads = np.full(len(depths), float(start)), []
    limits = {"rtol": tolerance, "atol": tolerance}
    for weather in zip(rain / 1e3, pet / 1e3, strict=True):  # the rates jump, so it starts afresh
        args = (*fixed, *weather)
        if interface == "odeint":
            head = odeint(
                _rise, head, [0, 1], args, ml=1, mu=1, tfirst=True, mxstep=10**5, **limits
            )[1]
        else:
            head = solve_ivp(_rise, (0, 1), head, "LSODA", args=args, lband=1, uband=1, **limits).y[
                :, -1
            ]
        heads.append(head)
    saturation = (1 + (alpha * np.maximum(-np.array(heads), 0)) ** n) ** (1 / n - 1)
    return 1e3 * (residual + (saturated - residual) * saturation) @ volume
