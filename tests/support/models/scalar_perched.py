"""The perched slope for one member, from its equations, in metres and days."""

import numpy as np
from scipy.optimize import brentq


class Slope:
    def __init__(self, keys, factors):
        self.keys, self.factors = keys, factors
        self.z = np.r_[0, keys["retention_layer_bottoms"]]
        self.y = np.r_[0, keys["conductivity_layer_bottoms"]]
        self.base, self.a = self.z[-1], np.array(keys["retention_slopes"])
        self.k = np.array(keys["saturated_conductivities"]) / 1e3

    def water(self, depth):
        squares = np.maximum(depth - self.z, 0) ** 2
        return np.diff(self.z) @ self.keys["porosities"] + self.a @ np.diff(squares) / 2

    def depth(self, water):
        if not self.water(self.base) < water < self.water(0):
            return 0 if water >= self.water(0) else self.base
        return brentq(lambda depth: self.water(depth) - water, 0, self.base, xtol=1e-15)

    def flows(self, depths):
        lengths, widths = (np.array(self.keys[f"segment_{n}"]) for n in ("lengths", "widths"))
        slopes, thickness = np.array(self.keys["face_slopes"]), self.base - depths
        below = np.maximum(self.y[1:] - np.maximum(self.y[:-1], depths[:, None]), 0)
        own = self.factors * (below @ self.k)
        gradient = slopes[:-1] + np.diff(depths) / _means(lengths)
        face = np.where(gradient > 0, own[:-1], own[1:])
        if self.keys["face_scheme"] == "centred":
            mean = np.divide(own, thickness, out=self.factors * self.k[-1], where=thickness > 0)
            face = _means(mean) * _means(thickness)
        return np.r_[0, _means(widths) * face * gradient, widths[-1] * own[-1] * slopes[-1]]

    def run(self, rain, pet, days):
        """Fixed steps. Gives overland flow and throughflow in mm, and depths, by step."""
        keys, results = self.keys, []
        areas = np.multiply(keys["segment_lengths"], keys["segment_widths"])
        water, ponded = np.array(keys["start"]["soil_water"]) / 1e3, 0 * areas
        depths = np.array([self.depth(w) for w in water])
        for fallen, demand in zip(rain / 1e3, pet / 1e3, strict=True):
            moved = days * self.flows(depths)
            leaving = np.maximum(moved[1:], 0) + np.maximum(-moved[:-1], 0)
            available = areas * np.maximum(water - self.water(self.base), 0)
            share = np.divide(available, leaving, out=1 + 0 * areas, where=leaving > available)
            moved *= np.where(moved > 0, np.r_[1, share], np.r_[share, 1])
            water, run_on = water - np.diff(moved) / areas, 0
            for j, area in enumerate(areas):
                surface = ponded[j] + fallen + run_on / area
                spare = max(water[j] - keys["minimum_storage"] / 1e3, 0)
                water[j] -= min(max(demand - surface, 0), spare)
                surface = max(surface - demand, 0)
                entering = min(surface, keys["infiltration_capacity"] / 1e3 * days)
                entering = min(entering, self.water(0) - water[j])
                water[j] += entering
                ponded[j] = min(surface - entering, keys["detention_capacity"] / 1e3)
                run_on = area * (surface - entering - ponded[j])
            depths = np.array([self.depth(w) for w in water])
            results.append([1e3 * run_on / areas.sum(), 1e3 * moved[-1] / areas.sum(), *depths])
        return np.array(results).T


def _means(values):
    return (values[1:] + values[:-1]) / 2
