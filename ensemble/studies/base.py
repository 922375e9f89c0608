"""What every study tells the job runner about itself."""

from __future__ import annotations

from abc import abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Self

import numpy as np
from pydantic import BeforeValidator, Field
from pydantic_core import to_jsonable_python

from gilgai.ensemble.core.answer import Answer
from gilgai.ensemble.core.errors import SettingsError, idle_key
from gilgai.ensemble.core.layout import Layout, Results, coordinate
from gilgai.ensemble.core.settings import Count, Names, Period, Settings
from gilgai.ensemble.models.chain import ModelChain
from gilgai.ensemble.running.design import Design, Inherited
from gilgai.ensemble.studies.concerns import Concern
from gilgai.ensemble.timeseries.record import Record, Timeline
from gilgai.kernels.memory import Floats

if TYPE_CHECKING:
    import xarray

MOST_MEMBERS = 20_000_000
Members = Annotated[Count, Field(le=MOST_MEMBERS)]


@dataclass(frozen=True)
class Site:
    """One catchment of one study: all that its tasks depend on."""

    study: str
    seed: int
    record: Record
    chosen_model: ModelChain | None = None
    inherited: Inherited = field(default_factory=dict)  # NaN until they are known
    start_state: Floats | None = None  # (members or 1, rows); not known when the job is checked
    attached: Mapping[str, Any] = field(default_factory=dict)  # the files that its keys name
    group: Sequence[Site] = ()  # all of the study's catchments, if it sees them together

    @property
    def model(self) -> ModelChain:
        if self.chosen_model is None:
            raise SettingsError('this study needs a model; add a [model] table, as name = "gr4j"')
        return self.chosen_model

    def model_seconds(self, timeline: Timeline) -> float:
        """The rough cost of running one member through a timeline."""
        steps = timeline.count * timeline.step / self.model.step_for(self.record.source.step)
        return steps * self.model.seconds_per_step

    def design(self, search: bool = False) -> Design:
        return Design(self.model, self.inherited, search)


@dataclass(frozen=True)
class Peer:
    """One catchment, as a study sees it when it looks at them all."""

    name: str
    attributes: Mapping[str, float]  # those that the study needs
    inherited: Mapping[str, float] | None  # None if `parameters_from` has nothing for it


