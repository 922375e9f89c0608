"""The daily models' equations, one member and one day at a time. Each yields a day's outputs."""

from math import ceil, exp, log, tanh


def api(p, days):
    S = 0.0
    for P, _ in days:
        evaporation = (1 - p["retention"]) * S
        S = p["retention"] * S + P
        runoff = max(S - p["capacity"], 0)
        S -= runoff
        yield {
            "runoff": runoff,
            "evaporation": evaporation,
            "deep_loss": 0,
            "soil": S,
            "storage": S,
        }


def _wet(p, V, U, D, P, F):
    through = max(V + P - p["interception_capacity"], 0)
    V = min(V + P, p["interception_capacity"])
    over = max(U + through - p["upper_soil_capacity"], 0)
    U = min(U + through, p["upper_soil_capacity"])
    D += over
    X = max(D - p["drainage_capacity"], 0) if over > 0 else 0
    Q = max(X - F * tanh(X / F), 0) if F else X
    return V, U, D - Q, X, Q


def boughton(p, days):
    Um, Sm, H = p["upper_soil_capacity"], p["subsoil_capacity"], p["max_evaporation"]
    Fo, Fc, k = p["max_infiltration"], p["min_infiltration"], p["infiltration_decay"]
    u, r = p["upper_evaporation_fraction"], p["recharge_fraction"]

    def f(S):
        return Fc + 0.00254 if Sm <= S else Fc + (Fo - Fc) * exp(-k * S)

    V, U, D, S, G = 0, Um / 2, 0, Sm / 2, 0
    for P, E in days:
        V, U, D, X, Q = _wet(p, V, U, D, P, f(S))
        ev = min(V, E)
        eu = min(u * min(E - ev, H * U / Um), U)
        es = min((1 - u) * min(E - ev, H * S / Sm), S)
        V, U, S = V - ev, U - eu, S - es
        taken = min(D, f(S))
        D, S, spill = D - taken, min(S + taken, Sm), max(S + taken - Sm, 0)
        L = (1 - p["subsoil_retention"]) * S if p["percolation_threshold"] < S else 0
        S -= L
        G += r * (spill + L)
        B = (1 - p["baseflow_recession"]) * G
        G -= B
        yield {
            **{"runoff": Q + B, "evaporation": ev + eu + es, "deep_loss": (1 - r) * (spill + L)},
            **{"baseflow": B, "infiltration": taken, "excess": X, "storage": V + U + D + S + G},
            **{"interception": V, "upper_soil": U, "drainage": D, "subsoil": S, "groundwater": G},
        }


def boughton_jones(p, days, lossy_drainage=False):
    Um, Fo = p["upper_soil_capacity"], p["max_infiltration"]
    k = log((Fo - 2.54) / 1.016) / 203.2
    V, U, D, S = 0, Um / 2, 0, 127
    for P, E in days:
        F = 2.54 + (Fo - 2.54) * exp(-k * S)
        if S > 203.2 and not lossy_drainage:
            F = 2.54 + 1.016 * exp(-0.0058 * (S / 0.254 - 800))
        V, U, D, X, Q = _wet(p, V, U, D, P, F)
        ev = min(V, E)
        du = ds = E - ev
        if P == 0 and V == 0:
            du, ds = min(E, 8.89 * U / Um), min(E, 8.89 * S / 254)
        taken, lost = min(D, F), 0
        if lossy_drainage and P == 0 and D < F:
            taken, lost = 0, D
        D, S = D - taken - lost, S + taken
        eu, es = min(du / 2, U), min(ds / 2, S)
        V, U, S = V - ev, U - eu, S - es
        if S > 254 and not lossy_drainage:
            S, lost = 254, S - 254
        yield {
            **{"runoff": Q, "evaporation": ev + eu + es, "deep_loss": lost, "excess": X},
            **{"infiltration": taken, "infiltration_rate": F, "storage": V + U + D + S},
            **{"interception": V, "upper_soil": U, "drainage": D, "subsoil": S},
        }


def awbm(p, days):
    A = [p["area_1"], p["area_2"], 1 - p["area_1"] - p["area_2"]]
    b, Kb, Ks = p["baseflow_index"], p["baseflow_recession"], p["surface_recession"]
    S, G, R = [0, 0, 0], 0, 0
    for P, E in days:
        X = evaporation = 0
        for i in range(3):
            evaporation += A[i] * min(S[i] + P, E)
            S[i] = max(S[i] + P - E, 0)
            x = max(S[i] - p[f"capacity_{i + 1}"], 0)
            S[i] -= x
            X += A[i] * x
        G, R = G + b * X, R + (1 - b) * X
        baseflow, runoff = (1 - Kb) * G, (1 - Kb) * G + (1 - Ks) * R
        G, R = Kb * G, Ks * R
        soils = {f"soil_{i + 1}": A[i] * S[i] for i in range(3)}
        yield {
            **{"runoff": runoff, "evaporation": evaporation, "deep_loss": 0, "excess": X, **soils},
            **{"baseflow": baseflow, "groundwater": G, "surface": R},
            "storage": sum(soils.values()) + G + R,
        }


def _sh1(t):
    return min(t, 1) ** 2.5


def _sh2(t):
    return t**2.5 / 2 if t <= 1 else 1 - max(2 - t, 0) ** 2.5 / 2


def gr4j(p, days):
    x1, x2 = p["production_capacity"], p["exchange_coefficient"]
    x3, x4 = p["routing_capacity"], p["time_base"]
    delays = range(ceil(2 * x4))
    UH1, UH2 = ([sh((j + 1) / x4) - sh(j / x4) for j in delays] for sh in (_sh1, _sh2))
    slow, direct = [0] * len(delays), [0] * len(delays)
    S, R = 0.3 * x1, 0.5 * x3
    for P, E in days:
        Pn, En, s = max(P - E, 0), max(E - P, 0), S / x1
        a, b = tanh(Pn / x1), tanh(En / x1)
        Ps, Es = x1 * (1 - s * s) * a / (1 + s * a), S * (2 - s) * b / (1 + (1 - s) * b)
        S += Ps - Es
        L = S * (1 - (1 + (4 * S / (9 * x1)) ** 4) ** -0.25)
        S -= L
        Pr = Pn - Ps + L
        Q9, *slow = *(held + 0.9 * Pr * share for held, share in zip(slow, UH1, strict=True)), 0
        Q1, *direct = *(held + 0.1 * Pr * share for held, share in zip(direct, UH2, strict=True)), 0
        F = x2 * (R / x3) ** 3.5
        before, R, Qd = R + Q9 + Q1, max(R + Q9 + F, 0), max(Q1 + F, 0)
        loss = before - R - Qd
        Qr = R * (1 - (1 + (R / x3) ** 4) ** -0.25)
        R -= Qr
        yield {
            **{"runoff": Qr + Qd, "evaporation": min(P, E) + Es, "deep_loss": loss},
            **{"percolation": L, "production": S, "routing": R},
            "storage": S + R + sum(slow) + sum(direct),
        }
