"""What every model tells the studies about itself."""

from abc import ABC, abstractmethod
from collections.abc import Collection, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, ClassVar, Self, final

import numpy as np

from gilgai.ensemble.core.errors import SettingsError, under, unknown
from gilgai.ensemble.core.layout import Variable
from gilgai.ensemble.core.parameters import Distribution, Parameter
from gilgai.ensemble.core.settings import Settings
from gilgai.ensemble.core.terms import Method, Output, Rule, Values
from gilgai.ensemble.surface import one_canopy
from gilgai.ensemble.surface.weather_steps import WeatherSteps
from gilgai.ensemble.surface.zones import Zones
from gilgai.ensemble.timeseries.steps import DAY
from gilgai.kernels.contract import Advance
from gilgai.kernels.memory import Floats

BALANCE_OUTPUTS = {
    "runoff": Output("runoff"),
    "evaporation": Output("actual evaporation"),
    "deep_loss": Output("water lost from the catchment below ground"),
}
_STARTS_ELSEWHERE = ("start_snow", "head_start_flow", "foot_start_flow")  # than in a `start`


@dataclass
class Block:
    """The first three arguments of the lane contract."""

    setup: Any
    parameters: Floats
    state: Floats


class ModelSettings(Settings):
    name: str
    parameters: dict[str, Any] = {}
    weather: dict[str, Any] | None = None
    zones: dict[str, dict[str, Any]] = {}
    vegetation: dict[str, dict[str, Any]] = {}


def _is_of_start(path: str) -> bool:
    parts = path.split(".")
    return "start" in parts[:-1] or parts[-1] in _STARTS_ELSEWHERE


def _searched(parameters: Mapping[str, Parameter]) -> dict[str, Distribution]:
    return {path: Distribution(p.scale, p.search) for path, p in parameters.items() if p.search}