class Study(Settings):
    """A study's keys, and its work.

    The stages run in order. `prepare` and `reduce` are one task for each catchment; `map` is one
    for each catchment and range of members; `pool` is one for all catchments together. Each must
    give the same numbers whenever it is run.
    """

    revision: ClassVar[int] = 1  # raise it when results change, so that stores are not mixed
    # What each revision corrected, by its number: a clause that a user reads in a refusal.
    corrections: ClassVar[Mapping[int, str]] = {}
    searches: ClassVar[bool] = False  # whether free parameters vary unless the job names them
    takes_best_member: ClassVar[bool] = False  # of a sample, as a study that searches does
    site_dim: ClassVar[str] = "catchment"
    hands_on_parameters: ClassVar[bool] = False  # whether it can serve `parameters_from`

    kind: str
    catchments: Annotated[Names, Field(min_length=1)] | None = None
    period: Period | None = None
    members_per_task: Count | None = None

    @property
    def stages(self) -> tuple[str, ...]:
        return ("map",)

    @property
    def main_variable(self) -> str:
        """The result whose dimensions give the rows of an export."""
        return "status"

    @property
    def methods(self) -> Mapping[str, type[Study]]:
        """The kinds of study whose revisions its results depend on: its own, and any it runs."""
        return {"study": type(self)}

    @property
    def chosen_catchments(self) -> tuple[str, Sequence[str]]:
        """A key, and those that it limits the study to; none means all."""
        return "catchments", self.catchments or ()

    def sites(self, catchments: Sequence[str]) -> list[str]:
        """Those of its catchments that have tasks and results of their own."""
        return list(catchments)

    def sees_together(self, catchments: int) -> bool:
        """Whether each case needs its `group`."""
        return False

    @property
    def runs_record(self) -> bool:
        """Whether its results come of the recorded weather."""
        return True

    @property
    def attachments(self) -> dict[str, Any]:
        """The keys that name files, and their values."""
        return {}

    def check_together(self, sites: Sequence[Site]) -> list[str]:
        """As `check`, which has passed for each, and had no `group`."""
        return []

    def idle_keys(self, sites: Sequence[Site]) -> dict[str, str]:
        """Keys that could change no result in any of these cases, each with the reason."""
        return {}

    def refuse_idle_keys(self, sites: Sequence[Site]) -> None:
        for path, reason in self.idle_keys(sites).items():
            if self.states(path):
                raise idle_key(path, reason)

    @abstractmethod
    def check(self, site: Site) -> list[str]:
        """Refuse a case that cannot run, without compiling anything. Returns warnings."""

    @abstractmethod
    def member_count(self, sites: Sequence[Site]) -> int: ...

    @abstractmethod
    def layout(self, sites: Sequence[Site]) -> Layout:
        """The study's variables, and all their coordinates but the catchment and member."""

    @abstractmethod
    def seconds_per_member(self, site: Site) -> float:
        """A rough cost, for sizing tasks."""

    def trial(self) -> Study | None:
        """A short version to time, if running the model is not most of the work."""
        return None

    def buffer_bytes(self, site: Site, members: int) -> int:
        """The memory that a task needs besides its model's."""
        return 0

    def task_members(self, site: Site, wanted: int) -> int:
        """The members in one task, given the number that would suit the runner."""
        return wanted

    @property
    def needed_attributes(self) -> Sequence[str]:
        return ()

    def check_pool(self, model: ModelChain | None, peers: Sequence[Peer]) -> list[str]:
        """As `check`, for the `pool` stage. Inherited values are still NaN."""
        return []

    def pool(self, model: ModelChain | None, peers: Sequence[Peer], results: Results) -> None:
        """Work on what all catchments inherit. Its `results` keep the catchment's axis.

        A study with this stage also takes catchments that `parameters_from` lacks, and its other
        stages inherit nothing: they read what this one wrote.
        """

    def prepare(self, site: Site, results: Results) -> None:
        """Work that all of a catchment's members share."""

    @abstractmethod
    def map(self, site: Site, members: range, results: Results) -> None: ...

    def reduce(self, site: Site, results: Results) -> None:
        """Work on all of a catchment's members."""

    @abstractmethod
    def answer(self, results: xarray.Dataset) -> Answer: ...

    def concerns(self, results: xarray.Dataset) -> list[Concern]:
        """What is wrong with the parameters that it hands on, going only by what is stored.

        They lead the warnings of every study built on it, and a grave one is refused there. Its
        own `answer` should give them too.
        """
        return []

    @property
    def examines_fit(self) -> bool:
        """Whether it is for examining or improving a fit, and so may build on any."""
        return self.searches or self.takes_best_member

    def suited_to(self, sites: Sequence[Site]) -> Self:
        """The same study, stating any default that these records settle."""
        return self

    def resolved(self) -> dict[str, Any]:
        """Every key that bears on the results, defaults included.

        Workers rebuild the study from these. So fill in a key that is unset only if stating that
        value gives the same results, and leave out only a key that has no effect.
        """
        return self.model_dump(exclude_none=True)

    def stored_keys(self) -> dict[str, Any]:
        """`resolved` as a recipe holds it: as JSON values, with inner tables and unset keys."""
        resolved, keys = self.resolved(), {}
        for key, value in self.model_dump(mode="json").items():
            if value is None:
                keys[key] = to_jsonable_python(resolved.get(key))
            elif key in resolved:
                keys[key] = value
        # The recipe holds the first two in its own way, and the last changes no result.
        for key in ("model", "parameters_from", "members_per_task"):
            keys.pop(key, None)
        return keys

    def clipped_periods(self, record: Record) -> list[str]:
        """A warning for each period that reaches beyond the record."""
        periods = {key: value for key, value in self if key.endswith("period") and value}
        return [
            f"{key} reaches beyond the record, which runs from {record.timeline}"
            for key, period in periods.items()
            if record.timeline.steps_in(period) != record.steps_in(period, key)
        ]

    def within_period(self, site: Site) -> Record:
        return site.record.cut(site.record.steps_in(self.period, "period"))

    def full_layout(self, sites: Sequence[Site]) -> Layout:
        members = self.member_count(sites)
        if members > MOST_MEMBERS:
            raise SettingsError(
                f"{members:,} members pass the limit of {MOST_MEMBERS:,}; use fewer"
            )
        names = [site.record.name for site in sites]
        return {
            self.site_dim: coordinate(self.site_dim, names, self.site_dim),
            "member": coordinate("member", np.arange(members), "member"),
            **self.layout(sites),
        }


class Source(Settings):
    """Where parameters come from: an earlier study of this job, or a study in another store."""

    study: str
    store: str | None = None
    members: Members | None = None  # to draw from an uncertainty study's sample


class ModelStudy(Study):
    """A study that can run a model."""

    model: dict[str, Any] | None = None
    parameters_from: (
        Annotated[Source, BeforeValidator(lambda v: {"study": v} if isinstance(v, str) else v)]
        | None
    ) = None

    @property
    def runs_model(self) -> bool:
        return True
