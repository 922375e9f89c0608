"""Which of a model's outputs is compared with each observed state."""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from pydantic import AfterValidator, BeforeValidator, Field

from gilgai.ensemble.core.errors import SettingsError, check_known, unknown
from gilgai.ensemble.core.settings import Metres, Settings
from gilgai.ensemble.core.terms import Values
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.timeseries.record import STATE_VARIABLES
from gilgai.kernels.memory import Floats

_USUAL_OUTPUTS = {"soil_water": "storage"}


class Probe(Settings):
    """An output, and for a profile the place in it."""

    output: str | None = None
    depth: Annotated[Metres, Field(ge=0)] | None = None
    index: Annotated[int, Field(ge=0)] | None = None

    def output_for(self, state: str) -> str:
        return self.output or _USUAL_OUTPUTS.get(state, state)

    def check(self, state: str, model: ModelChain) -> None:
        units, name = STATE_VARIABLES[state], self.output_for(state)
        fitting = [n for n, o in model.core.outputs.items() if o.units == units and not o.is_flux]
        if name not in fitting:
            problem = f"{model.name} has nothing to compare with {state}; use another model"
            problem = unknown("output", name, fitting) if fitting else problem
            raise SettingsError(problem, f"targets.{state}")
        axis = model.outputs[name].axis
        wanted = None if axis is None else "depth" if axis == "depth" else "index"
        stated = [key for key in ("depth", "index") if getattr(self, key) is not None]
        if stated != ([wanted] if wanted else []):
            remedy = f"give its {wanted}, as {{ {wanted} = 1 }}" if wanted else "give no place"
            raise SettingsError(
                f"{name} is by {axis or 'time alone'}; {remedy}", f"targets.{state}"
            )
        places: Any = model.axes[axis].values if axis else [0]
        if (self.depth or 0) > places[-1] or (self.index or 0) >= len(places):
            last = places[-1] if wanted == "depth" else len(places) - 1
            raise SettingsError(f"make it at most {last:g}", f"targets.{state}.{wanted}")

    def reader(self, model: ModelChain, values: Values) -> Callable[[Floats], Floats]:
        """From a tile of the output to the series at the probe, for members padded to vectors."""
        if self.depth is None:
            return lambda tile: tile if self.index is None else tile[:, self.index].copy()
        with np.errstate(all="ignore"):
            depths = model.places(values)["depth"]
            lane = np.arange(depths.shape[1])
            above = np.clip((depths <= self.depth).sum(axis=0) - 1, 0, len(depths) - 2)
            top, bottom = depths[above, lane], depths[above + 1, lane]
            share = np.where(
                self.depth <= depths[-1] + 1e-9, (self.depth - top) / (bottom - top), np.nan
            )
        return lambda tile: np.ascontiguousarray(
            tile[:, above, lane] * (1 - share) + tile[:, above + 1, lane] * share
        )


def _known_states(probes: dict[str, Probe]) -> dict[str, Probe]:
    for state in probes:
        check_known("state", state, STATE_VARIABLES, state)
    return probes


_Named = Annotated[Probe, BeforeValidator(lambda v: {"output": v} if isinstance(v, str) else v)]
Probes = Annotated[dict[str, _Named], AfterValidator(_known_states)]
