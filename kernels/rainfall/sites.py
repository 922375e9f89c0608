"""Correlated random numbers for several sites (Wilks 1998)."""

from gilgai.kernels.compiler import kernel
from gilgai.kernels.memory import Floats, Integers, rows
from gilgai.kernels.rainfall.normal import to_normal, to_uniform
from gilgai.kernels.random import RandomStates, load_state, next_bits, store_state, two_uniforms
from gilgai.kernels.vector import LANES, broadcast


@kernel
def correlated_uniforms(
    month_starts: Integers,
    roots: Floats,
    half_normal: Floats,
    probabilities: Floats,
    random_states: RandomStates,
    normals: Floats,
    uniforms: Floats,
) -> None:
    """Fill `uniforms` (sites, 2 * days, lanes) with each day's number for its state and its depth.

    `roots` (2, 12, sites, sites) are the square roots of their normal correlations. `normals`
    (2 * sites, lanes) is working space.
    """
    sites = len(uniforms)
    for lane in range(0, normals.shape[1], LANES):
        independent = rows(normals, lane)
        for month in range(12):
            for day in range(month_starts[month], month_starts[month + 1]):
                for site in range(sites):
                    stored = rows(random_states[site], lane)
                    bits, random = next_bits(load_state(stored))
                    store_state(stored, random)
                    for_state, for_depth = two_uniforms(bits)
                    independent[site] = to_normal(half_normal, for_state)
                    independent[sites + site] = to_normal(half_normal, for_depth)
                for use in range(2):
                    for site in range(sites):
                        mixed = broadcast(0.0)
                        for other in range(sites):
                            weight = roots[use, month, site, other]
                            mixed += weight * independent[use * sites + other]
                        rows(uniforms[site], lane)[2 * day + use] = to_uniform(probabilities, mixed)
