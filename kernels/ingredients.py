"""All that numba compiles into a function: the functions that it calls, and the values that it
reads from modules and closures, which are frozen into the machine code."""

import contextlib
import enum
import hashlib
import inspect
import numbers
import sys
from collections.abc import Callable, Iterator
from types import CodeType, FunctionType, ModuleType
from typing import Any, NamedTuple

import numpy as np


class Call(NamedTuple):
    """A name that stands for a function."""

    name: str
    target: str  # the name that it was defined with
    detail: str  # its module, and options such as fastmath


class Ingredients:
    """Those of one function, found from the objects in memory, in a repeatable order."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self.functions: list[FunctionType] = []  # only the user's own
        self.calls: list[Call] = []
        self.values: list[tuple[str, str]] = []  # each name that is read, and its value's text
        self._seen: set[FunctionType] = set()
        self._add(function.__name__, function, ())

    def digest(self) -> str:
        codes = [code_text(function.__code__) for function in self.functions]
        # The source has what is only registered with numba, such as an `@overload`.
        sources = [source_of(function) for function in self.functions]
        return hashlib.sha256(repr((codes, sources, self.calls, self.values)).encode()).hexdigest()

    def _add(self, name: str, value: Any, attributes: tuple[str, ...]) -> None:
        """`attributes` are those that the code which reads this value may ask of it."""
        if isinstance(value, ModuleType):
            for attribute in attributes:
                if attribute in vars(value):
                    rest = tuple(other for other in attributes if other != attribute)
                    self._add(attribute, vars(value)[attribute], rest)
        elif callable(value) and not isinstance(value, enum.EnumType):
            function = inspect.unwrap(value, stop=inspect.isfunction)
            module = getattr(function, "__module__", None)
            called = getattr(function, "__name__", type(function).__name__)
            options = value_text(getattr(value, "targetoptions", None))
            self.calls.append(Call(name, called, f"{module} {options}"))
            if isinstance(function, FunctionType) and function not in self._seen:
                self._add_function(function)
        else:
            self.values.append((name, value_text(value)))

    def _add_function(self, function: FunctionType) -> None:
        self._seen.add(function)
        read = {}
        for name, cell in zip(
            function.__code__.co_freevars, function.__closure__ or (), strict=True
        ):
            with contextlib.suppress(ValueError):  # not yet assigned
                read[name] = cell.cell_contents
        names: tuple[str, ...] = ()
        if not _is_library(function.__module__):
            self.functions.append(function)
            codes = nested_codes(function.__code__)
            names = tuple(dict.fromkeys(name for code in codes for name in code.co_names))
            read |= {n: function.__globals__[n] for n in names if n in function.__globals__}
            for name, argument in inspect.signature(function).parameters.items():
                if argument.default is not argument.empty:
                    read[f"{name}="] = argument.default
        for name, value in read.items():
            self._add(name, value, names)


def _is_library(module: str | None) -> bool:
    """A library is known by its version, and this package by the hash of its source."""
    package = str(module).partition(".")[0]
    is_ours = str(module).startswith("gilgai.kernels")
    return is_ours or package in ("numba", "numpy") or package in sys.stdlib_module_names


def nested_codes(code: CodeType) -> Iterator[CodeType]:
    yield code
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from nested_codes(constant)


def code_text(code: CodeType) -> str:
    """What it does, without the file and the lines that it came from."""
    parts = [
        (part.co_code, part.co_names, part.co_varnames, value_text(part.co_consts))
        for part in nested_codes(code)
    ]
    return repr(parts)


def source_of(function: FunctionType) -> str:
    """That of its whole module. Empty if it was typed in, or shipped without its source."""
    try:
        return inspect.getsource(inspect.getmodule(function) or function)
    except (OSError, TypeError):
        return ""


def value_text(value: Any) -> str:
    """It is the same in every process, and differs between any two values that compile."""
    if isinstance(value, np.ndarray):
        return f"{value.dtype} {value.shape} {hashlib.sha256(value.tobytes()).hexdigest()}"
    if isinstance(value, enum.EnumType):
        return repr(list(value))
    if isinstance(value, tuple | list):
        return f"{getattr(value, '_fields', '')}({', '.join(map(value_text, value))})"
    if isinstance(value, set | frozenset):
        return value_text(sorted(map(value_text, value)))
    if isinstance(value, dict):
        return value_text(list(value.items()))
    if isinstance(value, numbers.Number | np.generic | str | bytes | enum.Enum | None):
        return repr(value)
    return type(value).__name__
