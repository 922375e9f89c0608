"""What every model tells the studies about itself."""

from abc import ABC, abstractmethod
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, TypeAlias

import numpy as np

from gilgai.ensemble.errors import SettingsError, under, unknown
from gilgai.ensemble.layout import Variable
from gilgai.ensemble.models.zones import Zones
from gilgai.ensemble.parameters import Distribution, Parameter
from gilgai.ensemble.settings import Settings
from gilgai.ensemble.steps import DAY
from gilgai.kernels.contract import Advance
from gilgai.kernels.memory import Floats

Values: TypeAlias = Mapping[str, Floats]  # by parameter path, one value for each member


@dataclass(frozen=True)
class Output:
    """A series that a model can give. A flux adds up over time; a state does not."""

    long_name: str
    units: str = "mm"
    is_flux: bool = True
    axis: str | None = None  # of a profile: one of the model's `axes`


BALANCE_OUTPUTS = {
    "runoff": Output("runoff"),
    "evaporation": Output("actual evaporation"),
    "deep_loss": Output("water lost from the catchment below ground"),
}


@dataclass
class Block:
    """The first three arguments of the lane contract."""

    setup: Any
    parameters: Floats
    state: Floats


@dataclass(frozen=True)
class Rule:
    """A limit that involves several parameters, and the members that break it."""

    broken: Any
    path: str
    remedy: str


class ModelSettings(Settings):
    name: str
    parameters: dict[str, Any] = {}
    zones: dict[str, dict[str, Any]] = {}
    vegetation: dict[str, dict[str, Any]] = {}


class Model(ABC):
    """A model with its options settled. Its numbers are known by path and may vary by member."""

    name: ClassVar[str]
    title: ClassVar[str]
    revision: ClassVar[int] = 1  # raise it when results change, so that stores are not mixed
    settings_type: ClassVar[type[ModelSettings]] = ModelSettings
    loose_parameters: ClassVar[tuple[str, ...]] = ()  # may also stand beside `name`
    choice_keys: ClassVar[tuple[str, ...]] = ()  # tables that pick an option, and so never merge

    lanes: int = 240  # the widest block; a power of two would make its rows collide in the cache
    needs: tuple[str, ...] = ("rain", "pet")
    tile_values: int = 2**16  # in one tile's outputs: 512 kB stays in cache for the reducers
    evaporation_follows_sun = False
    axes: Mapping[str, Variable] = {}
    end_state_rows = 0  # of the state, if another run can start from it
    seconds_per_step: float = 6e-9  # rough cost of one member, for sizing tasks
    parameters: Mapping[str, Parameter]
    outputs: Mapping[str, Output]  # in the kernel's order, starting with BALANCE_OUTPUTS
    # A model that places zones itself lists them; None is land in no zone. Its kernel then also
    # takes forcing as (steps, zones, members).
    input_zones: tuple[str | None, ...] = ()
    plant_parameters: ClassVar[Mapping[str, Parameter]] = {}  # that a vegetation may set

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.settings: Any = self.settings_type.parse(self.gathered(table))
        self.zones = Zones(self.settings.zones, self.settings.vegetation, {}, self.plant_parameters)
        self.parameters = {**self.parameters, **self.zones.parameters}
        self.given: dict[str, float | Distribution] = {}
        for path, value in self.numbers():
            with under(self.key_of(path)):
                self.given[path] = self.parameters[path].parse(value)
        for path, value in self.settings.parameters.items():
            if "." in path:  # this overrides one number of a nested table
                with under(f"parameters.{path}"):
                    if path not in self.parameters:
                        raise SettingsError(unknown("path", path, self.parameters))
                    self.given[path] = self.parameters[path].parse(value)

    @classmethod
    def gathered(cls, table: Mapping[str, Any]) -> dict[str, Any]:
        """The table, with any `loose_parameters` moved in among the rest."""
        loose = {key: value for key, value in table.items() if key in cls.loose_parameters}
        listed = table.get("parameters", {})
        if not (loose and isinstance(listed, Mapping)):
            return dict(table)
        for key in loose.keys() & listed.keys():
            raise SettingsError("this is in `parameters` too; remove one", key)
        rest = {key: value for key, value in table.items() if key not in loose}
        return rest | {"parameters": {**listed, **loose}}

    @classmethod
    def example(cls) -> Self:
        """The model at its simplest, for showing its parameters."""
        return cls({"name": cls.name})

    def numbers(self) -> Iterator[tuple[str, Any]]:
        """Each path that the settings give a value or distribution for."""
        known = [path for path in self.parameters if "." not in path]
        for name, value in self.settings.parameters.items():
            if "." in name:
                continue
            if name in self.settings_type.model_fields:
                problem = "move this key up beside `name`, or put a number's whole path in quotes"
                raise SettingsError(problem, f"parameters.{name}")
            if name not in known:
                symbols = {self.parameters[p].long_name.rpartition(", ")[2]: p for p in known}
                problem = unknown(f"{self.name} parameter", name, known)
                if name.lower() in symbols:
                    problem = f"write this as '{symbols[name.lower()]}'"
                raise SettingsError(problem, f"parameters.{name}")
            yield name, value
        yield from self.zones.numbers()

    @staticmethod
    def key_of(path: str) -> str:
        """Where a number is written in the model's table."""
        return path if "." in path else f"parameters.{path}"

    def free(self) -> dict[str, Distribution]:
        """The parameters to vary when a job leaves the choice to the model."""
        return {
            path: Distribution(parameter.scale, parameter.search)
            for path, parameter in self.parameters.items()
            if parameter.search
        }

    def rules(self, values: Values) -> Iterator[Rule]:
        """Limits that involve several parameters."""
        return iter(())

    def derived(self, values: Values) -> Values:
        """Defaults that depend on other parameters, and any other rows for the kernel."""
        return {}

    def recorded_defaults(self) -> dict[str, float]:
        """Derived defaults that are the same for all members, and that a reader should know."""
        return {}

    def warnings(self, given: Values) -> list[str]:
        """What a user should know of these settings, and of any values given beside them."""
        return []

    def moves_nodes(self, path: str) -> bool:
        """Whether a parameter shifts the points of profiles from where `axes` has them."""
        return False

    def places(self, values: Values) -> Values:
        """Each member's own version of those `axes` that can move, as (points, members)."""
        return {}

    def step_for(self, record_step: int) -> int:
        """The model's step in seconds, on a record with this one."""
        return DAY

    def output_step_for(self, record_step: int) -> int:
        """The step of its series: a whole number of its own."""
        return DAY

    def rows_of(self, output: str) -> int:
        axis = self.outputs[output].axis
        return len(np.asarray(self.axes[axis].values)) if axis else 1

    def zone_shares(self, values: Values) -> Floats:
        """The share of the area in each of `input_zones`, as (zones, members)."""
        raise NotImplementedError

    def resume(self, block: Block, state: Floats) -> None:
        """Start from the end state of an earlier run, whose parameters may differ."""
        block.state[...] = state

    def effort(self, values: Values) -> Floats | None:
        """A key that sorts members which cost alike into the same vectors, if that helps."""
        return None

    @property
    @abstractmethod
    def advance(self) -> Advance:
        """The kernel."""

    @abstractmethod
    def begin(self, values: Values, step: int) -> Block:
        """The coefficients and starting state of members, padded to whole vectors."""

    @abstractmethod
    def storage(self, block: Block) -> Floats:
        """All the water that each member holds, mm."""
