"""The Stanford model with SWM IV's infiltration, one number at a time, in metres and seconds."""

from math import exp, inf, log, sqrt

NAMES = ("overland_flow", "interflow", "baseflow", "evaporation", "deep_loss", "storage")


def g(k):
    return (1 + k) ** -k


def excess(supply, b):
    return supply**2 / (4 * b) if supply <= 2 * b else supply - b


def swm4(values, rain, pet, dt, start=0):
    """Each of NAMES in mm, by step, from empty stores. `start` is seconds after a midnight."""
    c_max, u_n, z_n = (
        values[name] / 1000
        for name in ("interception_capacity", "upper_zone_nominal", "lower_zone_nominal")
    )
    index, d = values["infiltration_index"] / 1000 / 86400, dt / 86400
    kappa = sqrt(values["surface_slope"]) / (values["manning_n"] * values["flow_length"])
    leak, p = values["leakage_fraction"], values["lower_zone_evaporation"]
    k = -d * log(values["interflow_recession"])
    k2 = 1 - exp(-k)
    k1 = 1 - k2 / k
    C = D = U = Z = F = G = V = f_z = r = 0.0
    x_ref, today, results = -inf, None, []
    for n, (P, E) in enumerate(zip((rain / 1000).tolist(), (pet / 1000).tolist(), strict=True)):
        day = (start + n * dt) // 86400
        day_step, today = day != today, day
        x, u = Z / z_n, U / u_n
        T = max(C + P - c_max, 0)
        C += P - T
        M = T + D
        b = 16 * index * dt * 2 ** -min(4 * x, 2 + 2 * x, 6)
        X, X2 = excess(M, b), excess(M, b * max(1.0001, values["interflow_ratio"] * 2**x))
        f_u = 1 - u / 2 * g(3 - u) if u < 2 else g(2 * u - 3)
        F_in, W = (1 - f_u) * (X - X2), (1 - f_u) * X2

        Q_s = W
        if W > 5.08e-6:
            m, D_e = (D + W) / 2, 0.6272165 * (max(W - D, 0) / (kappa * dt)) ** 0.6
            f = 1 + 0.6 * (m / D_e) ** 3 if m < D_e else 1.6
            Q_s = min(W, 1.0006646 * kappa * dt * (f * m) ** 1.667)
        D = W - Q_s

        if F + F_in > 5.08e-7:
            Q_i = k1 * F_in + k2 * F
            F += F_in - Q_i
        else:
            U += F + F_in
            Q_i = F = 0.0

        u = U / u_n
        U += f_u * X
        percolation = min(U, 0.1 * index * dt * u_n / 0.0254 * (u - x) ** 3) if u - x > 0.01 else 0
        U -= percolation

        R = M - X + percolation
        if R > 0 and abs(x - x_ref) > 0.02:
            x_ref, f_z = x, 1 - x * g(2.5 - 1.5 * x) if x <= 1 else g(1.5 * x - 0.5)
        Z += f_z * R
        A = (1 - leak) * (1 - f_z) * R
        V += A
        if day_step:
            V = 0.97 * V if V > 2.54e-6 else 0
        release = 1 - values["groundwater_recession"] ** d
        Q_g = min(G + A, release * (1 + 1000 * values["groundwater_variability"] * V) * G)
        G += A - Q_g

        canopy = min(C, E)
        e = E - canopy
        upper = min(U, e * min(1, U / (2 * u_n))) if U > 2.54e-5 else 0
        e -= upper
        if day_step:
            r = 0.00635 * d * Z / z_n / (1 - p)
        lower = 0
        if e > 0 and Z > 5.08e-4:
            lower = min(min(1, 2 * p) * (r / 2 if e > r else e - e * e / (2 * r)), Z - 5.08e-4)
        C, U, Z = C - canopy, U - upper, Z - lower
        loss = leak * (1 - f_z) * R
        results.append((Q_s, Q_i, Q_g, canopy + upper + lower, loss, C + D + U + Z + F + G))
    columns = zip(NAMES, zip(*results, strict=True), strict=True)
    return {name: [1000 * value for value in column] for name, column in columns}
