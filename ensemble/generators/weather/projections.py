"""A climate model's projection, as a scenario."""

from collections.abc import Mapping
from typing import Any, Self

import numpy as np

from gilgai.ensemble.generators.weather.scenarios import Scenario
from gilgai.kernels.memory import Floats


class Projection(Scenario):
    """One model's change of climate, under one pathway and by one horizon.

    Its `warming` is the mean of its `warmings`.
    """

    model: str
    pathway: str
    horizon: str
    warmings: tuple[float, ...] = (0.0,)  # °C, from January
    shape: tuple[tuple[float, ...], ...] = ()  # of rain, by month and rank, for quantile mapping
    baseline: tuple[int, ...] = ()  # its first and last year, if they are known

    @classmethod
    def of(cls, changes: Mapping[str, Floats], **others: Any) -> Self:
        """From any of `rain`, `evaporation` and `warming` by month, and `shape`."""
        table = {name: values.tolist() for name, values in changes.items()}
        if "warming" in table:
            table["warmings"] = table["warming"]
            table["warming"] = round(float(np.mean(table["warmings"])), 10)
        return cls.restored(table | others)

    @classmethod
    def restored(cls, table: Mapping[str, Any]) -> Self:
        return cls.model_construct(None, **{key: _frozen(value) for key, value in table.items()})

    @property
    def name(self) -> str:
        return " ".join(filter(None, (self.model, self.pathway, self.horizon)))

    @property
    def future(self) -> str:
        """What it shares with the other models' projections among which it is compared."""
        return " ".join(filter(None, (self.pathway, self.horizon))) or "projected"

    @property
    def seasonal_warming(self) -> Floats:
        return np.round(np.resize(self.warmings, 12) - self.warming, 9)

    @property
    def rain_shape(self) -> Floats | None:
        return np.array(self.shape) if self.shape else None

    @property
    def climate_keys(self) -> set[str]:
        others = {"rain": bool(self.shape), "warming": any(self.warmings)}
        return super().climate_keys | {key for key, changes in others.items() if changes}


def _frozen(value: Any) -> Any:
    return tuple(map(_frozen, value)) if isinstance(value, list) else value
