"""Rutter's canopy takes the place of a model's own interception store."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import Distribution
from gilgai.ensemble.core.terms import Component

CAPACITY = "interception_capacity"
_CANOPY_STORE = re.compile("intercept|canopy", re.IGNORECASE)
_TWICE = "rain would be intercepted twice, by Rutter's canopy and by the model's own store"
_WITHOUT_RUTTER = 'remove interception = "rutter" from the weather table'


def check_one_canopy(
    model: Component, given: Mapping[str, Any], key_of: Callable[[str], str]
) -> None:
    """`given` has numbers, arrays or distributions by path, and NaN for what is inherited."""
    capacity = model.parameters.get(CAPACITY)
    has_canopy = capacity or any(map(_CANOPY_STORE.search, model.outputs))
    if has_canopy and not (capacity and capacity.limits.hold(0)):  # as a user's model may
        remedy = f"give the model a parameter {CAPACITY} that may be 0, or {_WITHOUT_RUTTER}"
        raise SettingsError(f"{_TWICE}; {remedy}", "model.weather.interception")
    for path, value in given.items():
        if path.rpartition(".")[2] != CAPACITY:
            continue
        if isinstance(value, Distribution) or np.any(value != 0):
            remedy = f"set this to 0 and give canopy_capacity in its place, or {_WITHOUT_RUTTER}"
            raise SettingsError(f"{_TWICE}; {remedy}", f"model.{key_of(path)}")
