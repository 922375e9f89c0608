"""Which gauges lend a site their parameters, and how much each one counts."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from gilgai.ensemble.studies.concerns import is_volume_grave
from gilgai.ensemble.studies.ungauged.flows import LONG_GAUGE_YEARS
from gilgai.kernels.memory import Floats, Integers

USELESS_KGE, _GOOD_KGE = 0.3, 0.75
_EARTH_RADIUS_KM = 6371.0
_CLIMATE_SCALE = 0.5  # a difference in either index that counts as one unit of unlikeness
# No two catchments are the same, whatever their coordinates and attributes say.
_LEAST_KM, _LEAST_UNLIKENESS = 1.0, 0.1


def fit_weight(kge: float, bias: float, gauged_years: float) -> float:
    """How far a calibration is trusted, from 0 to 1."""
    if np.isnan(kge):  # it was fitted to something other than flow
        return 1.0
    if kge <= USELESS_KGE or is_volume_grave(bias):
        return 0.0
    skill = min((kge - USELESS_KGE) / (_GOOD_KGE - USELESS_KGE), 1)
    return skill**2 * min(gauged_years / LONG_GAUGE_YEARS, 1)


@dataclass(frozen=True)
class Donors:
    """Those of one site, by their places among all sites, the weightiest first."""

    places: Integers
    weights: Floats  # which sum to 1
    distances_km: Floats
    nearest: int  # -1 if it has no donor
    remoteness: float  # the weighted mean of its donors' separations


class Network:
    """All the sites of a study. A site is never its own donor, so each is always left out."""

    def __init__(
        self, coordinates: Floats, climate: Floats, attributes: Floats, fit_weights: Floats
    ) -> None:
        """Each has a row for each site. `coordinates` are latitude and longitude, or NaN."""
        self._fit_weights = fit_weights
        self._is_mapped = bool(np.isfinite(coordinates).all())
        north, east = np.radians(coordinates).T
        self._points = np.c_[
            np.cos(north) * np.cos(east), np.cos(north) * np.sin(east), np.sin(north)
        ]
        deviations = attributes.std(axis=0)
        self._traits = np.c_[
            climate / _CLIMATE_SCALE, attributes / np.where(deviations, deviations, 1)
        ]

    def _distances_km(self, site: int) -> Floats:
        """Along great circles."""
        chords = np.linalg.norm(self._points - self._points[site], axis=1)
        return 2 * _EARTH_RADIUS_KM * np.arcsin(np.minimum(chords / 2, 1))

    def donors_of(self, site: int, named: Sequence[int], count: int, most_km: float) -> Donors:
        """From those that are `named`, or else from all within reach."""
        distances = self._distances_km(site)
        unlikeness = np.sqrt(((self._traits - self._traits[site]) ** 2).mean(axis=1))
        separations = unlikeness + _LEAST_UNLIKENESS
        if self._is_mapped:  # a geometric mean needs no rate of exchange between the two
            separations = np.sqrt(separations * (distances + _LEAST_KM))
        places = np.array(named) if named else np.flatnonzero(~(distances > most_km))
        places = places[(places != site) & (self._fit_weights[places] > 0)]
        if not len(places):
            return Donors(places, np.zeros(0), np.zeros(0), -1, np.nan)
        nearest = places[np.argmin((distances if self._is_mapped else separations)[places])]
        weights = self._fit_weights[places] / separations[places] ** 2
        order = np.argsort(-weights, kind="stable")[:count]
        places, weights = places[order], weights[order] / weights[order].sum()
        return Donors(places, weights, distances[places], nearest, weights @ separations[places])
