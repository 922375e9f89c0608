"""How a study declares its results, and where its tasks put them."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, Protocol, TypeAlias

import numpy as np
from numpy.typing import NDArray

from gilgai.kernels.contract import STATUS


@dataclass(frozen=True)
class Variable:
    """A result, or with `values` a coordinate. Every dimension has a coordinate of its name."""

    dims: tuple[str, ...]
    units: str
    long_name: str
    dtype: str = "float64"  # or any other NumPy type, or "str"
    values: NDArray[Any] | None = None
    attrs: Mapping[str, Any] = field(default_factory=dict)


Layout: TypeAlias = dict[str, Variable]


def coordinate(dim: str, values: Any, long_name: str, units: str = "1") -> Variable:
    array = np.asarray(values)
    dtype = "str" if array.dtype.kind == "U" else array.dtype.name
    return Variable((dim,), units, long_name, dtype, array)


def status_variable(dims: tuple[str, ...]) -> Variable:
    flags = {"flag_values": list(STATUS), "flag_meanings": " ".join(STATUS._fields)}
    return Variable(dims, "1", "outcome of the member's run", "uint8", attrs=flags)


def run_variables(dims: tuple[str, ...]) -> Layout:
    """What every model run stores."""
    long_name = "rain less runoff, evaporation, deep loss and the gain in storage"
    return {
        "status": status_variable(dims),
        "balance_error": Variable(dims, "mm", long_name),
        "failure_time": Variable(dims, "day", "time into the run at which the solver gave up"),
    }


class Results(Protocol):
    """One task's part of a study's results."""

    def read(self, name: str) -> NDArray[Any]: ...

    def write(self, name: str, values: Any, dims: Sequence[str] | None = None) -> None:
        """Their axes are checked against those declared. Name them if they are in another order."""

    def append(self, name: str, first: Any, values: NDArray[Any]) -> None:
        """Add the next stretch of a series, whose last axis starts at the label `first`."""

    def checkpoint(self, arrays: Mapping[str, Any]) -> None:
        """Keep these, and the series so far, in case the task is cut short."""

    def restore(self) -> dict[str, NDArray[Any]]:
        """Go back to the last checkpoint of an earlier try. It is empty if there is none."""


class MemoryResults:
    """Results of one task that stay in memory."""

    def __init__(self, layout: Layout | None = None) -> None:
        self._layout = layout or {}
        self._parts: dict[str, list[NDArray[Any]]] = {
            name: [v.values] for name, v in self._layout.items() if v.values is not None
        }

    def read(self, name: str) -> NDArray[Any]:
        parts = self._parts[name]
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=-1)

    def write(self, name: str, values: Any, dims: Sequence[str] | None = None) -> None:
        if dims is not None:
            order = [dims.index(dim) for dim in self._layout[name].dims if dim in dims]
            values = np.transpose(values, order)
        self._parts[name] = [np.array(values)]

    def append(self, name: str, first: Any, values: NDArray[Any]) -> None:
        self._parts.setdefault(name, []).append(np.array(values))

    def checkpoint(self, arrays: Mapping[str, Any]) -> None:
        pass

    def restore(self) -> dict[str, NDArray[Any]]:
        return {}