class Model(ABC):
    """A model with its options settled. Its numbers are known by path and may vary by member."""

    name: ClassVar[str]
    title: ClassVar[str]
    revision: ClassVar[int] = 1  # raise it when results change, so that stores are not mixed
    corrections: ClassVar[Mapping[int, str]] = {}  # what each revision corrected, by its number
    settings_type: ClassVar[type[ModelSettings]] = ModelSettings
    loose_parameters: ClassVar[tuple[str, ...]] = ()  # may also stand beside `name`
    choice_keys: ClassVar[tuple[str, ...]] = ()  # tables that pick an option, and so never merge

    lanes: int = 240  # the widest block; a power of two would make its rows collide in the cache
    needs: tuple[str, ...] = ("rain", "pet")
    tile_values: int = 2**16  # in one tile's outputs: 512 kB stays in cache for the reducers
    evaporation_follows_sun = False
    is_smooth = False  # whether its scores vary smoothly enough for Newton's method
    takes_pan = False  # whether pan evaporation stands in for a record's missing pet
    needs_intensity = False  # whether rain that is even through a day misleads it
    axes: Mapping[str, Variable] = {}
    end_state_rows = 0  # of the state, if another run can start from it
    longest_spin_up_pass = 8  # years; the whole spin-up is at most twice as long
    seconds_per_step: float = 6e-9  # rough cost of one member, for sizing tasks
    parameters: Mapping[str, Parameter]
    outputs: Mapping[str, Output]  # in the kernel's order, starting with BALANCE_OUTPUTS
    # A model that places zones itself lists them; None is land in no zone. Its kernel then also
    # takes forcing as (steps, zones, members).
    input_zones: tuple[str | None, ...] = ()
    plant_parameters: ClassVar[Mapping[str, Parameter]] = {}  # that a vegetation may set
    weather_steps: WeatherSteps | None = None  # `Simulation` runs them; the kernel need not know

    def __init__(self, table: Mapping[str, Any]) -> None:
        self.settings: Any = self.settings_type.parse(self.gathered(table))
        tables = self.settings.zones, self.settings.vegetation
        if self.settings.weather is None:
            self.zones = Zones(*tables, {}, self.plant_parameters)
        else:
            steps = WeatherSteps(
                self.settings.weather, *tables, self.input_zones, self.plant_parameters
            )
            self.weather_steps, self.zones = steps, steps.zones
            self.parameters = {**self.parameters, **steps.parameters}
            if steps.uses("rutter"):
                self.parameters = one_canopy.without_store(self.parameters)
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
                if f"weather.{name}" in self.parameters:
                    raise SettingsError("move this to the weather table", f"parameters.{name}")
                symbols = {self.parameters[p].long_name.rpartition(", ")[2]: p for p in known}
                problem = unknown(f"{self.name} parameter", name, known)
                if name.lower() in symbols:
                    problem = f"write this as '{symbols[name.lower()]}'"
                raise SettingsError(problem, f"parameters.{name}")
            yield name, value
        yield from self.zones.numbers()
        if self.weather_steps:
            yield from self.weather_steps.numbers()

    @staticmethod
    def key_of(path: str) -> str:
        """Where a number is written in the model's table."""
        return path if "." in path else f"parameters.{path}"

    def methods(self) -> dict[str, Method]:
        """By name, the parts with revisions of their own that these settings use."""
        return {}

    @final
    def all_methods(self) -> dict[str, Method]:
        """`methods`, with the weather's."""
        return self.methods() | (self.weather_steps.revised() if self.weather_steps else {})

    def suited_to(self, paths: Iterable[str]) -> Self:
        """The model with a default mesh that suits any values given later for these paths."""
        return self

    @final
    def with_parameters(self, numbers: Mapping[str, float]) -> Self:
        """The model that its table would give, with these numbers by path."""
        if not numbers:
            return self
        parameters = {**self.settings.parameters, **numbers}
        return type(self)({**dict(self.settings), "parameters": parameters})

    def check(self, given: Mapping[str, Any]) -> None:
        """Refuse what may not run, though a stored study with it must still open.

        `given` are values that override the table's.
        """
        if not (steps := self.weather_steps):
            return
        stated = {**self.given, **given}
        steps.check_aspects(stated)
        if steps.uses("rutter"):
            one_canopy.refuse_fixed_store(self.parameters, self.outputs)
            one_canopy.refuse_capacities(stated, self.key_of)

    def idle_keys(self, stated: Collection[str]) -> dict[str, str]:
        """The keys of its table that can change no result, each with the reason.

        `stated` are the paths of all the numbers that have been given.
        """
        idle = {f"vegetation.{name}": "no zone uses it" for name in self.zones.unused_vegetation}
        return idle | (self.weather_steps.idle_keys(stated) if self.weather_steps else {})

    def free(self) -> dict[str, Distribution]:
        """The parameters to vary when a job leaves the choice to the model."""
        return _searched(self.parameters)

    @final
    def all_free(self) -> dict[str, Distribution]:
        """`free`, with the weather's."""
        return self.free() | _searched(self.weather_steps.parameters if self.weather_steps else {})

    @final
    def all_rules(self, values: Values) -> Iterator[Rule]:
        """`rules`, with the weather's."""
        yield from self.rules(values)
        if self.weather_steps:
            yield from self.weather_steps.rules(values)

    @property
    def all_outputs(self) -> Mapping[str, Output]:
        """`outputs`, and then the weather's."""
        return {**self.outputs, **(self.weather_steps.outputs if self.weather_steps else {})}

    @property
    def all_needs(self) -> tuple[str, ...]:
        """The depths to read from a record, which the weather steps may add to or replace."""
        if not (steps := self.weather_steps):
            return self.needs
        wanted = "pet" in self.needs or steps.uses("rutter")
        return ("rain", "pet") if wanted and steps.uses("recorded") else ("rain",)

    @property
    def all_state_rows(self) -> int:
        """`end_state_rows`, and then the weather's."""
        weather = len(self.weather_steps.state_names) if self.weather_steps else 0
        return self.end_state_rows and self.end_state_rows + weather

    @final
    def needs_spin_up(self, paths: Iterable[str] = ()) -> bool:
        """Whether weather drives it, and neither its table nor these paths say how it starts."""
        # What is given in `start` may be only the model's own default.
        elsewhere = (path for path in self.given if not path.startswith("start."))
        stated = (*elsewhere, *self.settings.parameters, *paths)
        table = dict(getattr(self.settings, "start", None) or {})
        has_start = any(value is not None for value in table.values()) or any(
            map(_is_of_start, stated)
        )
        return "rain" in self.needs and not has_start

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

    def area_km2(self) -> float | None:
        """The area of a middling member, if the model describes a whole catchment."""
        return None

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
        axis = self.all_outputs[output].axis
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
