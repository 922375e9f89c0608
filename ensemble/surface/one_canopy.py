"""Rutter's canopy takes the place of a model's own interception store."""

import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from gilgai.ensemble.core.errors import SettingsError
from gilgai.ensemble.core.parameters import Distribution, Parameter
from gilgai.ensemble.core.terms import Output

CAPACITY = "interception_capacity"
_CANOPY_STORE = re.compile("intercept|canopy", re.IGNORECASE)
_TWICE = "rain would be intercepted twice, by Rutter's canopy and by the model's own store"
_WITHOUT_RUTTER = 'remove interception = "rutter" from the weather table'


def refuse_fixed_store(parameters: Mapping[str, Parameter], outputs: Mapping[str, Output]) -> None:
    """A user's model may have a canopy that cannot be emptied."""
    if CAPACITY in parameters and parameters[CAPACITY].allows(np.zeros(1)).all():
        return
    if CAPACITY in parameters or any(map(_CANOPY_STORE.search, outputs)):
        remedy = f"give the model a parameter {CAPACITY} that may be 0, or {_WITHOUT_RUTTER}"
        raise SettingsError(f"{_TWICE}; {remedy}", "model.weather.interception")


def refuse_capacities(given: Mapping[str, Any], key_of: Callable[[str], str]) -> None:
    """`given` has numbers, arrays or distributions by path, and NaN for what is inherited."""
    for path, value in given.items():
        if path.rpartition(".")[2] != CAPACITY:
            continue
        if isinstance(value, Distribution) or np.any(value != 0):
            remedy = f"set this to 0 and give canopy_capacity in its place, or {_WITHOUT_RUTTER}"
            raise SettingsError(f"{_TWICE}; {remedy}", f"model.{key_of(path)}")
